# Pattern 12, Multiple instances without synchronization: a loop starts calls, and waits for none.
# With `detach: true` they would also outlive the caller.
#   advm run 12-multiple-instances-without-synchronization.yaml --input '{"count": 3}'
activities:
  Main:
    inputs: { count: int }
    vars: { sent: 0 }
    nodes:
      again: decision
      notify: { call: Notify, async: true, set: { sent: vars.sent + 1 } }
      go_on: noop
    edges:
      - count -> again
      - again -> notify [vars.sent < input.count]
      - again -> go_on [else]
      - notify -> again
  Notify:
    nodes:
      write: noop
      post: { wait: 10ms }
    edges:
      - write -> post
