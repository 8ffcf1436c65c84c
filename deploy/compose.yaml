# A whole monitor on one machine. docs/install.md says which variables to set.
name: stscore

x-stscore: &stscore
  build:
    context: ..
    dockerfile: deploy/Dockerfile
    args:
      TORCH_INDEX_URL: ${TORCH_INDEX_URL:-}
  init: true
  restart: unless-stopped
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-kafka: &kafka
  STSCORE_MONITOR: ${STSCORE_MONITOR:-stscore}
  STSCORE_BROKER: kafka:19092

x-database: &database
  STSCORE_MONITOR: ${STSCORE_MONITOR:-stscore}
  STSCORE_DATABASE_URL: postgresql://stscore@postgis:5432/stscore
  # Not in the URL, where some characters would need escaping.
  PGPASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}

services:
  kafka:
    image: apache/kafka:4.1.1
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: INSIDE://:19092,OUTSIDE://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: INSIDE://kafka:19092,OUTSIDE://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: INSIDE:PLAINTEXT,OUTSIDE:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INSIDE
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_LOG_DIRS: /var/lib/kafka/data
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-broker-api-versions.sh, --bootstrap-server, "localhost:19092"]
      interval: 20s
      timeout: 15s
      start_period: 60s

  postgis:
    # This image is built for amd64 only. docs/install.md says what to set on ARM.
    image: ${POSTGIS_IMAGE:-postgis/postgis:17-3.5}
    restart: unless-stopped
    environment:
      POSTGRES_USER: stscore
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:?choose a password for the database}
    ports: ["127.0.0.1:5432:5432"]
    volumes: ["postgis:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, because the server that the image runs first, to set itself up, has no port.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, stscore]
      interval: 5s
      start_period: 60s

  migration:
    <<: *stscore
    restart: "no"
    command: migrate
    environment: *database
    depends_on:
      postgis: {condition: service_healthy}

  worker:
    <<: *stscore
    command: worker --model /model.stscore --http 0.0.0.0:9464
    environment:
      <<: [*kafka, *database]
      STSCORE_RULES: ${STSCORE_RULES:-}
    ports: ["127.0.0.1:9464:9464"]
    volumes:
      - worker:/var/lib/stscore
      - ./rules:/etc/stscore:ro
      - type: bind
        source: ${STSCORE_MODEL:?give the absolute path of the file that stscore fit wrote}
        target: /model.stscore
        read_only: true
    stop_grace_period: 60s
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:9464/live')"]
      start_period: 120s
    depends_on:
      kafka: {condition: service_healthy}
      migration: {condition: service_completed_successfully}

  feeder:
    <<: *stscore
    command: produce
    environment:
      <<: *kafka
      # Not in the command, which Compose would cut off at the first & ; | < or >.
      STSCORE_SOURCE: ${STSCORE_SOURCE:?give the options of stscore produce, like --fdsn URL}
      STSCORE_PRODUCE_HTTP: 0.0.0.0:9465
    ports: ["127.0.0.1:9465:9465"]
    volumes: ["feeder:/var/lib/stscore"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:9465/health')"]
      start_period: 120s
    depends_on:
      kafka: {condition: service_healthy}

  page:
    <<: *stscore
    command: serve --host 0.0.0.0 --port 8080
    environment:
      <<: *database
      STSCORE_BASEMAP: ${STSCORE_BASEMAP:-}
      STSCORE_BASEMAP_CREDIT: ${STSCORE_BASEMAP_CREDIT:-}
      STSCORE_PAGE_TOKEN: ${STSCORE_PAGE_TOKEN:-}
    ports: ["127.0.0.1:8080:8080"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:8080/status.json')"]
      start_period: 30s
    depends_on:
      migration: {condition: service_completed_successfully}

  # Runs only with COMPOSE_PROFILES=notify, since it needs somewhere to send to.
  notify:
    <<: *stscore
    profiles: [notify]
    command: notify --http 0.0.0.0:9466
    environment:
      <<: [*kafka, *database]
      STSCORE_NOTIFY_TO: ${STSCORE_NOTIFY_TO:-}
      STSCORE_NOTIFY_MAX_AGE: ${STSCORE_NOTIFY_MAX_AGE:-}
      STSCORE_NOTIFY_DIGEST: ${STSCORE_NOTIFY_DIGEST:-}
      STSCORE_NOTIFY_PING: ${STSCORE_NOTIFY_PING:-}
      STSCORE_PAGE_URL: ${STSCORE_PAGE_URL:-}
      STSCORE_RULES: ${STSCORE_RULES:-}
      MPLCONFIGDIR: /tmp/matplotlib
    ports: ["127.0.0.1:9466:9466"]
    volumes: ["notify:/var/lib/stscore", "./rules:/etc/stscore:ro"]
    healthcheck:
      test: [CMD, python, -c, "import urllib.request as u; u.urlopen('http://127.0.0.1:9466/health')"]
      start_period: 60s
    depends_on:
      kafka: {condition: service_healthy}
      migration: {condition: service_completed_successfully}

volumes:
  kafka:
  postgis:
  worker:
  feeder:
  notify:
