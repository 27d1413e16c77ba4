apiVersion: 1
providers:
  - {name: cotree, type: file, options: {path: /etc/grafana/dashboards}}
