# Pattern 25, Cancel region: one edge ends several actions and the tokens between them. Work outside
# goes on.
#   advm run 25-cancel-region.yaml
activities:
  Main:
    nodes:
      start: initial
      all: fork
      flight: noop
      hotel: { wait: 1h }
      confirm: noop
      check_credit: { wait: 10ms }
      refuse: noop
      newsletter: { wait: 20ms }
      thank: noop
    regions:
      booking: [flight, hotel, confirm, check_credit]
    edges:
      - start -> all
      - all -> flight
      - all -> hotel
      - all -> check_credit
      - all -> newsletter
      - flight -> confirm
      - hotel -> confirm
      - { from: check_credit, to: refuse, interrupts: booking }
      - newsletter -> thank
