# Pattern 29, Cancelling discriminator: the first branch to finish ends the others.
#   advm run 29-cancelling-discriminator.yaml
activities:
  Main:
    nodes:
      start: initial
      all: fork
      ask_a: { wait: 1h }
      ask_b: { wait: 10ms }
      ask_c: { wait: 1h }
      any: merge
      proceed: noop
    regions:
      asking: [ask_a, ask_b, ask_c]
    edges:
      - start -> all
      - all -> ask_a
      - all -> ask_b
      - all -> ask_c
      - ask_a -> any
      - ask_b -> any
      - ask_c -> any
      - { from: any, to: proceed, interrupts: asking }
