# Pattern 33, Generalised AND-join: a join keeps surplus tokens for its next turn.
#   advm run 33-generalised-and-join.yaml
activities:
  Main:
    outputs: { pairs: { many: true } }
    nodes:
      left: { eval: { a: 1, b: 2 } }
      lefts: merge
      delay: { wait: 10ms }
      right: { eval: { a: 10, b: 20 } }
      rights: merge
      pair: join
    edges:
      - left.a -> lefts
      - left.b -> lefts
      - delay -> right
      - right.a -> rights
      - right.b -> rights
      - lefts -> pair.left
      - rights -> pair.right
      - pair -> pairs
