# Pattern 5, Simple merge: alternative branches go on along one edge.
#   advm run 05-simple-merge.yaml --input '{"by_card": true}'
activities:
  Main:
    inputs: { by_card: bool }
    nodes:
      method: decision
      charge: noop
      invoice: noop
      paid: merge
      ship: noop
    edges:
      - by_card -> method
      - method -> charge [token]
      - method -> invoice [else]
      - charge -> paid
      - invoice -> paid
      - paid -> ship
