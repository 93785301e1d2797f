# A batch that fans out. Each account is billed by an instance of its own, which a cluster places on
# any node. A bad account is set aside, and doesn't stop the others.
#   advm run batch.yaml --input @accounts.json
activities:
  BillingRun:
    inputs: { accounts: list, rate: int }
    outputs: [invoices, rejected]
    nodes:
      bill: { call: BillAccount, each: account, concurrency: 100, placement: any }
      sort:
        eval:
          invoices: results.filter(it, has(it.cents))
          rejected: results.filter(it, !has(it.cents)).map(it, it.account)
    edges:
      - accounts -> bill.account
      - rate -> bill.rate
      - bill.result -> sort.results
      - sort.invoices -> invoices
      - sort.rejected -> rejected

  BillAccount:
    inputs: [account, rate]
    outputs: [result]
    nodes:
      price: { eval: { result: "{'account': account.id, 'cents': account.minutes * rate}" } }
      set_aside: { eval: { result: "{'account': input.account.id, 'problem': error.message}" } }
    edges:
      - account -> price.account
      - rate -> price.rate
      - price.result -> result
      - price.error -> set_aside.error
      - set_aside.result -> result
