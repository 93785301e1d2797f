# A busy season for ../claim.yaml. Each pool is named after the lane whose tasks it does.
instances: 5000
warm_up: 200
arrivals: 10/h
workers: { Front desk: 2, Assessors: 4, Finance: 1 }
tasks:
  register-claim: { triangular: [3m, 5m, 12m] }
  assess-damage: { lognormal: { mean: 40m, deviation: 25m } }
  check-policy: { exponential: 10m }
  pay-claim: { duration: 2m, failure: 2% }
  send-letter: { uniform: [5m, 15m] }
answers:
  size: { split: 40% }
  approve: { yes: 85%, no: 15% }
