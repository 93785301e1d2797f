# Pattern 1, Sequence: each step waits for the one before it.
#   advm run 01-sequence.yaml
activities:
  Main:
    nodes:
      ship: noop
      pack: noop
      pick: noop
    edges:
      - pick -> pack
      - pack -> ship
