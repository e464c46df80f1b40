# A Prometheus configuration for a Prometheus on the network of compose.yaml,
# where each service answers on port 9464 under its own name. For "sigmark up
# --monitor 127.0.0.1:9464", list that one target instead.
global:
  scrape_interval: 15s
  evaluation_interval: 15s

rule_files: [rules.yml]

alerting:
  alertmanagers:
    - static_configs:
        - targets: ["alertmanager:9093"]

scrape_configs:
  - job_name: sigmark # the rules use this name
    static_configs:
      - targets:
          - broker:9464
          - embedder:9464
          - watcher:9464
          - planner:9464
          - trainer:9464
          - releaser:9464
          - notifier:9464
          - console:9464
    # Services of which there may be several, or none. Compose's DNS lists those that run.
    dns_sd_configs:
      - names: [verifier, broker-2, broker-3, attacker-sim]
        type: A
        port: 9464
