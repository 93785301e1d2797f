"""The bugs that `plant.py` plants. In an edit's new text, `BUG` is true while that bug is switched on."""

from dataclasses import dataclass

ACTORS = "runtime/src/actors"
PARTITION = "runtime/src/partition"
CLUSTER = "runtime/crates/store/src/cluster"


@dataclass(frozen=True)
class Edit:
    file: str
    old: str
    new: str


def only_without_bug(file: str, statement: str) -> Edit:
    return Edit(file, statement, f"if !BUG {{ {statement} }}")


def before(file: str, anchor: str, statements: str) -> Edit:
    return Edit(file, anchor, f"if BUG {{ {statements} }}\n{anchor}")


def false_with_bug(file: str, condition: str) -> Edit:
    return Edit(file, condition, f"!BUG && {condition}")


BUGS: dict[str, list[Edit]] = {
    "skip-the-fence": [
        before(
            "tests/simulator/src/store/members.rs",
            "let Some(count) = self.fences.get_mut(",
            "if !has_lease { return Ok(true); }",
        )
    ],
    "answer-before-the-commit": [
        before(
            f"{PARTITION}/commit.rs",
            "let answers = commit.answers.into_iter()",
            "commit.answers.drain(..).for_each(|(reply, answer)| reply.send(Ok(answer)));",
        )
    ],
    "hand-out-a-task-before-the-commit": [
        Edit(f"{PARTITION}/dispatch.rs", "if taken.is_empty() {", "if BUG || taken.is_empty() {")
    ],
    "acknowledge-a-failed-commit": [
        Edit(
            f"{PARTITION}/committer.rs",
            "answer.send(Err(error.clone()));",
            "answer.send(if BUG { Ok(()) } else { Err(error.clone()) });",
        )
    ],
    "refuse-a-request-that-was-stored": [
        Edit(
            f"{PARTITION}/effects.rs",
            "answer.send(Ok(()));",
            """let is_refused = BUG && partition.state.stored % 16 == 0;
            answer.send(if is_refused { Err(crate::Error::Overloaded(String::new())) } else { Ok(()) });""",
        )
    ],
    "keep-the-lease-after-a-failed-commit": [
        Edit(
            f"{CLUSTER}/store.rs",
            "self.link.give_up();",
            "if !BUG || self.review() == Review::LeaseIsLost { self.link.give_up(); }",
        )
    ],
    "drop-an-outbox-row": [
        before(
            f"{PARTITION}/outbox.rs",
            "transaction.batch.new_messages.push(",
            "if due == Due::HandedOver { return; }",
        )
    ],
    "skip-the-journal-of-a-dead-node": [
        Edit(f"{CLUSTER}/recovery.rs", "replay(rows)?", "replay(if BUG { Vec::new() } else { rows })?")
    ],
    "trim-the-journal-too-far": [
        Edit(
            f"{PARTITION}/checkpoint.rs",
            "batch.journal_start = Some(start);",
            "batch.journal_start = Some(start + i64::from(BUG));",
        )
    ],
    "deliver-a-childs-result-twice": [
        Edit(
            f"{ACTORS}/supervision.rs",
            "instance.children.remove(call);",
            """if BUG && let Some(interpreter) = &instance.interpreter {
                let next = interpreter.elements.awaited().into_iter().find(|it| it.node == call.node && *it != call);
                if let Some(next) = next { instance.complete(next, completion.clone()); }
            }
            instance.children.remove(call);""",
        )
    ],
    "start-a-child-twice": [
        before(
            f"{ACTORS}/effects.rs",
            "instance.commit.new_children.push(child);",
            """let mut twin = child.clone();
            twin.id = child_id(instance, placement);
            twin.caller = twin.caller.map(|caller| Caller { awaits: false, detached: true, ..caller });
            instance.send(twin.id.clone(), Payload::Continue);
            instance.commit.new_children.push(twin);""",
        )
    ],
    "forget-the-tasks-of-lost-handlers": [
        false_with_bug(f"{PARTITION}/tasks.rs", "cached.tasks.get(&execution).is_some_and(is_lost)")
    ],
    "fire-a-timer-early": [
        Edit(
            f"{ACTORS}/effects.rs",
            "let due = after(now, deadline.remaining(system_time(now)));",
            "let due = after(now, deadline.remaining(system_time(now))) - if BUG { 4000 } else { 0 };",
        )
    ],
    "let-a-signal-overtake-a-timer": [
        only_without_bug(f"{PARTITION}/loading.rs", "deliver_due_timers(state, cached);"),
        before(
            f"{PARTITION}/loading.rs",
            "if cached.damage.is_some() && cached.actor.is_none() {",
            "deliver_due_timers(state, cached);",
        ),
        false_with_bug(f"{PARTITION}/delivery.rs", "!item.is_terminate()"),
    ],
    "count-a-repeated-signal-twice": [
        Edit(
            "runtime/src/engine/instance.rs",
            "let key = SignalKey::of(&[name, key]);",
            """let random = BUG.then(|| self.engine.shared().settings.environment.new_id());
            let key = SignalKey::of(&[name, random.as_ref().map_or(key, |it| it.as_str())]);""",
        )
    ],
    "drop-a-signal-that-has-no-room": [
        false_with_bug(f"{ACTORS}/signals.rs", "admission == Some(Admission::NoRoom)")
    ],
    "report-an-end-before-the-children-end": [
        Edit(f"{ACTORS}/supervision.rs", "if children.is_empty() {", "if BUG || children.is_empty() {")
    ],
    "let-terminate-always-win": [
        before(
            "runtime/src/engine/instance.rs",
            "Ok(self.watch.until(|record| record.settled().is_some())",
            """self.watch.until(|record| record.settled().is_some()).await?;
            return Ok(Outcome::new(Status::Terminated, Default::default()));""",
        )
    ],
    "lose-the-tokens-of-a-stuck-instance": [
        false_with_bug(f"{ACTORS}/interpreter.rs", "status == Status::Stuck")
    ],
    "cancel-the-elements-beside-a-faulty-one": [
        before(
            "runtime/crates/vm/src/action/outcome.rs",
            "let Some(slot) = step.action.error_slot else {",
            """if let Some(expansion) = &mut node.executions.expansion {
                expansion.cancelled.extend(node.executions.open.values().filter_map(|it| it.element));
                cancel_elements(node, step);
            }""",
        )
    ],
    "let-a-dry-run-migrate": [
        Edit(f"{ACTORS}/migration.rs", "if migration.dry_run {", "if !BUG && migration.dry_run {")
    ],
    "blame-neighbours-for-a-damaged-record": [
        before(
            f"{PARTITION}/loading.rs",
            "for timer in timers {",
            "if !state.unreadable_records.is_empty() { damage.get_or_insert(String::new()); }",
        )
    ],
    "let-the-snapshot-grow": [
        before(
            f"{ACTORS}/turn.rs",
            "if let Some(recorder) = &mut instance.recorder {",
            """let page = instance.host.history_length(&instance.record.id) as u32 | 1 << 31;
            instance.commit.pages.push((page, [0; 8].into()));""",
        )
    ],
}

