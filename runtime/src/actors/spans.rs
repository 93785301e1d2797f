//! Gives a commit its spans, and its tasks and children their places in the trace.

use advm_store::records::trace::TaskTrace;

use crate::actors::state::AwakeInstance;

/// To be called before a turn's effects start, so that no span is shorter than its timer.
pub(super) fn trace_events(instance: &mut AwakeInstance) {
    let Some(recorder) = &mut instance.recorder else { return };
    let now = instance.host.settings().clock.now();
    for event in &instance.commit.events[instance.traced_events..] {
        recorder.follow(event, now);
    }
    instance.traced_events = instance.commit.events.len();
}

pub(super) fn trace_commit(instance: &mut AwakeInstance) {
    trace_events(instance);
    instance.traced_events = 0;
    let Some(trace) = &instance.record.trace else { return };
    let recorder = instance.recorder.as_ref();
    for task in &mut instance.commit.new_tasks {
        let recorded = recorder.map(|recorder| recorder.for_task(task.execution.serial));
        task.trace = Some(recorded.unwrap_or_else(|| TaskTrace::passed_on(trace)));
    }
    for child in &mut instance.commit.new_children {
        let call = recorder.zip(child.caller.as_ref());
        let recorded = call.map(|(recorder, caller)| recorder.for_child(caller.execution.serial));
        child.trace = Some(recorded.unwrap_or_else(|| trace.clone()));
    }
    let Some(recorder) = &mut instance.recorder else { return };
    let (spans, new_trace) = recorder.take();
    instance.commit.spans = spans;
    if new_trace.is_some() {
        instance.record_mut().trace = new_trace;
    }
}
