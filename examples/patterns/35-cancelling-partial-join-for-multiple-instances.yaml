# Pattern 35, Cancelling partial join for multiple instances: a loop starts the instances, and the
# second to finish ends the rest.
#   advm run 35-cancelling-partial-join-for-multiple-instances.yaml --input '{"delays": ["10ms", "1h", "0s"]}'
activities:
  Main:
    inputs: { delays: list }
    vars: { started: 0, arrived: 0 }
    nodes:
      more: decision
      next: { eval: { delay: "input.delays[vars.started]" }, set: { started: vars.started + 1 } }
      all_started: flow_final
      bid: { wait: { for: delay }, concurrency: 100, set: { arrived: vars.arrived + 1 } }
      enough: decision
      too_few: flow_final
      proceed: noop
    regions:
      bidding: [next, bid]
    edges:
      - delays -> more
      - more -> next [vars.started < size(input.delays)]
      - more -> all_started [else]
      - next -> more
      - next.delay -> bid.delay
      - bid -> enough
      - enough -> too_few [else]
      - { from: enough, to: proceed, guard: vars.arrived == 2, interrupts: bidding }
