# Every setting of version 1 but max_blind, which this strategy refuses.
version: 1
partitions: 3
planner: {strategy: fictitious, budget: 0.9, taps: 2, epoch: 2s, lstm_cost: 3, ground_truth: true}
verifier: {lateness: 7s, skew: 3s, silence: 4s, resolve_after: 6, look_back: 50}
trainer: {every: 2h, steps: 500, hidden: 16, min_samples: 5000, cpu: 0.25}
storage: {frames: 2GiB, archive: 500MB, verdicts: 128MiB, alarms: 8MiB, buffer: 16MiB, replicas: 3}
notify: {webhooks: ["http://127.0.0.1:8081/hook"], alertmanagers: ["http://127.0.0.1:9093"], resend: 20s, hold: 1m}
readers: [{name: scada, archive: true}]
devices:
  # The inlet pump.
  - id: pump-7
    source: recording
    recording: pump.csv
    rate: 2000
    scheme: lattice
    window: 200
    value: 5
    cost: 900
    key_version: 3
    old_key_until: 2026-01-02T15:04:05Z
    channels:
      - {name: x, column: "2", encoding: int16, sensitivity: 8, min: -2048, max: 2047}
  - id: fan
    source: self
    rate: 500
    scheme: lstm
    window: 120
    chips: 12
    key_schedule: fixed
    class: fans
    channels:
      - {encoding: float64, beta: 0.01, beta_ratio: 0.75}
  - {id: old, rate: 100, window: 100, revoked: 2026-01-01T00:00:00Z, channels: [{sensitivity: 1}]}
