# Pattern 6, Multi-choice: a fork starts the branches whose guards hold.
#   advm run 06-multi-choice.yaml --input '{"needs": ["fire", "ambulance"]}'
activities:
  Main:
    inputs: { needs: list }
    nodes:
      alert: fork
      fire: noop
      ambulance: noop
      police: noop
    edges:
      - needs -> alert
      - alert -> fire ['fire' in token]
      - alert -> ambulance ['ambulance' in token]
      - alert -> police [else]
