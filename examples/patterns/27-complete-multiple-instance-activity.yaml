# Pattern 27, Complete multiple instance activity: a deadline ends the instances that still run, and
# the process goes on with what the others have done.
#   advm run 27-complete-multiple-instance-activity.yaml --input '{"delays": ["0s", "1h", "0s"]}'
activities:
  Main:
    inputs: { delays: list }
    outputs: [bids]
    vars: { started: 0, arrived: 0 }
    nodes:
      begin: fork
      more: decision
      next: { eval: { delay: "input.delays[vars.started]" }, set: { started: vars.started + 1 } }
      all_started: flow_final
      bid: { wait: { for: delay }, concurrency: 100, set: { arrived: vars.arrived + 1 } }
      counted: flow_final
      deadline: { wait: 200ms }
      award: { eval: { bids: vars.arrived } }
    regions:
      bidding: [next, bid, deadline]
    edges:
      - delays -> begin
      - begin -> more
      - begin -> deadline
      - more -> next [vars.started < size(input.delays)]
      - more -> all_started [else]
      - next -> more
      - next.delay -> bid.delay
      - bid -> counted
      - { from: deadline, to: award, interrupts: bidding }
      - award.bids -> bids
