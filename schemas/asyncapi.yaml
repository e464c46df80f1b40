asyncapi: 3.0.0
info:
  title: Sigmark
  version: "1"
  description: |
    The subjects on which Sigmark's services talk, all stored in NATS JetStream.
    A device's partition is the FNV-1a-32 hash of its id modulo the partition count.
    The operations are Sigmark's: it receives what sensors send, and sends what readers consume.
defaultContentType: application/json
servers:
  broker:
    host: 127.0.0.1:4222
    protocol: nats
channels:
  raw:
    address: raw.{device}
    description: Unmarked samples, over NATS or, as raw/{device}, MQTT. Stream RAW, in the raw account.
    parameters:
      device: {$ref: "#/components/parameters/device"}
    messages:
      raw:
        payload: {$ref: json/raw.schema.json}
  embed:
    address: embed.{partition}
    description: Frames of marked windows, published from the field account. Streams EMBED_{partition}.
    parameters:
      partition: {$ref: "#/components/parameters/partition"}
    messages:
      frame: {$ref: "#/components/messages/frame"}
  replayAttack:
    address: replay-attack.{partition}
    description: The frames after the simulated attacker, which verifiers read in a drill. Streams REPLAY_ATTACK_{partition}.
    parameters:
      partition: {$ref: "#/components/parameters/partition"}
    messages:
      frame: {$ref: "#/components/messages/frame"}
  verify:
    address: verify.{partition}
    description: A verdict for every window. Readers get it from stream RELEASED_VERIFY once its epoch has ended.
    parameters:
      partition: {$ref: "#/components/parameters/partition"}
    messages:
      verdicts:
        payload: {$ref: json/verdicts.schema.json}
  plan:
    address: plan
    description: The devices to check in the next epoch. Stream PLANS, inside the gateway only.
    messages:
      plan:
        payload: {$ref: json/plan.schema.json}
      planPart:
        description: Takes the place of plan in a fleet that is too large for it.
        payload: {$ref: json/plan-part.schema.json}
  trusted:
    address: trusted.{partition}
    description: Authentic windows. Readers get them from stream RELEASED_TRUSTED once their epoch has ended.
    parameters:
      partition: {$ref: "#/components/parameters/partition"}
    messages:
      batch:
        contentType: application/vnd.apache.arrow.stream
        description: An Arrow IPC stream, with the schema of the Go package schemas/trusted.
        payload: {type: string, format: binary}
  alarm:
    address: alarm.{device}
    description: Incidents, firing and resolved. Stream ALARMS.
    parameters:
      device: {$ref: "#/components/parameters/device"}
    messages:
      alarm:
        contentType: application/cloudevents+json
        payload: {$ref: json/alarm.schema.json}
  drillOrder:
    address: drill.order
    description: Orders for the simulated attacker. Stream DRILL, in the drill account.
    messages:
      order:
        payload: {$ref: json/drill-order.schema.json}
  drillTruth:
    address: drill.truth
    description: What the simulated attacker did. No verifier can read it.
    messages:
      truth:
        payload: {$ref: json/drill-truth.schema.json}
operations:
  markSamples: {action: receive, channel: {$ref: "#/channels/raw"}}
  checkFrames: {action: receive, channel: {$ref: "#/channels/embed"}}
  relayFrames: {action: send, channel: {$ref: "#/channels/replayAttack"}}
  giveVerdicts: {action: send, channel: {$ref: "#/channels/verify"}}
  planEpoch: {action: send, channel: {$ref: "#/channels/plan"}}
  archiveWindows: {action: send, channel: {$ref: "#/channels/trusted"}}
  raiseAlarm: {action: send, channel: {$ref: "#/channels/alarm"}}
  takeOrder: {action: receive, channel: {$ref: "#/channels/drillOrder"}}
  tellTruth: {action: send, channel: {$ref: "#/channels/drillTruth"}}
components:
  parameters:
    device:
      description: The device's id.
    partition:
      description: The partition's number, from 0.
  messages:
    frame:
      contentType: application/octet-stream
      description: The binary frame that docs/reference/formats.md specifies.
      payload: {type: string, format: binary}
