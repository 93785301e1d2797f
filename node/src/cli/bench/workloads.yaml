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

  # Nobody does its task, and its timer is a month away.
  BenchWaiting:
    inputs: [n]
    outputs: [result]
    nodes:
      approve: { task: bench-wait }
      remind: { wait: 30d }
    edges: [n -> approve.n, approve.n -> result]

  BenchRounds:
    inputs: [n]
    outputs: [result]
    nodes:
      zero: { eval: { n: 0 } }
      round: *step
      more: decision
    edges:
      - zero.n -> round.n
      - round.n -> more
      - more -> round.n [token < input.n]
      - more -> result [else]

  # `n` orders come one by one and wait at the join, and then their payments come.
  BenchUnmatched:
    inputs: [n]
    outputs: [result]
    nodes:
      zero: { eval: { n: 0 } }
      order: *step
      ordered: fork
      more_orders: decision
      again: { eval: { n: n * 0 } }
      pay: *step
      paid: fork
      more_payments: decision
      pair: { join: order == payment }
      is_last: decision
      last: { eval: { n: both.order } }
      end: flow_final
    edges:
      - zero.n -> order.n
      - order.n -> ordered
      - ordered -> pair.order
      - ordered -> more_orders
      - more_orders -> order.n [token < input.n]
      - more_orders -> again.n [else]
      - again.n -> pay.n
      - pay.n -> paid
      - paid -> pair.payment
      - paid -> more_payments
      - more_payments -> pay.n [token < input.n]
      - more_payments -> end [else]
      - pair -> is_last
      - is_last -> last.both [token.order == input.n]
      - is_last -> end [else]
      - last.n -> result

  # One action has `n` executions at once, and the result counts their ends.
  BenchOpenTasks:
    inputs: [n]
    outputs: [result]
    vars: &tally { ended: 0 }
    nodes:
      zero: &zero { eval: { n: 0 } }
      spread: &spread { eval: { n: n + 1, item: n } }
      more: decision
      work: { task: bench-step, concurrency: 1000000 }
      count: &count { eval: { ended: vars.ended + 1 }, set: { ended: ended } }
      is_last: decision
      end: flow_final
    edges: &spread_and_count
      - zero.n -> spread.n
      - spread.n -> more
      - more -> spread.n [token < input.n]
      - more -> end [else]
      - spread.item -> work.n
      - work -> count
      - count.ended -> is_last
      - is_last -> result [token == input.n]
      - is_last -> end [else]

  BenchChildren:
    inputs: [n]
    outputs: [result]
    vars: *tally
    nodes:
      zero: *zero
      spread: *spread
      more: decision
      work: { call: BenchPayment, concurrency: 1000000 }
      count: *count
      is_last: decision
      end: flow_final
    edges: *spread_and_count

  BenchFailover:
    outputs: [result]
    nodes: { finish: { accept: finish } }
    edges: [finish.signal -> result]
