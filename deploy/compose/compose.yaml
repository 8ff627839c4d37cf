# The whole stack on the simulated demo town: `docker compose -f deploy/compose/compose.yaml up --build`.
# Grafana is at http://localhost:3000 and the twin's console at http://localhost:9464. `down --volumes` starts afresh.
# The console needs a user: docs/deploy.md says how to make one.
name: traffic-twin

x-twin: &twin
  build:
    context: ../..
    dockerfile: deploy/container/Dockerfile
    target: cpu
  environment:
    TWIN_KAFKA__BOOTSTRAP_SERVERS: kafka:9092
    TWIN_FEED__CLOCK: recorded
    TWIN_HTTP__USERS_FILE: /var/lib/twin/users.csv
    TWIN_HTTP__ALLOWED_HOSTS: '["twin"]'
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

services:
  kafka:
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: CONTROLLER:PLAINTEXT,PLAINTEXT:PLAINTEXT
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 10s
      timeout: 20s
      retries: 12

  twin:
    <<: *twin
    command: [run, /site]
    restart: unless-stopped
    stop_grace_period: 60s
    ports: ["127.0.0.1:9464:9464"]
    volumes:
      - ../../replay_data:/site:ro
      - state:/var/lib/twin

  feed:
    <<: *twin
    command: [feed, /site, --from, "2026-03-03T06:15", --speed, "20"]
    depends_on:
      kafka: {condition: service_healthy}
    volumes:
      - ../../replay_data:/site:ro

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ../prometheus:/etc/prometheus:ro

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_SECURITY_DISABLE_INITIAL_ADMIN_CREATION: "true" # it would have a default password
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/dashboards/twin.json
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../grafana/twin.json:/etc/grafana/dashboards/twin.json:ro

volumes:
  state:
