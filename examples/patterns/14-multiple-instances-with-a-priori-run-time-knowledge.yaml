# Pattern 14, Multiple instances with a priori run-time knowledge: `each` over a list that comes
# with the instance.
#   advm run 14-multiple-instances-with-a-priori-run-time-knowledge.yaml --input '{"prices": [3, 1, 2]}'
activities:
  Main:
    inputs: { prices: list }
    outputs: [gross]
    nodes:
      tax: { eval: { price: price * 2 }, each: price, concurrency: 10 }
      bill: noop
    edges:
      - prices -> tax.price
      - tax.price -> bill.all
      - bill.all -> gross
