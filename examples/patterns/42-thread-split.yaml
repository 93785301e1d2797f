# Pattern 42, Thread split: several edges of a fork lead to one pin.
#   advm run 42-thread-split.yaml
activities:
  Main:
    nodes:
      start: initial
      three: fork
      work: { wait: 10ms, concurrency: 3 }
      after: noop
    edges:
      - start -> three
      - three -> work.token
      - three -> work.token
      - three -> work.token
      - work -> after
