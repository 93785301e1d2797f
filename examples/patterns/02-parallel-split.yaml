# Pattern 2, Parallel split: a fork starts every branch.
#   advm run 02-parallel-split.yaml
activities:
  Main:
    nodes:
      pay: noop
      both: fork
      pack: noop
      invoice: noop
    edges:
      - pay -> both
      - both -> pack
      - both -> invoice
