global:
  scrape_interval: 10s
  evaluation_interval: 10s

rule_files: [alerts.yml]

scrape_configs:
  - job_name: cotree
    # Docker answers a service's name with the address of each replica, so --scale needs no change.
    dns_sd_configs:
      - names: [scenarios, noise, estimator, confidence, sink, ingest, monitor, connect]
        type: A
        port: 9464
        refresh_interval: 10s
