# The connector of one site. Put site.toml, with the files that it names, on the volume, and then
# set replicas to 1. There is never more than one. Its passwords go in the Secret, as {env = "NAME"}.
apiVersion: apps/v1
kind: Deployment
metadata: {name: cotree-connect}
spec:
  replicas: 0
  strategy: {type: Recreate}
  selector: {matchLabels: &connect {app: cotree, role: connect}}
  template:
    metadata:
      labels: *connect
      annotations: {prometheus.io/scrape: "true", prometheus.io/port: "9464"}
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext: {runAsNonRoot: true, fsGroup: 10001, seccompProfile: {type: RuntimeDefault}}
      containers:
        - name: connect
          image: cotree
          args: [connect, /site/site.toml, --host, 0.0.0.0, --port, "8080"]
          envFrom: [{configMapRef: {name: cotree}}, {secretRef: {name: cotree}}]
          ports: [{name: http, containerPort: 8080}, {name: metrics, containerPort: 9464}]
          # It waits for Kafka and Redis before it listens.
          startupProbe: {httpGet: {path: /healthz, port: http}, failureThreshold: 60}
          livenessProbe: {httpGet: {path: /healthz, port: http}, timeoutSeconds: 10}
          resources: {requests: {cpu: 100m, memory: 512Mi}, limits: {memory: 4Gi}}
          securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
          volumeMounts:
            - {name: archive, mountPath: /archive}
            - {name: site, mountPath: /site, readOnly: true}
      volumes:
        - {name: archive, persistentVolumeClaim: {claimName: cotree-archive}}
        - {name: site, persistentVolumeClaim: {claimName: cotree-site}}
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata: {name: cotree-site}
spec:
  accessModes: [ReadWriteMany]
  resources: {requests: {storage: 10Gi}}
---
# For gateways that post readings, and for the page with the sources' health.
apiVersion: v1
kind: Service
metadata: {name: cotree-connect}
spec:
  selector: {app: cotree, role: connect}
  ports: [{name: http, port: 80, targetPort: http}]
