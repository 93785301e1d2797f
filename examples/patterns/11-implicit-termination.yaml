# Pattern 11, Implicit termination: the activity completes when no work is left.
#   advm run 11-implicit-termination.yaml
activities:
  Main:
    nodes:
      start: initial
      both: fork
      quick: noop
      slow: { wait: 10ms }
      last: noop
    edges:
      - start -> both
      - both -> quick
      - both -> slow
      - slow -> last
