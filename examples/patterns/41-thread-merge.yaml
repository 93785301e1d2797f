# Pattern 41, Thread merge: every third token on one edge goes on.
#   advm run 41-thread-merge.yaml
activities:
  Main:
    vars: { arrived: 0 }
    nodes:
      start: initial
      three: fork
      work: noop
      count: { noop: null, set: { arrived: (vars.arrived + 1) % 3 } }
      all: decision
      absorbed: flow_final
      proceed: noop
    edges:
      - start -> three
      - three -> work.token
      - three -> work.token
      - three -> work.token
      - work -> count
      - count -> all
      - all -> proceed [vars.arrived == 0]
      - all -> absorbed [else]
