# Prometheus alert rules for one Sigmark fleet, scraped as the job "sigmark".
# They watch the pipeline. The notifier sends the incidents themselves, with
# their devices. Test them with: promtool test rules deploy/rules_test.yml
groups:
  - name: sigmark-services
    rules:
      - alert: SigmarkServiceDown
        expr: up{job="sigmark"} == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."

      - alert: SigmarkServiceNotReady
        expr: sigmark_service_ready == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "The {{ $labels.service }} runs, but cannot do its work. See its log."

      - alert: SigmarkReaderStalled
        expr: sigmark_service_stalled_readers > 0
        labels: {severity: critical}
        annotations:
          summary: 'The {{ $labels.service }} reads nothing while messages wait. "sigmark status" names the stream.'

      - alert: SigmarkNodeMissing
        expr: max(sigmark_broker_missing_nodes) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: A node of the cluster is away. The loss of another may stop the pipeline.

  - name: sigmark-checking
    rules:
      - alert: SigmarkNoVerifier
        expr: absent(sigmark_verifier_last_commit_timestamp_seconds)
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No verifier is judging windows, so an attack raises no alarm.

      - alert: SigmarkPartitionStalled
        expr: >-
          min by (partition) (timestamp(sigmark_verifier_last_commit_timestamp_seconds)
          - sigmark_verifier_last_commit_timestamp_seconds) > 15
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Partition {{ $labels.partition }} is not being judged, so an attack on it raises no alarm."

      - alert: SigmarkVerifierBehind
        expr: max by (partition) (sigmark_verifier_lag_seconds) > 5
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Partition {{ $labels.partition }} is {{ $value | humanizeDuration }} behind. Add a verifier, or lower the budget."

      - alert: SigmarkNoWindows
        expr: sum(rate(sigmark_verifier_windows_total[10m])) == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: No window has reached a verifier for 15 minutes.

      - alert: SigmarkWindowsDropped
        expr: sum by (cause) (increase(sigmark_embedder_dropped_windows_total[5m])) > 0
        labels: {severity: warning}
        annotations:
          summary: "The embedder is dropping windows ({{ $labels.cause }})."

      - alert: SigmarkNoPlan
        expr: max(sigmark_verifier_unplanned) == 1
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: There is no valid plan, so the verifiers check every window, whatever the budget.

      - alert: SigmarkDevicesOverdue
        expr: max(sigmark_planner_overdue_devices) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} devices have gone unchecked past max_blind. Raise the budget."

      - alert: SigmarkTrainingFails
        expr: sum(increase(sigmark_trainer_trainings_total{outcome="failed"}[3h])) > 1.5
        labels: {severity: info}
        annotations:
          summary: Training keeps failing. The current models stay in use.

  - name: sigmark-alarms
    rules:
      # A second path to people, for when the notifier's is broken or not set up.
      - alert: SigmarkAttack
        expr: >-
          sum by (kind) (sigmark_verifier_open_incidents{kind=~"forged|replayed|cut"}) > 0
          or sum by (kind) (increase(sigmark_verifier_alarms_total{kind=~"forged|replayed|cut", state="firing"}[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: 'Readings are, or just were, {{ $labels.kind }}. The console and "sigmark alarms" name the devices.'

      - alert: SigmarkDataLost
        expr: sum(increase(sigmark_verifier_alarms_total{kind="lost", state="firing"}[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: A stream dropped data before a verifier read it.

      - alert: SigmarkReceiverFailing
        expr: max by (receiver) (sigmark_notifier_failing) == 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.receiver }} takes no alarms. They wait for it."

      - alert: SigmarkAlarmsDropped
        expr: sum by (receiver, cause) (increase(sigmark_notifier_dropped_total[10m])) > 0
        labels: {severity: critical}
        annotations:
          summary: '{{ $labels.receiver }} missed alarms ({{ $labels.cause }}). "sigmark alarms" lists those still stored.'
