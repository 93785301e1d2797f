# An approval with reminders and escalation. The manager's answer is a signal; while it is awaited a
# reminder goes out now and then, and at the deadline the director is asked instead.
#   advm run approval.yaml --input '{"request": "a laptop"}' --worker 'notify=cat >&2' \
#     --answer escalate=reject --signal 'decision={"approved": true}'
#   advm run approval.yaml --input '{"request": "a laptop", "remind_after": "1s", "deadline": "3.5s"}' \
#     --worker 'notify=cat >&2' --answer escalate=reject
types:
  Decision: { type: object, required: [approved], properties: { approved: { type: boolean } } }
activities:
  Approval:
    inputs:
      request: string
      remind_after: { optional: true }
      deadline: { optional: true }
    outputs: [outcome]
    vars: { reminders: 0 }
    nodes:
      ask: { task: notify, label: Ask the manager }
      race: fork
      answer: { accept: decision, out: { signal: Decision }, lane: Manager }
      again: merge
      pause: { wait: { for: "input.remind_after == null ? '2d' : input.remind_after" } }
      count:
        eval: { request: input.request, reminder: vars.reminders + 1 }
        set: { reminders: reminder }
      remind: { task: notify, label: Remind the manager }
      overdue: { wait: { for: "input.deadline == null ? '7d' : input.deadline" } }
      escalate: { choice: The manager has not answered. Approve the request?, lane: Director }
      by_manager:
        eval: { outcome: "{'approved': answer.approved, 'by': 'manager', 'reminders': vars.reminders}" }
      approved:
        eval: { outcome: "{'approved': true, 'by': 'director', 'reminders': vars.reminders}" }
      rejected:
        eval: { outcome: "{'approved': false, 'by': 'director', 'reminders': vars.reminders}" }
    regions:
      waiting: [answer, pause, count, remind, overdue]
    edges:
      - request -> ask.request
      - ask -> race
      - race -> answer
      - race -> again
      - race -> overdue
      - again -> pause
      - pause -> count
      - count.request -> remind.request
      - count.reminder -> remind.reminder
      - remind -> again
      - { from: answer.signal, to: by_manager.answer, interrupts: waiting }
      - { from: overdue, to: escalate, interrupts: waiting }
      - escalate -> approved [approve]
      - escalate -> rejected [reject]
      - by_manager.outcome -> outcome
      - approved.outcome -> outcome
      - rejected.outcome -> outcome
