# Run with: promtool test rules deploy/rules_test.yml
rule_files: [rules.yml]
evaluation_interval: 1m

tests:
  - name: a restart is not an outage
    interval: 1m
    input_series:
      - {series: 'up{job="sigmark", instance="planner:9464"}', values: 1 0 1 0 0}
      - {series: 'up{job="other", instance="db"}', values: 0x4}
      - {series: 'sigmark_service_ready{service="console"}', values: 0 1 0 0 0}
    alert_rule_test:
      - {eval_time: 2m, alertname: SigmarkServiceDown}
      - eval_time: 4m
        alertname: SigmarkServiceDown
        exp_alerts:
          - exp_labels: {severity: critical, job: sigmark, instance: "planner:9464"}
            exp_annotations: {summary: 'planner:9464 does not answer.'}
      - {eval_time: 3m, alertname: SigmarkServiceNotReady}
      - eval_time: 4m
        alertname: SigmarkServiceNotReady
        exp_alerts:
          - exp_labels: {severity: warning, service: console}
            exp_annotations: {summary: 'The console runs, but cannot do its work. See its log.'}

  - name: a reader stalls, and a node stays away
    interval: 1m
    input_series:
      - {series: 'sigmark_service_stalled_readers{service="embedder"}', values: 0 0 1 1 1}
      - {series: 'sigmark_broker_missing_nodes', values: 1 0 1 1 1}
    alert_rule_test:
      - {eval_time: 1m, alertname: SigmarkReaderStalled}
      - eval_time: 2m
        alertname: SigmarkReaderStalled
        exp_alerts:
          - exp_labels: {severity: critical, service: embedder}
            exp_annotations: {summary: 'The embedder reads nothing while messages wait. "sigmark status" names the stream.'}
      - {eval_time: 3m, alertname: SigmarkNodeMissing}
      - eval_time: 4m
        alertname: SigmarkNodeMissing
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: 'A node of the cluster is away. The loss of another may stop the pipeline.'}

  - name: a partition stalls, and then the verifier is gone
    interval: 1m
    input_series:
      - {series: 'sigmark_verifier_last_commit_timestamp_seconds{partition="0"}', values: 0+60x5 stale}
      - {series: 'sigmark_verifier_last_commit_timestamp_seconds{partition="1"}', values: 0 60 120x3 stale}
    alert_rule_test:
      - {eval_time: 2m, alertname: SigmarkPartitionStalled}
      - eval_time: 4m
        alertname: SigmarkPartitionStalled
        exp_alerts:
          - exp_labels: {severity: critical, partition: "1"}
            exp_annotations: {summary: 'Partition 1 is not being judged, so an attack on it raises no alarm.'}
      - {eval_time: 5m, alertname: SigmarkNoVerifier}
      - eval_time: 7m
        alertname: SigmarkNoVerifier
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: 'No verifier is judging windows, so an attack raises no alarm.'}

  - name: an overloaded gateway
    interval: 1m
    input_series:
      - {series: 'sigmark_verifier_lag_seconds{partition="0"}', values: 9 0.04 9 9 12}
      - {series: 'sigmark_verifier_unplanned{partition="0"}', values: 1 0 1 1 1}
      - {series: 'sigmark_planner_overdue_devices', values: 0 3x6}
      - {series: 'sigmark_embedder_dropped_windows_total{cause="buffer-full"}', values: 0 0 0 40}
    alert_rule_test:
      - {eval_time: 3m, alertname: SigmarkVerifierBehind}
      - eval_time: 4m
        alertname: SigmarkVerifierBehind
        exp_alerts:
          - exp_labels: {severity: warning, partition: "0"}
            exp_annotations: {summary: 'Partition 0 is 12s behind. Add a verifier, or lower the budget.'}
      - {eval_time: 3m, alertname: SigmarkNoPlan}
      - eval_time: 4m
        alertname: SigmarkNoPlan
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: 'There is no valid plan, so the verifiers check every window, whatever the budget.'}
      - {eval_time: 5m, alertname: SigmarkDevicesOverdue}
      - eval_time: 6m
        alertname: SigmarkDevicesOverdue
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: '3 devices have gone unchecked past max_blind. Raise the budget.'}
      - {eval_time: 2m, alertname: SigmarkWindowsDropped}
      - eval_time: 3m
        alertname: SigmarkWindowsDropped
        exp_alerts:
          - exp_labels: {severity: warning, cause: buffer-full}
            exp_annotations: {summary: 'The embedder is dropping windows (buffer-full).'}

  - name: the windows stop, and training fails twice
    interval: 1m
    input_series:
      - {series: 'sigmark_verifier_windows_total{verdict="authentic"}', values: 0+600x5 3000x20}
      - {series: 'sigmark_verifier_windows_total{verdict="forged"}', values: 0x26}
      - {series: 'sigmark_trainer_trainings_total{outcome="failed"}', values: 0x10 1x10 2x5}
    alert_rule_test:
      - {eval_time: 15m, alertname: SigmarkNoWindows}
      - eval_time: 21m
        alertname: SigmarkNoWindows
        exp_alerts:
          - exp_labels: {severity: warning}
            exp_annotations: {summary: 'No window has reached a verifier for 15 minutes.'}
      - {eval_time: 20m, alertname: SigmarkTrainingFails}
      - eval_time: 25m
        alertname: SigmarkTrainingFails
        exp_alerts:
          - exp_labels: {severity: info}
            exp_annotations: {summary: 'Training keeps failing. The current models stay in use.'}

  - name: an attack between two scrapes, and a long one
    interval: 1m
    input_series:
      - {series: 'sigmark_verifier_alarms_total{kind="forged", state="firing"}', values: 0 0 1x30}
      - {series: 'sigmark_verifier_open_incidents{kind="forged", partition="0"}', values: 0x30}
      - {series: 'sigmark_verifier_open_incidents{kind="replayed", partition="0"}', values: 0x19 1x10}
      - {series: 'sigmark_verifier_open_incidents{kind="late", partition="0"}', values: 1x30}
      - {series: 'sigmark_verifier_alarms_total{kind="lost", state="firing"}', values: 0x4 1x5}
    alert_rule_test:
      - {eval_time: 1m, alertname: SigmarkAttack}
      - eval_time: 2m
        alertname: SigmarkAttack
        exp_alerts:
          - exp_labels: {severity: critical, kind: forged}
            exp_annotations: {summary: 'Readings are, or just were, forged. The console and "sigmark alarms" name the devices.'}
      - {eval_time: 15m, alertname: SigmarkAttack}
      - eval_time: 29m
        alertname: SigmarkAttack
        exp_alerts:
          - exp_labels: {severity: critical, kind: replayed}
            exp_annotations: {summary: 'Readings are, or just were, replayed. The console and "sigmark alarms" name the devices.'}
      - {eval_time: 4m, alertname: SigmarkDataLost}
      - eval_time: 5m
        alertname: SigmarkDataLost
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations: {summary: 'A stream dropped data before a verifier read it.'}

  - name: a receiver is down until alarms expire
    interval: 1m
    input_series:
      - {series: 'sigmark_notifier_failing{receiver="pager"}', values: 1 0 1 1 1}
      - {series: 'sigmark_notifier_dropped_total{receiver="pager", cause="expired"}', values: 0x4 7}
    alert_rule_test:
      - {eval_time: 3m, alertname: SigmarkReceiverFailing}
      - eval_time: 4m
        alertname: SigmarkReceiverFailing
        exp_alerts:
          - exp_labels: {severity: critical, receiver: pager}
            exp_annotations: {summary: 'pager takes no alarms. They wait for it.'}
      - {eval_time: 4m, alertname: SigmarkAlarmsDropped}
      - eval_time: 5m
        alertname: SigmarkAlarmsDropped
        exp_alerts:
          - exp_labels: {severity: critical, receiver: pager, cause: expired}
            exp_annotations: {summary: 'pager missed alarms (expired). "sigmark alarms" lists those still stored.'}
