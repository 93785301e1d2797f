# Process Order, with its steps done by two services. Make Payment runs in the payment service.
activities:
  ProcessOrder:
    label: Process Order
    inputs: { order: object }
    outputs: [closed]
    nodes:
      receive: { noop: null, label: Receive Order }
      accepted: decision
      fill: { task: fill-order, label: Fill Order }
      split: fork
      ship: { task: ship-order, label: Ship Order }
      invoice:
        eval: { invoice: "{'order': order.id, 'amount': order.sum}" }
        label: Send Invoice
      pay: { call: MakePayment, label: Make Payment, placement: { pool: payment } }
      both: { join: order.id == payment.order }
      either: merge
      close: { noop: null, label: Close Order }
    edges:
      - order -> receive.order
      - receive.order -> accepted
      - accepted -> fill.order [token.sum > 100]
      - accepted -> either [else]
      - fill.order -> split
      - split -> ship.order
      - split -> invoice.order
      - invoice.invoice -> pay.invoice
      - ship.order -> both.order
      - pay.payment -> both.payment
      - both -> either
      - either -> close.result
      - close.result -> closed

  MakePayment:
    label: Make Payment
    inputs: [invoice]
    outputs: [payment]
    nodes:
      charge: { task: charge-card, label: Charge Card, retry: { attempts: 3, delay: 100ms } }
    edges:
      - invoice -> charge.invoice
      - charge.payment -> payment
