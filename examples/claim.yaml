# An insurance claim that people handle, in three lanes. Work through it in the console's inbox, or:
#   advm draw claim.yaml -o claim.svg
#   advm simulate claim.yaml --scenario scenarios/claim.yaml --heat-map heat.svg
types:
  Claim:
    type: object
    required: [policy, amount]
    properties:
      policy: { type: string }
      amount: { type: number, minimum: 0 }
activities:
  Claim:
    label: Insurance claim
    inputs: { claim: Claim }
    nodes:
      register: { task: register-claim, label: Register the claim, lane: Front desk }
      size: { decision: null, lane: Assessors }
      split: fork
      assess: { task: assess-damage, label: Assess the damage, lane: Assessors, out: { estimate: number } }
      check: { task: check-policy, label: Check the policy, lane: Assessors }
      both: join
      approve: { choice: Pay the claim?, lane: Assessors }
      payable: { merge: null, lane: Finance }
      pay: { task: pay-claim, label: Pay out, lane: Finance }
      decline: { task: send-letter, label: Explain the refusal, lane: Front desk }
      paid: final
      declined: final
    edges:
      - claim -> register.claim
      - register -> size
      - size -> split [input.claim.amount > 500]
      - size -> payable [else]
      - split -> assess
      - split -> check
      - assess.estimate -> both
      - check -> both
      - both -> approve
      - approve -> payable [yes]
      - approve -> decline [no]
      - payable -> pay
      - pay -> paid
      - decline -> declined
