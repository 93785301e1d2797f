//! A run's signals: those given by `--signal`, and what happens when one is missing.

use std::collections::{BTreeMap, HashSet, VecDeque};

use advm_runtime::{Activity, Engine, Error, Instance, Outcome, Status, Value};

use super::recorder::Recorder;
use crate::cli::{input, problems::Problem};

/// The payloads not yet sent, by name.
pub(super) struct Signals(BTreeMap<String, VecDeque<Value>>);

impl Signals {
    pub fn read(arguments: &[String], activity: &Activity) -> Result<Self, Problem> {
        let accepted = activity.signals();
        let mut signals: BTreeMap<_, VecDeque<_>> = BTreeMap::new();
        for argument in arguments {
            let (name, payload) = argument
                .split_once('=')
                .map_or((&**argument, None), |(name, payload)| (name, Some(payload)));
            if !accepted.contains(&name) {
                let help = match accepted.as_slice() {
                    [] => "this run has no `accept`".to_owned(),
                    names => format!("its signals are: {}", names.join(", ")),
                };
                return Err(Problem::error(
                    "bad_signal",
                    format!("nothing accepts the signal `{name}`"),
                    help,
                ));
            }
            signals.entry(name.to_owned()).or_default().push_back(input::payload(payload)?);
        }
        Ok(Self(signals))
    }

    /// Gives each `accept` that starts, wherever in the call tree, the next signal of its name.
    /// Resolves when nothing more can happen.
    pub async fn send_until_idle(
        mut self,
        engine: &Engine,
        recorder: &Recorder,
    ) -> Result<(), Error> {
        let mut is_idle = false;
        loop {
            let wanted = |name: &str| self.0.get(name).is_some_and(|left| !left.is_empty());
            if let Some((instance, name)) = recorder.next_listener(wanted) {
                let payloads = self.0.entry(name.to_string()).or_default();
                let sent = async {
                    engine.instance(&instance).await?.signal(&name, payloads.front()).await
                };
                match sent.await {
                    Ok(_) => _ = payloads.pop_front(),
                    Err(Error::InstanceEnded(_) | Error::UnknownInstance(_)) => {}
                    Err(error) => return Err(error),
                }
                is_idle = false;
            } else if is_idle {
                self.warn_of_unsent();
                return Ok(());
            } else {
                let any_left = self.0.values().any(|left| !left.is_empty());
                tokio::select! {
                    () = recorder.listener_started(), if any_left => {}
                    () = engine.idle() => is_idle = true,
                }
            }
        }
    }

    fn warn_of_unsent(&self) {
        for (name, left) in self.0.iter().filter(|(_, left)| !left.is_empty()) {
            let message = match left.len() {
                1 => format!("a signal `{name}` was not sent: no `accept` waited for it"),
                count => {
                    format!("{count} signals `{name}` were not sent: no `accept` waited for them")
                }
            };
            let help = "each `--signal` goes to one `accept` that the run reaches";
            Problem::warning("no_accept", message, help).show();
        }
    }
}

/// Only this process could send a signal, so a run that still waits for one is stuck.
pub(super) async fn outcome_when_idle(
    engine: &Engine,
    root: &Instance,
    recorder: &Recorder,
) -> Result<Outcome, Error> {
    let (mut places, stuck) = recorder.waiting();
    if places.is_empty() || root.state().await?.status != Status::Running {
        return root.wait().await;
    }
    for id in stuck {
        places.extend(engine.instance(&id).await?.state().await?.stuck);
    }
    let mut listed = HashSet::new();
    places.retain(|at| listed.insert((at.activity.clone(), at.node.clone())));
    recorder.stop_steps();
    let mut outcome = root.terminate().await?;
    outcome.status = Status::Stuck;
    outcome.stuck = places;
    Ok(outcome)
}
