# Passwords go in a Secret of the same name, as COTREE_KAFKA_PASSWORD and COTREE_REDIS_PASSWORD.
apiVersion: v1
kind: ConfigMap
metadata: {name: cotree}
data:
  COTREE_KAFKA: kafka:9092
  COTREE_REDIS: redis://redis:6379
  COTREE_PARTITIONS: "48"
  COTREE_REPLICATION: "3"
---
# Shared by the sinks and whatever submits runs. With COTREE_SINK_ROOT=s3://... it is not needed.
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: cotree-datasets}
spec:
  accessModes: [ReadWriteMany]
  resources: {requests: {storage: 100Gi}}
