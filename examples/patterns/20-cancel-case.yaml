# Pattern 20, Cancel case: a signal ends the instance, with all that it has called.
#   advm run 20-cancel-case.yaml
activities:
  Main:
    nodes:
      fulfil: { call: Fulfil }
      bill: noop
      think: { wait: 50ms }
      cancel: { send: cancelled }
      cancelled: { accept: cancelled }
      end: final
    edges:
      - fulfil -> bill
      - bill -> end
      - think -> cancel
      - cancelled -> end
  Fulfil:
    nodes:
      make: { wait: 1h }
      ship: noop
    edges:
      - make -> ship
