//! Gives a commit its spans, and its tasks, children and signals their places in the trace.

use super::supervisor::Supervisor;
use crate::{Error, trace::TaskTrace};

impl Supervisor {
    /// Before a turn's effects are released, so that no span is shorter than its timer.
    pub(super) fn trace_events(&mut self) {
        let Some(recorder) = &mut self.recorder else { return };
        let now = self.services.desk().clock.now();
        self.events[self.traced_events..].iter().for_each(|event| recorder.follow(event, now));
        self.traced_events = self.events.len();
    }

    pub(super) fn trace_commit(&mut self) -> Result<(), Error> {
        self.trace_events();
        self.traced_events = 0;
        let Some(trace) = &self.record.trace else { return Ok(()) };
        let recorder = self.recorder.as_ref();
        for task in &mut self.commit.new_tasks {
            let recorded = recorder.map(|recorder| recorder.for_task(task.execution.serial));
            task.trace = Some(recorded.unwrap_or_else(|| TaskTrace::passed_on(trace)));
        }
        for child in &mut self.commit.new_children {
            let recorded = recorder
                .zip(child.caller.as_ref())
                .map(|(recorder, caller)| recorder.for_child(caller.execution.serial));
            child.trace = Some(recorded.unwrap_or_else(|| trace.clone()));
        }
        let Some(recorder) = &mut self.recorder else { return Ok(()) };
        if self.machine.is_some() && self.services.setup.is_durable() {
            self.commit.pages.extend(recorder.save()?);
        }
        let moved_to;
        (self.commit.spans, moved_to) = recorder.take();
        if moved_to.is_some() {
            self.record_mut().trace = moved_to;
        }
        Ok(())
    }
}
