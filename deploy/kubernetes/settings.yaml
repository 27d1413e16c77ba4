# Passwords go in a Secret of the same name, as COTREE_KAFKA_PASSWORD and COTREE_REDIS_PASSWORD.
apiVersion: v1
kind: ConfigMap
metadata: {name: cotree}
data:
  # In full, as KEDA looks it up from its own namespace. Brokers must advertise such names too.
  COTREE_KAFKA: kafka.default.svc.cluster.local:9092
  COTREE_REDIS: redis://redis:6379
  COTREE_ARCHIVE: /archive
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
---
# Shared by ingest, monitor, web and connect. With COTREE_ARCHIVE=s3://... it is not needed.
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: cotree-archive}
spec:
  accessModes: [ReadWriteMany]
  resources: {requests: {storage: 20Gi}}
