# Pattern 8, Multi-merge: what follows a merge runs once for each branch.
#   advm run 08-multi-merge.yaml
activities:
  Main:
    nodes:
      start: initial
      both: fork
      audit: noop
      assess: noop
      either: merge
      record: noop
    edges:
      - start -> both
      - both -> audit
      - both -> assess
      - audit -> either
      - assess -> either
      - either -> record
