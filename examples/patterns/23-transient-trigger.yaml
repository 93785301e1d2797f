# Pattern 23, Transient trigger: a listener takes every signal, and drops those that come before the
# process is ready.
#   advm run 23-transient-trigger.yaml
activities:
  Main:
    outputs: [heard]
    vars: { ready: false }
    nodes:
      early: { eval: { text: "'early'" } }
      ring_early: { send: bell }
      prepare: { wait: 10ms, set: { ready: true } }
      late: { eval: { text: "'late'" } }
      ring_late: { send: bell }
      bell: { accept: bell }
      in_time: decision
      lost: flow_final
    edges:
      - early.text -> ring_early.signal
      - ring_early -> prepare
      - prepare -> late
      - late.text -> ring_late.signal
      - bell.signal -> in_time
      - in_time -> heard [vars.ready]
      - in_time -> lost [else]
