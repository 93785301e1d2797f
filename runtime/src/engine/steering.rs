//! What a caller is told when a pause, resume or retry did nothing, or is not enough.
//!
//! Commands are safe to repeat, so one that finds nothing to do only gets a warning. It is refused if
//! the instance stands still and needs something else.

use advm_protocol::{InstanceState, Outcome, Status};

use crate::error::Error;

pub(super) fn review_pause(mut state: InstanceState) -> InstanceState {
    state.warning = has_ended(&state, "pause");
    state
}

/// `standstill` is why nothing in its call tree can go on, if that is so.
pub(super) fn review_resume(
    mut state: InstanceState,
    had_effect: bool,
    standstill: Option<&Outcome>,
) -> Result<InstanceState, Error> {
    let id = &state.id;
    state.warning = match (had_effect, standstill.and_then(|it| remedy(&state, it))) {
        (false, Some(remedy)) => {
            return Err(Error::WrongStatus(format!(
                "the instance `{id}` is not paused, but {remedy}"
            )));
        }
        (false, None) => has_ended(&state, "resume")
            .or_else(|| Some(format!("neither `{id}` nor a descendant of it was paused"))),
        (true, remedy) => remedy.map(|remedy| format!("the pause is over, but `{id}` {remedy}")),
    };
    Ok(state)
}

/// `standstill` is why nothing in its call tree could go on before, if that was so.
pub(super) fn review_retry(
    mut state: InstanceState,
    had_effect: bool,
    standstill: Option<&Outcome>,
) -> Result<InstanceState, Error> {
    let id = &state.id;
    let stuck = standstill.filter(|it| it.status == Status::Stuck);
    state.warning = match (had_effect, stuck.and_then(|it| remedy(&state, it))) {
        (false, Some(remedy)) => {
            return Err(Error::WrongStatus(format!(
                "the instance `{id}` has not failed, but {remedy}"
            )));
        }
        (false, None) if state.paused => {
            Some(format!("the instance `{id}` has not failed, but is paused: resume it"))
        }
        (false, None) => has_ended(&state, "retry")
            .or_else(|| Some(format!("neither `{id}` nor a descendant of it had failed"))),
        (true, _) => state
            .paused
            .then(|| format!("the instance `{id}` is paused, and goes on once it is resumed")),
    };
    Ok(state)
}

fn has_ended(state: &InstanceState, verb: &str) -> Option<String> {
    let InstanceState { id, status, .. } = state;
    status
        .has_ended()
        .then(|| format!("the instance `{id}` is {status}, so there is nothing to {verb}"))
}

/// The end of a sentence about the instance.
fn remedy(state: &InstanceState, standstill: &Outcome) -> Option<&'static str> {
    let is_own = state.status == standstill.status;
    match standstill.status {
        _ if state.status.has_ended() => None,
        Status::Failed if is_own => Some("has failed: retry it"),
        Status::Failed => Some("waits for a descendant that has failed: retry it"),
        Status::Stuck if is_own => Some("is stuck: migrate it to a mended model, or terminate it"),
        Status::Stuck => Some("waits for a descendant that is stuck: migrate or terminate that"),
        _ => None,
    }
}
