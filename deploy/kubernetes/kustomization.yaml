# kubectl apply -k deploy/kubernetes
# Kafka, Redis, Prometheus and KEDA are expected to be there already.
apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [settings.yaml, workers.yaml, scaling.yaml, web.yaml, connect.yaml]
images:
  - {name: cotree, newName: cotree, newTag: local}  # Where you pushed the image.
