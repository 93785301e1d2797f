# Pattern 39, Critical section: a signal is the lock: a branch accepts it to enter, and sends it to
# leave.
#   advm run 39-critical-section.yaml
activities:
  Main:
    nodes:
      unlock: { send: lock }
      start: initial
      both: fork
      enter_a: { accept: lock }
      read_a: { wait: 10ms }
      write_a: noop
      leave_a: { send: lock }
      enter_b: { accept: lock }
      read_b: { wait: 1ms }
      write_b: noop
      leave_b: { send: lock }
    edges:
      - start -> both
      - both -> enter_a
      - both -> enter_b
      - enter_a -> read_a
      - read_a -> write_a
      - write_a -> leave_a
      - enter_b -> read_b
      - read_b -> write_b
      - write_b -> leave_b
