# Pattern 32, Cancelling partial join: the second of three branches to finish ends the third.
#   advm run 32-cancelling-partial-join.yaml
activities:
  Main:
    vars: { arrived: 0 }
    nodes:
      start: initial
      all: fork
      ask_a: noop
      ask_b: { wait: 1h }
      ask_c: { wait: 10ms }
      any: merge
      count: { noop: null, set: { arrived: vars.arrived + 1 } }
      enough: decision
      too_few: flow_final
      proceed: noop
    regions:
      asking: [ask_a, ask_b, ask_c, count]
    edges:
      - start -> all
      - all -> ask_a
      - all -> ask_b
      - all -> ask_c
      - ask_a -> any
      - ask_b -> any
      - ask_c -> any
      - any -> count
      - count -> enough
      - enough -> too_few [else]
      - { from: enough, to: proceed, guard: vars.arrived == 2, interrupts: asking }
