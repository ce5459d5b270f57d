# The whole pipeline on one machine, with simulated traffic:
#
#   docker compose up --build      then open http://127.0.0.1:8080
#
# For trying things out: it asks for no credentials, and `docker compose down` discards its data.
name: esm

x-esm: &esm
  build: .
  restart: unless-stopped
  cap_drop: [ALL]

x-server: &server
  <<: *esm
  environment:
    ESM_LISTEN: 0.0.0.0:8080
    ESM_KAFKA: kafka:9092
    ESM_DATA: s3://esm/data
    ESM_LOG_FORMAT: json
    AWS_ENDPOINT_URL: http://s3:9000
    AWS_ALLOW_HTTP: "true"
    AWS_REGION: us-east-1
    AWS_ACCESS_KEY_ID: &s3-user esm-example
    AWS_SECRET_ACCESS_KEY: &s3-password esm-example-password
  depends_on:
    kafka: { condition: service_healthy }
    s3: { condition: service_healthy }
  healthcheck:
    test: [CMD, curl, --fail, --silent, "http://127.0.0.1:8080/readyz"]
    interval: 5s
    timeout: 10s
    start_period: 60s

services:
  kafka:
    image: apache/kafka:4.2.1
    user: appuser
    restart: unless-stopped
    ports: ["127.0.0.1:9094:9094"]
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: INSIDE://:9092,CONTROLLER://:9093,HOST://:9094
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:9092,HOST://127.0.0.1:9094
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT,HOST:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 15s
      timeout: 30s
      start_period: 60s

  s3:
    image: versity/versitygw:v1.8.0
    user: "10001:10001"
    restart: unless-stopped
    # A folder is a bucket.
    entrypoint: [sh, -c, "mkdir -p /tmp/s3/esm && exec versitygw posix /tmp/s3"]
    command: []
    ports: ["127.0.0.1:9000:9000"]
    environment:
      VGW_PORT: ":9000"
      VGW_HEALTH: /health
      VGW_QUIET: "true"
      ROOT_ACCESS_KEY_ID: *s3-user
      ROOT_SECRET_ACCESS_KEY: *s3-password
    healthcheck:
      test: [CMD, wget, -q, -O, /dev/null, "http://127.0.0.1:9000/health"]
      interval: 5s
      timeout: 10s
      start_period: 30s

  aggregator:
    <<: *server
    command: [serve, --roles, aggregate, --no-auth]
    deploy: { replicas: 2 }

  api:
    <<: *server
    command: [serve, --roles, "ingest,query", --no-auth]
    ports: ["127.0.0.1:8080:8080"]

  traffic:
    <<: *esm
    command: [simulate, --users, "2000", --days, "2", --live, --kafka, "kafka:9092"]
    depends_on:
      api: { condition: service_healthy }
