# Pattern 16, Deferred choice: a signal and a timer race in a region, and one of them wins.
#   advm run 16-deferred-choice.yaml --input '{"pays": true, "patience": "1h"}'
activities:
  Main:
    inputs: { pays: bool, patience: string }
    nodes:
      customer: decision
      pay: { send: payment }
      silent: flow_final
      start: initial
      race: fork
      paid: { accept: payment }
      overdue: { wait: { for: input.patience } }
      ship: noop
      remind: noop
    regions:
      waiting: [paid, overdue]
    edges:
      - pays -> customer
      - customer -> pay [token]
      - customer -> silent [else]
      - start -> race
      - race -> paid
      - race -> overdue
      - { from: paid, to: ship, interrupts: waiting }
      - { from: overdue, to: remind, interrupts: waiting }
