//! Which of a task's results has counted.

use advm_runtime::{EventKind, Status};
use advm_store::records::task::TaskKey;

use crate::{
    checks::evidence::{Evidence, Story, number, time_of},
    models::{block::MODULUS, catalog::Role},
    users::ledger::Attempts,
    world::{clock::true_time, promise::Promise::*},
};

/// The one that counted was sent for that task, was not refused, and came before any was acknowledged.
pub fn check_counted_results(evidence: &Evidence<'_>, story: &Story) {
    let id = &story.state.id;
    let ledger = evidence.context.ledger.lock();
    for kind in story.kinds() {
        let EventKind::ActionFinished { action, serial, outputs, .. } = kind else { continue };
        let is_task = evidence.context.catalog.roles.get(&**action) == Some(&Role::Task);
        let Some(y) = number(outputs, "y").filter(|_| is_task) else { continue };
        let stamp = y / MODULUS;
        let result = ledger.results.get(stamp as usize);
        let result = result.filter(|it| it.instance == *id && serial_of(&it.task) == Some(*serial));
        let Some(result) = result else {
            let evidence_text = format!("{action} has the stamp {stamp}, which is another task's");
            evidence.require(false, OneResult, id, || evidence_text);
            continue;
        };
        evidence.require(result.attempts.may_have_effect(), RefusalChangesNothing, id, || {
            format!("the stamp {stamp} was refused, and has counted")
        });
        let done = ledger.tasks_done.get(&result.task);
        evidence.require(
            done.is_none_or(|done| result.attempts.first_sent <= *done),
            OneResult,
            id,
            || format!("the stamp {stamp} has counted, although an earlier one was acknowledged"),
        );
    }
}

/// A result that waits in a paused or failed instance, or behind a timer that is due, is dropped if a
/// region cancels its action first, or if the instance ends without waiting for that action.
pub fn check_acknowledged_results(evidence: &Evidence<'_>) {
    let ledger = evidence.context.ledger.lock();
    for result in
        ledger.results.iter().filter(|it| it.is_awaited && it.attempts.first_done.is_some())
    {
        let Some(story) = evidence.whole_story(&result.instance) else { continue };
        let task = serial_of(&result.task);
        let has_ended = story.kinds().any(|kind| match kind {
            EventKind::ActionFinished { serial, .. }
            | EventKind::ActionCancelled { serial, region: Some(_), .. } => Some(*serial) == task,
            _ => false,
        });
        let has_stood_still = story.kinds().any(|kind| {
            matches!(kind, EventKind::StatusChanged { status: Status::Paused | Status::Failed, .. })
        });
        let is_element = story.kinds().any(|kind| {
            matches!(kind, EventKind::ActionStarted { serial, element: Some(_), .. } if Some(*serial) == task)
        });
        let has_waited =
            has_stood_still || ended_by_timer_during(evidence, story, &result.attempts);
        let was_cut_short = story.state.status == Status::Terminated || (has_waited && !is_element);
        evidence.require(has_ended || was_cut_short, AnswerIsStored, &result.instance, || {
            format!("a result of {} was acknowledged, and none has counted", result.task)
        });
    }
}

/// Whether a timer fired in the instance's last turn, and that was while the request was under way.
fn ended_by_timer_during(evidence: &Evidence<'_>, story: &Story, request: &Attempts) -> bool {
    let Some(end) = story.events.last().map(time_of) else { return false };
    let mut last_turn = story.events.iter().filter(|event| time_of(event) == end);
    let has_timer = last_turn.any(|event| {
        let EventKind::ActionFinished { action, .. } = &event.kind else { return false };
        matches!(evidence.context.catalog.roles.get(&**action), Some(Role::Wait(_)))
    });
    let is_during = request.first_done.is_some_and(|done| {
        (true_time(request.first_sent) - evidence.skew..=true_time(done) + evidence.skew)
            .contains(&end)
    });
    story.state.status == Status::Completed && has_timer && is_during
}

fn serial_of(task: &str) -> Option<u64> {
    task.parse::<TaskKey>().ok().map(|key| key.execution.serial)
}
