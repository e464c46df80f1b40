# An Alertmanager configuration that tells people of each incident at once.
route:
  receiver: people
  group_by: [alertname]
  routes:
    # Sent by the notifier, with the labels device, kind, severity and incident.
    # Grouping by kind keeps an attack on many devices to a few messages.
    - matchers: ['alertname="SigmarkIncident"']
      group_by: [alertname, kind]
      group_wait: 5s
      group_interval: 30s

receivers:
  - name: people
    webhook_configs:
      - url: http://127.0.0.1:5001/ # or email_configs, pagerduty_configs, slack_configs, ...
