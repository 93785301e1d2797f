//! Compares what the cluster says at the end of a run with what its users were told along the way.

mod calls;
pub mod evidence;
mod instances;
pub mod leftovers;
mod retries;
mod signals;
mod tasks;
mod timers;

use crate::checks::evidence::Evidence;

pub fn check_all(evidence: &Evidence<'_>) {
    instances::check_starts(evidence);
    instances::check_outcomes(evidence);
    signals::check_client_signals(evidence);
    signals::check_sink(evidence);
    tasks::check_acknowledged_results(evidence);
    for story in evidence.stories.values() {
        instances::check_end(evidence, story);
        instances::check_damage(evidence, story);
        if story.is_whole {
            instances::check_history(evidence, story);
            instances::check_version(evidence, story);
            retries::check_retries(evidence, story);
            tasks::check_counted_results(evidence, story);
            calls::check_calls(evidence, story);
            timers::check_timers(evidence, story);
        }
    }
}
