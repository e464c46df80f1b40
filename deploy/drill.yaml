# What each value of SIGMARK_DRILL means for attacker-sim in compose.yaml, which has no conditions of its own.
x-on: &on {image: "${SIGMARK_IMAGE:-sigmark:local}", deploy: {replicas: 1}}
x-off: &off {image: "${SIGMARK_IMAGE:-sigmark:local}", deploy: {replicas: 0}}

services:
  drill-1: *on
  drill-true: *on
  drill-True: *on
  drill-TRUE: *on
  drill-0: *off
  drill-false: *off
  drill-False: *off
  drill-FALSE: *off
  drill-production: *off
