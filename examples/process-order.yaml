# Figure 2 of Vitolins and Kalnins: Process Order, which calls Make Payment.
# Its actions compute their results, so it runs without workers.
types:
  Order:
    type: object
    required: [id, customer, sum]
    properties:
      id: { type: integer }
      customer: { type: string }
      sum: { type: number, minimum: 0 }
  Invoice: { type: object, required: [order, amount] }
  Payment: { type: object, required: [order, paid] }

activities:
  ProcessOrder:
    label: Process Order
    inputs: { order: Order }
    outputs: [closed]
    nodes:
      receive: { noop: null, label: Receive Order, in: { order: Order }, out: { order: Order } }
      accepted: decision
      fill: { wait: 200ms, label: Fill Order, in: { order: Order }, out: { order: Order } }
      split: fork
      ship: { wait: 300ms, label: Ship Order, in: { order: Order }, out: { order: Order } }
      invoice:
        eval: { invoice: "{'order': order.id, 'amount': order.sum}" }
        label: Send Invoice
        in: { order: Order }
        out: { invoice: Invoice }
      pay: { call: MakePayment, label: Make Payment }
      both: { join: order.id == payment.order }
      either: merge
      # Its pin has no type, because it takes a rejected order or a shipped one with its payment.
      close: { noop: null, label: Close Order }
      done: final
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
      - close -> done

  MakePayment:
    label: Make Payment
    inputs: { invoice: Invoice }
    outputs: { payment: Payment }
    nodes:
      charge:
        eval: { payment: "{'order': invoice.order, 'paid': invoice.amount}" }
        label: Charge Card
        in: { invoice: Invoice }
        out: { payment: Payment }
    edges:
      - invoice -> charge.invoice
      - charge.payment -> payment
