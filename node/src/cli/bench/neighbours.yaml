# The bystanders' activity, and those that disturb them.
activities:
  BenchBystander:
    inputs: [n]
    outputs: [result]
    nodes:
      s1: &step { task: bench-step }
      s2: *step
      s3: *step
    edges: [n -> s1.n, s1.n -> s2.n, s2.n -> s3.n, s3.n -> result]

  # A child for each list in `branches`, and a grandchild for each element. Those wait for ever.
  BenchTree:
    inputs: [branches]
    nodes: { branch: { call: BenchBranch, each: leaves, concurrency: 1000000 } }
    edges: [branches -> branch.leaves]

  BenchBranch:
    inputs: [leaves]
    nodes: { leaf: { call: BenchLeaf, each: n, concurrency: 1000000 } }
    edges: [leaves -> leaf.n]

  BenchLeaf:
    inputs: [n]
    nodes: { hold: { task: bench-never } }
    edges: [n -> hold.n]

  # Each of `n` rounds looks at every pair of `items`, and never waits.
  BenchCostly:
    inputs: [n, items]
    outputs: [result]
    nodes:
      zero: &zero { eval: { n: 0 } }
      pairs: { eval: { n: "input.items.all(a, input.items.all(b, a + b >= 0)) ? n + 1 : n" } }
      more: decision
    edges:
      - zero.n -> pairs.n
      - pairs.n -> more
      - more -> pairs.n [token < input.n]
      - more -> result [else]

  # Sends `n` signals to the instance `to`, and never waits.
  BenchSender:
    inputs: [n, to]
    outputs: [result]
    nodes:
      zero: *zero
      next: { eval: { n: n + 1, to: input.to } }
      tell: { send: ping }
      more: decision
    edges:
      - zero.n -> next.n
      - next.to -> tell.to
      - next.n -> tell.n
      - tell.n -> more
      - more -> next.n [token < input.n]
      - more -> result [else]

  # Ends when it has counted `n` signals.
  BenchReceiver:
    inputs: [n]
    outputs: [result]
    vars: { heard: 0 }
    nodes:
      hear: { accept: ping }
      count: { eval: { heard: vars.heard + 1 }, set: { heard: heard } }
      is_last: decision
      end: flow_final
    edges:
      - hear -> count
      - count.heard -> is_last
      - is_last -> result [token == input.n]
      - is_last -> end [else]
