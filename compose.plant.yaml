# A production fleet that joins your own MQTT broker, on top of compose.yaml. See docs/how-to/bare.md.
#
#   printf 'COMPOSE_FILE=compose.yaml:compose.plant.yaml\nSIGMARK_MQTT_PORT=0\n' >> .env
#   docker compose up --build -d
#   docker compose run --rm operator enrol pump-7 \
#       --from mqtt://host.docker.internal/raw/pump-7 --to mqtt://host.docker.internal/plant/pump-7
#
# SIGMARK_MQTT_PORT=0 leaves port 1883 to your broker. host.docker.internal is this
# host, where the broker must listen on more than 127.0.0.1.

x-production: &production
  environment: {SIGMARK_DRILL: production}

services:
  operator:
    command: [init, --if-missing, --devices=0]
    environment: {SIGMARK_DRILL: production, SIGMARK_MQTT_PASSWORD: null}
    extra_hosts: ["host.docker.internal:host-gateway"] # enrol listens to the sensor

  broker:
    <<: *production
    command: broker --host=0.0.0.0 ${SIGMARK_BROKER_FLAGS:-}

  attacker-sim:
    deploy: {replicas: 0}

  embedder: *production
  watcher: *production
  verifier: *production
  planner: *production
  trainer: *production
  releaser: *production
  notifier: *production
  console: *production
