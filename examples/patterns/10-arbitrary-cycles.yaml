# Pattern 10, Arbitrary cycles: a loop with two ways in and two ways out.
#   advm run 10-arbitrary-cycles.yaml --input '{"n": 5}'
activities:
  Main:
    inputs: { n: int }
    outputs: [rest]
    nodes:
      enter: decision
      add: { eval: { n: n + 1 } }
      small: decision
      halve: { eval: { n: n / 2 } }
      next: decision
    edges:
      - n -> enter
      - enter -> add.n [token % 2 == 1]
      - enter -> halve.n [else]
      - add.n -> small
      - small -> rest [token <= 2]
      - small -> halve.n [else]
      - halve.n -> next
      - next -> add.n [token % 2 == 1]
      - next -> rest [else]
