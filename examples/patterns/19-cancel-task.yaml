# Pattern 19, Cancel task: a signal ends one action, and the rest goes on.
#   advm run 19-cancel-task.yaml
activities:
  Main:
    nodes:
      start: initial
      both: fork
      assess: { wait: 1h }
      withdraw: { send: withdrawn }
      withdrawn: { accept: withdrawn }
      archive: noop
      close: noop
    regions:
      assessing: [assess, withdrawn]
    edges:
      - start -> both
      - both -> assess
      - both -> withdraw
      - assess -> archive
      - { from: withdrawn, to: close, interrupts: assessing }
