# Pattern 9, Structured discriminator: the first of three branches goes on, and the last resets the
# count.
#   advm run 09-structured-discriminator.yaml
activities:
  Main:
    vars: { arrived: 0 }
    nodes:
      ask_a: noop
      ask_b: { wait: 10ms }
      ask_c: { wait: 20ms }
      any: merge
      count: { noop: null, set: { arrived: (vars.arrived + 1) % 3 } }
      enough: decision
      proceed: noop
      ignore: flow_final
    edges:
      - ask_a -> any
      - ask_b -> any
      - ask_c -> any
      - any -> count
      - count -> enough
      - enough -> proceed [vars.arrived == 1]
      - enough -> ignore [else]
