# The whole system on one machine. Every published port is on loopback. See docs/reference/operations.md.
name: sketchstream

x-worker: &worker
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  command: [worker, --broker, "kafka:19092", --config, /etc/sketchstream/sketchstream.toml]
  depends_on:
    kafka:
      condition: service_healthy
  healthcheck:
    test:
      - CMD
      - python
      - -c
      - import urllib.request; urllib.request.urlopen("http://127.0.0.1:6066/readyz", timeout=3)
    interval: 10s
    start_period: 2m
  init: true
  restart: unless-stopped
  stop_grace_period: 30s

x-worker-environment: &worker-environment
  SKETCHSTREAM_WEB_TOKEN: ${SKETCHSTREAM_WEB_TOKEN:?choose a token for the API}
  SKETCHSTREAM_ALERTS_ALERTMANAGERS: http://alertmanager:9093

services:
  kafka:
    image: apache/kafka:4.4.0
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: CONTAINERS
      KAFKA_LISTENERS: CONTAINERS://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: CONTAINERS://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTAINERS:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # One broker holds one copy. Checkpoints are transactions, so that log needs saying too.
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:19092", --list]
      interval: 20s
      timeout: 15s
      start_period: 1m
    restart: unless-stopped

  worker-1:
    <<: *worker
    environment:
      <<: *worker-environment
      SKETCHSTREAM_KAFKA_ADVERTISED_URL: http://worker-1:6066
    ports: ["127.0.0.1:6066:6066"]
    volumes:
      - ./sketchstream.toml:/etc/sketchstream/sketchstream.toml:ro
      - worker-1:/var/lib/sketchstream

  worker-2:
    <<: *worker
    environment:
      <<: *worker-environment
      SKETCHSTREAM_KAFKA_ADVERTISED_URL: http://worker-2:6066
    ports: ["127.0.0.1:6067:6066"]
    volumes:
      - ./sketchstream.toml:/etc/sketchstream/sketchstream.toml:ro
      - worker-2:/var/lib/sketchstream

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    secrets: [web-token]
    volumes:
      - ./prometheus:/etc/prometheus:ro
      - prometheus:/prometheus
    restart: unless-stopped

  alertmanager:
    image: prom/alertmanager:v0.28.1
    command:
      - --config.file=/etc/alertmanager/alertmanager.yml
      - --storage.path=/alertmanager
      - --cluster.listen-address=
    ports: ["127.0.0.1:9093:9093"]
    volumes:
      - ./alertmanager:/etc/alertmanager:ro
      - alertmanager:/alertmanager
    restart: unless-stopped

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_PASSWORD:?choose a password for Grafana}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/sketchstream.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/etc/grafana/dashboards:ro
      - grafana:/var/lib/grafana
    restart: unless-stopped

secrets:
  web-token:
    environment: SKETCHSTREAM_WEB_TOKEN

volumes:
  kafka:
  worker-1:
  worker-2:
  prometheus:
  alertmanager:
  grafana:
