version: 1
kinds:
  # The pumps of hall 2.
  pump:
    rate: 2000 # by the data sheet
    window: 200
    value: 5
    channels:
      - {name: x, encoding: int16, sensitivity: 8}
  meter:
    rate: 10
    window: 100
    bare:
      tolerance: 2s
      messages: {format: json, fields: [v]}
    channels:
      - {sensitivity: 0.5, decimals: 2}
devices:
  # Inlet side.
  - {id: p1, kind: pump}
  - {id: p2, kind: pump} # leaks
  - {id: "007", kind: pump}
  - {id: p4, kind: pump, value: 5, key_version: 3}
  - {id: p5, kind: pump, value: 5, key_version: 3}
  - {id: p6, kind: pump}
  # Outlet side.
  - id: p7
    kind: pump
    channels: [{sensitivity: 1}]
  - {id: m1, kind: meter}
  - {id: m2, kind: meter, bare: {from: "mqtt://plant/raw/m2", to: "mqtt://plant/m2", messages: {format: line, fields: [w]}}}
