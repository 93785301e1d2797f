# Pattern 22, Recursion: an activity calls itself.
#   advm run 22-recursion.yaml --input '{"n": 5}'
activities:
  Factorial:
    inputs: { n: int }
    outputs: [product]
    nodes:
      base: decision
      one: { eval: { product: 1 } }
      less: { eval: { n: n - 1 }, out: { n: int } }
      inner: { call: Factorial }
      times: { eval: { product: input.n * product } }
    edges:
      - n -> base
      - base -> one [token <= 1]
      - base -> less.n [else]
      - less.n -> inner.n
      - inner.product -> times.product
      - one.product -> product
      - times.product -> product
