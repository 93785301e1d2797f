# Pattern 21, Structured loop: a decision before the body makes a while loop. One after it would
# make a repeat loop.
#   advm run 21-structured-loop.yaml --input '{"n": 3}'
activities:
  Main:
    inputs: { n: int }
    outputs: [done]
    nodes:
      more: decision
      body: { eval: { n: n - 1 } }
    edges:
      - n -> more
      - more -> body.n [token > 0]
      - more -> done [else]
      - body.n -> more
