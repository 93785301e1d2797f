# Pattern 43, Explicit termination: a final node ends the activity, whatever is left to do.
#   advm run 43-explicit-termination.yaml
activities:
  Main:
    nodes:
      start: initial
      both: fork
      quick: noop
      slow: { wait: 1h }
      never: noop
      end: final
    edges:
      - start -> both
      - both -> quick
      - both -> slow
      - slow -> never
      - quick -> end
