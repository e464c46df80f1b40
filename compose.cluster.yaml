# Three brokers and two verifiers, on top of compose.yaml. See docs/how-to/deployment.md.
#
#   docker compose -f compose.yaml -f compose.cluster.yaml up --build -d

x-client: &client
  environment:
    NATS_URL: nats://broker:4222,nats://broker-2:4222,nats://broker-3:4222

x-node: &node
  image: ${SIGMARK_IMAGE:-sigmark:local}
  pull_policy: never
  read_only: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: json-file
    options: {max-size: 10m, max-file: "3"}
  environment:
    SIGMARK_MONITOR: ":9464"
  restart: unless-stopped
  depends_on:
    operator: {condition: service_completed_successfully}
  healthcheck:
    test: [CMD, /sigmark, health]
    interval: 15s
    timeout: 10s
    start_period: 2m

services:
  operator:
    <<: *client
    command: [init, --if-missing, "--devices=${SIGMARK_DEVICES:-8}", --replicas=3]

  # Without --sync, a power cut at one node can lose what a majority has acknowledged.
  # A node cannot take over the streams of a single broker, so it has a volume of its own.
  broker:
    command: >-
      broker --sync --host=0.0.0.0 --mqtt-port=1883 --name=broker-1
      --cluster-port=6222 --routes=broker:6222,broker-2:6222,broker-3:6222 ${SIGMARK_BROKER_FLAGS:-}
    volumes: ["broker-1-state:/fleet/state/broker"]

  broker-2:
    <<: *node
    command: >-
      broker --sync --host=0.0.0.0 --mqtt-port=1883 --name=broker-2
      --cluster-port=6222 --routes=broker:6222,broker-2:6222,broker-3:6222 ${SIGMARK_BROKER_FLAGS:-}
    ports:
      - "${SIGMARK_BIND:-127.0.0.1}:${SIGMARK_NATS_PORT_2:-4223}:4222"
      - "${SIGMARK_BIND:-127.0.0.1}:${SIGMARK_MQTT_PORT_2:-1884}:1883"
    volumes: ["config:/fleet:ro", "broker-secrets:/fleet/secrets/broker:ro", "broker-2-state:/fleet/state/broker"]

  broker-3:
    <<: *node
    command: >-
      broker --sync --host=0.0.0.0 --mqtt-port=1883 --name=broker-3
      --cluster-port=6222 --routes=broker:6222,broker-2:6222,broker-3:6222 ${SIGMARK_BROKER_FLAGS:-}
    ports:
      - "${SIGMARK_BIND:-127.0.0.1}:${SIGMARK_NATS_PORT_3:-4224}:4222"
      - "${SIGMARK_BIND:-127.0.0.1}:${SIGMARK_MQTT_PORT_3:-1885}:1883"
    volumes: ["config:/fleet:ro", "broker-secrets:/fleet/secrets/broker:ro", "broker-3-state:/fleet/state/broker"]

  verifier:
    <<: *client
    deploy:
      replicas: 2

  embedder: *client
  watcher: *client
  attacker-sim: *client
  planner: *client
  trainer: *client
  releaser: *client
  notifier: *client
  console: *client

volumes:
  broker-1-state:
  broker-2-state:
  broker-3-state:
