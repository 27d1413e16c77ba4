# KEDA keeps one worker for each `lagThreshold` messages that a role has yet to commit, and never
# more than there are partitions. For TLS or SASL, add an authenticationRef to each trigger.
apiVersion: v1
kind: List
items:
  - apiVersion: keda.sh/v1alpha1
    kind: ScaledObject
    metadata: {name: cotree-scenarios}
    spec:
      <<: &limits {minReplicaCount: 1, maxReplicaCount: 48, pollingInterval: 15}
      scaleTargetRef: {name: cotree-scenarios}
      triggers:
        - type: kafka
          metadata:
            <<: &broker {bootstrapServersFromEnv: COTREE_KAFKA, offsetResetPolicy: earliest}
            consumerGroup: cotree.scenarios
            lagThreshold: "4"

  - apiVersion: keda.sh/v1alpha1
    kind: ScaledObject
    metadata: {name: cotree-noise}
    spec:
      <<: *limits
      scaleTargetRef: {name: cotree-noise}
      triggers:
        - type: kafka
          metadata: {<<: *broker, consumerGroup: cotree.noise, lagThreshold: "4"}

  - apiVersion: keda.sh/v1alpha1
    kind: ScaledObject
    metadata: {name: cotree-estimator}
    spec:
      <<: *limits
      scaleTargetRef: {name: cotree-estimator}
      triggers:
        - type: kafka
          metadata: {<<: *broker, consumerGroup: cotree.estimator, lagThreshold: "4"}

  - apiVersion: keda.sh/v1alpha1
    kind: ScaledObject
    metadata: {name: cotree-confidence}
    spec:
      <<: *limits
      scaleTargetRef: {name: cotree-confidence}
      triggers:
        - type: kafka
          metadata: {<<: *broker, consumerGroup: cotree.confidence, lagThreshold: "4"}

  - apiVersion: keda.sh/v1alpha1
    kind: ScaledObject
    metadata: {name: cotree-sink}
    spec:
      <<: *limits
      scaleTargetRef: {name: cotree-sink}
      triggers:
        - type: kafka
          metadata: {<<: *broker, consumerGroup: cotree.sink, lagThreshold: "4"}

  - apiVersion: keda.sh/v1alpha1
    kind: ScaledObject
    metadata: {name: cotree-ingest}
    spec:
      <<: *limits
      scaleTargetRef: {name: cotree-ingest}
      triggers:
        - type: kafka
          metadata: {<<: *broker, consumerGroup: cotree.ingest, lagThreshold: "5000"}

  - apiVersion: keda.sh/v1alpha1
    kind: ScaledObject
    metadata: {name: cotree-monitor}
    spec:
      <<: *limits
      scaleTargetRef: {name: cotree-monitor}
      triggers:
        - type: kafka
          metadata: {<<: *broker, consumerGroup: cotree.monitor, lagThreshold: "500"}
