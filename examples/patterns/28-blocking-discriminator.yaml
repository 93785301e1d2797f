# Pattern 28, Blocking discriminator: each branch needs a permit, so a second token on it waits
# until all branches have come and the count is reset.
#   advm run 28-blocking-discriminator.yaml
activities:
  Main:
    vars: { arrived: 0 }
    nodes:
      start: initial
      reset: merge
      permits: fork
      twice: initial
      a: fork
      b: { wait: 10ms }
      b_again: { wait: 10ms }
      pass_a: { noop: null, set: { arrived: vars.arrived + 1 } }
      pass_b: { noop: null, set: { arrived: vars.arrived + 1 } }
      first: decision
      proceed: noop
      ignore: flow_final
      all: join
      reopen: { noop: null, set: { arrived: 0 } }
      rest: { wait: 10ms }
      end: final
    edges:
      - start -> reset
      - reset -> permits
      - permits -> pass_a
      - permits -> pass_b
      - twice -> a
      - a -> pass_a.token
      - a -> pass_a.token
      - b.token -> pass_b.token
      - b -> b_again
      - b_again.token -> pass_b.token
      - pass_a -> first
      - pass_b -> first
      - first -> proceed [vars.arrived == 1]
      - first -> ignore [else]
      - pass_a -> all
      - pass_b -> all
      - all -> reopen
      - reopen -> reset
      - b_again -> rest
      - rest -> end
