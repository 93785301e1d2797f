# Pattern 34, Static partial join for multiple instances: a loop starts the instances. The second to
# finish goes on, and the rest finish unheeded.
#   advm run 34-static-partial-join-for-multiple-instances.yaml --input '{"delays": ["10ms", "20ms", "0s"]}'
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
      ignore: flow_final
      proceed: noop
    edges:
      - delays -> more
      - more -> next [vars.started < size(input.delays)]
      - more -> all_started [else]
      - next -> more
      - next.delay -> bid.delay
      - bid -> enough
      - enough -> proceed [vars.arrived == 2]
      - enough -> ignore [else]
