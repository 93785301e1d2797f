# Pattern 4, Exclusive choice: a decision takes the one edge whose guard holds.
#   advm run 04-exclusive-choice.yaml --input '{"sum": 250}'
activities:
  Main:
    inputs: { sum: number }
    nodes:
      size: decision
      review: noop
      approve: noop
    edges:
      - sum -> size
      - size -> review [token > 100]
      - size -> approve [else]
