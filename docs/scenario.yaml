# A drill of about half a minute for a fleet of at least four devices:
#   sigmark attack play docs/scenario.yaml --dir fleet --wait
version: 1
attacks:
  - {at: 0s, kind: inject, device: dev-0001, for: 12s}
  - {at: 2s, kind: replay, devices: [dev-0002, dev-0003], for: 12s}
  - {at: 4s, kind: drop, device: dev-0004, for: 4s}
  # Harmless: an alarm here counts as a false incident.
  - {at: 22s, kind: noise, device: dev-0001}
