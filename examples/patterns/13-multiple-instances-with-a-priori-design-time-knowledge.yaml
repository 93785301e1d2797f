# Pattern 13, Multiple instances with a priori design-time knowledge: `each` over a list that the
# model fixes.
#   advm run 13-multiple-instances-with-a-priori-design-time-knowledge.yaml
activities:
  Main:
    outputs: [signatures]
    nodes:
      directors: { eval: { role: "['finance', 'legal', 'sales']" } }
      sign: { eval: { signature: role + ' agrees' }, each: role, concurrency: 3 }
      publish: noop
    edges:
      - directors.role -> sign.role
      - sign.signature -> publish.all
      - publish.all -> signatures
