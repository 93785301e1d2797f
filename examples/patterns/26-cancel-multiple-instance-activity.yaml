# Pattern 26, Cancel multiple instance activity: a region ends the elements that run, and the others
# never start.
#   advm run 26-cancel-multiple-instance-activity.yaml --input '{"samples": [1, 2, 3, 4]}'
activities:
  Main:
    inputs: { samples: list }
    nodes:
      test: { wait: 1h, each: sample, concurrency: 2 }
      give_up: { wait: 10ms }
      report: noop
      discard: noop
    regions:
      testing: [test, give_up]
    edges:
      - samples -> test.sample
      - test -> report
      - { from: give_up, to: discard, interrupts: testing }
