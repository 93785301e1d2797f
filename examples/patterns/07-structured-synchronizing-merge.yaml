# Pattern 7, Structured synchronizing merge: a branch that is not chosen sends its token straight to
# the join.
#   advm run 07-structured-synchronizing-merge.yaml --input '{"needs": ["fire", "ambulance"]}'
activities:
  Main:
    inputs: { needs: list }
    nodes:
      alert: fork
      burning: decision
      hurt: decision
      fire: { wait: 10ms }
      ambulance: noop
      fire_done: merge
      ambulance_done: merge
      all: join
      report: noop
    edges:
      - needs -> alert
      - alert -> burning
      - alert -> hurt
      - burning -> fire ['fire' in token]
      - burning -> fire_done [else]
      - hurt -> ambulance ['ambulance' in token]
      - hurt -> ambulance_done [else]
      - fire -> fire_done
      - ambulance -> ambulance_done
      - fire_done -> all
      - ambulance_done -> all
      - all -> report