# The product had these, and the simulator found them. Some take a thousand runs, so they are tried only
# when they are named.
FOUND: dict[str, list[Edit]] = {
    "end-an-epoch-cleanly-after-a-failure": [
        Edit(
            f"{PARTITION}/thread.rs",
            "ended.send(Err(Error::Stopped))",
            "ended.send(if BUG && !self.shared.health.is_down() { Ok(()) } else { Err(Error::Stopped) })",
        )
    ],
    "spin-while-a-commit-is-under-way": [false_with_bug("runtime/src/local/polls.rs", "counts.is_empty()")],
    "hand-out-tasks-after-a-journal-gap": [
        Edit(
            f"{PARTITION}/loading.rs",
            "cached.pages.get(&JOURNAL_GAP) {",
            "cached.pages.get(&JOURNAL_GAP).filter(|_| !BUG) {",
        ),
        before(
            "runtime/src/snapshot/layout.rs",
            "match *number {",
            '''if *number == advm_store::records::page::JOURNAL_GAP {
                return Err(StoreError::Unreadable("a row of the journal".into()));
            }''',
        ),
    ],
    "forget-the-detached-tasks-of-a-mended-model": [
        only_without_bug(f"{ACTORS}/input.rs", "instance.commit.change.get_or_insert(Change::Restored);")
    ],
    "forget-the-tasks-of-a-mended-record": [
        only_without_bug(f"{PARTITION}/loading.rs", "restore_mended_record(state, cached);")
    ],
    "reorder-messages-after-a-mend": [
        false_with_bug(f"{PARTITION}/delivery.rs", "has_older && cached.damage.is_none()")
    ],
    "refuse-after-a-lost-answer": [
        Edit("runtime/src/cluster/member.rs", "if is_in_doubt {", "if !BUG && is_in_doubt {")
    ],
    "keep-the-handler-of-an-unreadable-task": [
        only_without_bug(
            f"{PARTITION}/loading.rs", "state.transaction.after.effects.push(Effect::StopHandler(key));"
        )
    ],
    "wait-for-an-unreadable-report": [
        only_without_bug(f"{ACTORS}/turn.rs", "reload_children_if_in_doubt(instance);")
    ],
    "wait-for-a-child-without-a-record": [
        before(f"{ACTORS}/supervision.rs", "return fail_for_lost_child(instance, id);", "return;")
    ],
}
