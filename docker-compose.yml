# A whole cluster on one machine, with a demo feed: docker compose up --build
# More workers of a role:                           docker compose up --scale estimator=4
# The page's address, with a new token each start:  docker compose logs web
# The services have no passwords, so every port is published on loopback only.
name: cotree

x-cotree: &cotree
  build:
    context: .
    dockerfile: deploy/Dockerfile
  init: true
  restart: unless-stopped
  environment:
    COTREE_KAFKA: kafka:9092
    COTREE_REDIS: redis://redis:6379
    COTREE_ARCHIVE: /archive
  volumes: ["archive:/archive"]
  depends_on:
    kafka: {condition: service_healthy}
    redis: {condition: service_healthy}

x-worker: &worker
  <<: *cotree
  stop_grace_period: 30s
  healthcheck:
    test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:9464/healthz')"]
    interval: 15s
    timeout: 10s
    start_period: 30s

services:
  kafka:
    image: apache/kafka:4.1.2
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_LISTENERS: INSIDE://:9092,CONTROLLER://:9093,OUTSIDE://:19092
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:9092,OUTSIDE://127.0.0.1:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT,OUTSIDE:PLAINTEXT
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:19092:19092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "kafka:9092"]
      interval: 20s
      timeout: 15s
      start_period: 60s

  redis:
    image: redis:7.2
    restart: unless-stopped
    command: [redis-server, --appendonly, "yes", --appendfsync, always]
    ports: ["127.0.0.1:16379:6379"]
    volumes: ["redis:/data"]
    healthcheck:
      test: [CMD, redis-cli, ping]
      interval: 5s

  scenarios: {<<: *worker, command: [worker, scenarios]}
  noise: {<<: *worker, command: [worker, noise]}
  estimator: {<<: *worker, command: [worker, estimator]}
  confidence: {<<: *worker, command: [worker, confidence]}
  sink: {<<: *worker, command: [worker, sink], volumes: ["datasets:/data"]}
  ingest: {<<: *worker, command: [worker, ingest]}
  monitor: {<<: *worker, command: [worker, monitor]}

  web:
    <<: *cotree
    entrypoint: [sh, -ec]
    command:
      - |
        export COTREE_WEB_TOKEN=$$(python -c 'import secrets; print(secrets.token_hex(16))')
        echo "Open http://127.0.0.1:8080/#token=$$COTREE_WEB_TOKEN"
        exec cotree web --host 0.0.0.0 --port 8080
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/readyz')"]
      interval: 15s

  # Feeds the cluster from the sources of deploy/site/site.toml, and sends its notifications.
  connect:
    <<: *cotree
    entrypoint: [sh, -ec]
    command:
      - |
        export COTREE_WEB_TOKEN=$$(python -c 'import secrets; print(secrets.token_hex(16))')
        echo "Open http://127.0.0.1:8081/#token=$$COTREE_WEB_TOKEN"
        exec cotree connect /site/site.toml --host 0.0.0.0 --port 8080
    ports: ["127.0.0.1:8081:8080"]
    volumes: ["archive:/archive", "./deploy/site:/site:ro"]
    stop_grace_period: 30s
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as r; r.urlopen('http://127.0.0.1:8080/healthz')"]
      interval: 15s
      start_period: 60s

  # Six weeks of the town's readings, with one leak, at an hour a second; then again.
  live-feed:
    <<: *cotree
    entrypoint: [sh, -ec]
    command:
      - |
        cotree monitor town/town.inp --sensors town/sensors.csv --afresh --retention 1d
        cotree play town/town.inp --sensors town/sensors.csv --readings town/readings.csv --pace 3600
        sleep 60

  # A new run every minute or so. Each replaces the last, so the disk does not fill.
  scenario-feed:
    <<: *cotree
    entrypoint: [sh, -ec]
    command:
      - |
        cotree scenarios town/town.inp --sensors town/sensors.csv --continuous --count 10000 --seed $$(date +%s) --out /data/demo --overwrite
        sleep 60
    volumes: ["datasets:/data"]

  prometheus:
    image: prom/prometheus:v3.5.0
    restart: unless-stopped
    ports: ["127.0.0.1:9090:9090"]
    volumes: ["./deploy/prometheus:/etc/prometheus:ro", "prometheus:/prometheus"]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:9090/-/ready"]
      interval: 15s

  grafana:
    image: grafana/grafana:12.1.0
    restart: unless-stopped
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_AUTH_DISABLE_LOGIN_FORM: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/cotree.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./deploy/grafana/provisioning:/etc/grafana/provisioning:ro
      - ./deploy/grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    depends_on: [prometheus]
    healthcheck:
      test: [CMD, wget, -q, --spider, "http://127.0.0.1:3000/api/health"]
      interval: 15s

volumes:
  kafka:
  redis:
  archive:
  datasets:
  prometheus:
  grafana:
