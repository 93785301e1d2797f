# Pattern 15, Multiple instances without a priori run-time knowledge: running instances start more,
# and a variable counts those that are open. Only the data limits their number, so `advm check` warns
# of `unbounded`.
#   advm run 15-multiple-instances-without-a-priori-run-time-knowledge.yaml --input '{"depth": 2}'
activities:
  Main:
    inputs: { depth: int }
    vars: { open: 1 }
    nodes:
      inspect: { wait: 1ms, concurrency: 100, set: { open: "vars.open + (depth > 0 ? 1 : -1)" } }
      deeper: decision
      descend: { eval: { depth: depth - 1 }, concurrency: 100 }
      two: fork
      report: noop
      leaf: flow_final
    edges:
      - depth -> inspect.depth
      - inspect.depth -> deeper
      - deeper -> descend.depth [token > 0]
      - deeper -> report [token == 0 && vars.open == 0]
      - deeper -> leaf [else]
      - descend.depth -> two
      - two -> inspect.depth
      - two -> inspect.depth
