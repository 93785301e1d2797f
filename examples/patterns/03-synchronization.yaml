# Pattern 3, Synchronization: a join waits for every branch.
#   advm run 03-synchronization.yaml
activities:
  Main:
    nodes:
      pack: noop
      invoice: { wait: 10ms }
      both: join
      ship: noop
    edges:
      - pack -> both
      - invoice -> both
      - both -> ship
