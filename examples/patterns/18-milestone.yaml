# Pattern 18, Milestone: a request is served only while the process is in a certain stage.
#   advm run 18-milestone.yaml
activities:
  Main:
    nodes:
      start: initial
      request_early: { send: change }
      prepare: { wait: 10ms }
      ship: noop
      request_late: { send: change }
      deliver: { wait: 10ms }
      requested: { accept: change }
      change: noop
    regions:
      changeable: [prepare, requested]
    edges:
      - start -> request_early
      - request_early -> prepare
      - prepare -> ship
      - ship -> request_late
      - request_late -> deliver
      - requested -> change
