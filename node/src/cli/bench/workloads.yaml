# Every step adds one to `n`, so an instance's result shows that each was done once.
activities:
  BenchSeq10:
    inputs: [n]
    outputs: [result]
    nodes:
      s1: &step { task: bench-step }
      s2: *step
      s3: *step
      s4: *step
      s5: *step
      s6: *step
      s7: *step
      s8: *step
      s9: *step
      s10: *step
    edges:
      - n -> s1.n
      - s1.n -> s2.n
      - s2.n -> s3.n
      - s3.n -> s4.n
      - s4.n -> s5.n
      - s5.n -> s6.n
      - s6.n -> s7.n
      - s7.n -> s8.n
      - s8.n -> s9.n
      - s9.n -> s10.n
      - s10.n -> result

  BenchFork8:
    inputs: [n]
    outputs: [result]
    nodes:
      first: *step
      split: fork
      p1: *step
      p2: *step
      p3: *step
      p4: *step
      p5: *step
      p6: *step
      p7: *step
      p8: *step
      all: join
      last: *step
    edges:
      - n -> first.n
      - first.n -> split
      - split -> p1.n
      - split -> p2.n
      - split -> p3.n
      - split -> p4.n
      - split -> p5.n
      - split -> p6.n
      - split -> p7.n
      - split -> p8.n
      - p1.n -> all
      - p2.n -> all
      - p3.n -> all
      - p4.n -> all
      - p5.n -> all
      - p6.n -> all
      - p7.n -> all
      - p8.n -> all
      - all -> last.n
      - last.n -> result

  # The shape of Process Order: a decision, a fork, a call and a join.
  BenchOrder:
    inputs: [n]
    outputs: [result]
    nodes:
      receive: *step
      accepted: decision
      fill: *step
      split: fork
      ship: *step
      invoice: *step
      pay: { call: BenchPayment }
      both: join
      either: merge
      close: *step
    edges:
      - n -> receive.n
      - receive.n -> accepted
      - accepted -> fill.n [token > 0]
      - accepted -> either [else]
      - fill.n -> split
      - split -> ship.n
      - split -> invoice.n
      - invoice.n -> pay.n
      - ship.n -> both
      - pay.result -> both
      - both -> either
      - either -> close.n
      - close.n -> result

  BenchPayment:
    inputs: [n]
    outputs: [result]
    nodes: { charge: *step }
    edges: [n -> charge.n, charge.n -> result]
