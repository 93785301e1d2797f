# Pattern 24, Persistent trigger: a signal that comes early waits for its `accept`.
#   advm run 24-persistent-trigger.yaml
activities:
  Main:
    outputs: [heard]
    nodes:
      early: { eval: { text: "'early'" } }
      ring: { send: bell }
      prepare: { wait: 10ms }
      bell: { accept: bell }
    edges:
      - early.text -> ring.signal
      - ring -> prepare
      - prepare -> bell
      - bell.signal -> heard
