# A task and a choice: work that a handler, a command or a person does.
activities:
  Refund:
    inputs: { amount: number }
    outputs:
      receipt: { type: string, optional: true }
    nodes:
      size: decision
      approve: { choice: Pay this refund?, lane: Manager }
      pay: { task: pay-refund, in: { amount: number }, out: { receipt: string }, timeout: 5m }
      refused: final
    edges:
      - amount -> size
      - size -> pay.amount [token <= 100]
      - size -> approve [else]
      - approve -> pay.amount [yes]
      - approve -> refused [no]
      - pay.receipt -> receipt
