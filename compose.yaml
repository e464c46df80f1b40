# Sigmark, one container for each service. See docs/how-to/deployment.md.
#
#   docker compose up --build -d
#   docker compose run --rm operator attack replay --device dev-0001 --for 5s
#   docker compose run --rm operator alarms --follow
#
# This is a drill on simulated devices. To go to production, at any time:
#
#   echo SIGMARK_DRILL=production >> .env && docker compose up -d

x-container: &container
  image: ${SIGMARK_IMAGE:-sigmark:local}
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}

x-environment: &environment
  NATS_URL: nats://broker:4222
  NATS_CA: ${SIGMARK_CA:-}
  SIGMARK_DRILL: ${SIGMARK_DRILL:-1}
  SIGMARK_MONITOR: ":9464"
  SIGMARK_CONSOLE_LISTEN: ":8470"
  SIGMARK_CONSOLE_URL: http://127.0.0.1:${SIGMARK_CONSOLE_PORT:-8470}

x-service: &service
  <<: *container
  environment: *environment
  restart: unless-stopped
  depends_on:
    broker: {condition: service_healthy}
  healthcheck: &healthcheck
    test: [CMD, /sigmark, health]
    interval: 15s
    timeout: 10s
    start_period: 2m

services:
  # Makes the keys and credentials on the first start, and exits. With "run" it
  # is the command line. It alone has every secret, and it listens on no port.
  operator:
    <<: *container
    build:
      context: .
      args:
        BUILDER: ${SIGMARK_BUILDER:-golang:1.26}
        VERSION: ${SIGMARK_VERSION:-}
    command: [init, --if-missing, "--devices=${SIGMARK_DEVICES:-8}"]
    environment:
      <<: *environment
      TMPDIR: /exports # an export may be larger than memory
    working_dir: /exports
    # These make the watcher's mount points in a configuration volume from the first release.
    tmpfs: [/config/secrets/watcher, /config/state/watcher]
    volumes:
      - config:/config # by itself, for backups
      - exports:/exports # for -o; "deploy/volumes.sh get FILE" copies one out
      - config:/fleet
      - embedder-state:/fleet/state/embedder # "enrol" and "filter" share its record of the starts that are used
      - operator-secrets:/fleet/secrets
      - broker-secrets:/fleet/secrets/broker
      - embedder-secrets:/fleet/secrets/embedder
      - watcher-secrets:/fleet/secrets/watcher
      - attacker-sim-secrets:/fleet/secrets/attacker-sim
      - verifier-secrets:/fleet/secrets/verifier
      - planner-secrets:/fleet/secrets/planner
      - trainer-secrets:/fleet/secrets/trainer
      - releaser-secrets:/fleet/secrets/releaser
      - notifier-secrets:/fleet/secrets/notifier
      - console-secrets:/fleet/secrets/console
      - broker-state:/streams # for backups: Docker may refuse to copy into a volume below a read-only one

  broker:
    <<: *service
    command: broker --host=0.0.0.0 --mqtt-port=1883 ${SIGMARK_BROKER_FLAGS:-}
    depends_on:
      operator: {condition: service_completed_successfully}
    healthcheck:
      <<: *healthcheck
      interval: 5s # the others wait for it
    ports:
      - "${SIGMARK_BIND:-127.0.0.1}:${SIGMARK_NATS_PORT:-4222}:4222"
      - "${SIGMARK_BIND:-127.0.0.1}:${SIGMARK_MQTT_PORT:-1883}:1883"
    volumes: ["config:/fleet:ro", "broker-secrets:/fleet/secrets/broker:ro", "broker-state:/fleet/state/broker"]

  embedder:
    <<: *service
    command: [embedder]
    extra_hosts: &host ["host.docker.internal:host-gateway"] # for a receiver or an MQTT broker on this host
    volumes: ["config:/fleet:ro", "embedder-secrets:/fleet/secrets/embedder:ro", "embedder-state:/fleet/state/embedder"]

  watcher:
    <<: *service
    command: [watcher]
    extra_hosts: *host
    volumes: ["config:/fleet:ro", "watcher-secrets:/fleet/secrets/watcher:ro", "watcher-state:/fleet/state/watcher"]

  attacker-sim:
    <<: *service
    command: [attacker-sim]
    extends: {file: deploy/drill.yaml, service: "drill-${SIGMARK_DRILL:-1}"}
    volumes: ["config:/fleet:ro", "attacker-sim-secrets:/fleet/secrets/attacker-sim:ro"]

  verifier:
    <<: *service
    command: [verifier]
    volumes: ["config:/fleet:ro", "verifier-secrets:/fleet/secrets/verifier:ro"]

  planner:
    <<: *service
    command: [planner]
    volumes: ["config:/fleet:ro", "planner-secrets:/fleet/secrets/planner:ro"]

  trainer:
    <<: *service
    command: [trainer]
    volumes: ["config:/fleet:ro", "trainer-secrets:/fleet/secrets/trainer:ro"]

  releaser:
    <<: *service
    command: [releaser]
    extra_hosts: *host
    volumes: ["config:/fleet:ro", "releaser-secrets:/fleet/secrets/releaser:ro"]

  notifier:
    <<: *service
    command: [notifier]
    environment:
      <<: *environment
      SSL_CERT_FILE: ${SIGMARK_NOTIFY_CA:-}
      HTTP_PROXY: ${SIGMARK_NOTIFY_PROXY:-}
      HTTPS_PROXY: ${SIGMARK_NOTIFY_PROXY:-}
      NO_PROXY: ${SIGMARK_NOTIFY_NO_PROXY:-}
    extra_hosts: *host
    volumes: ["config:/fleet:ro", "notifier-secrets:/fleet/secrets/notifier:ro"]

  console:
    <<: *service
    command: [console]
    ports: ["127.0.0.1:${SIGMARK_CONSOLE_PORT:-8470}:8470"]
    volumes: ["config:/fleet:ro", "console-secrets:/fleet/secrets/console:ro"]

volumes:
  config:
  exports:
  broker-state:
  embedder-state:
  watcher-state:
  operator-secrets:
  broker-secrets:
  embedder-secrets:
  watcher-secrets:
  attacker-sim-secrets:
  verifier-secrets:
  planner-secrets:
  trainer-secrets:
  releaser-secrets:
  notifier-secrets:
  console-secrets:
