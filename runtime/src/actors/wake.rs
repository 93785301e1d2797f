//! Makes an awake instance from its rows, or sets it aside if one of them can't be read.

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    rc::Rc,
    sync::Arc,
};

use advm_protocol::{EventKind, Fault};
use advm_store::records::{
    instance::{InstanceRecord, Report},
    page::{FIRST_TRACE, Page},
};
use advm_vm::TurnContext;

use crate::{
    actors::{
        elements::TurnSite,
        host::{Change, Commit, Host, Stored},
        interpreter::RestingInterpreter,
        state::AwakeInstance,
    },
    error::Error,
    panic::panic_message,
    snapshot::layout::SnapshotPages,
    trace::recorder::Recorder,
    version::ModelVersion,
};

/// `None` if there is no such instance.
pub(super) fn wake(host: Rc<dyn Host>, stored: Stored, site: TurnSite) -> Option<AwakeInstance> {
    let Stored { record, version, mut pages, children, damage } = stored;
    let record = record?;
    let trace_pages: Vec<_> = pages.extract_if(.., |(number, _)| *number >= FIRST_TRACE).collect();
    let mut instance = AwakeInstance {
        recorder: recorder(&*host, &record, version.as_deref(), &trace_pages),
        host,
        record,
        record_has_changed: false,
        interpreter: None,
        damage: None,
        pages: SnapshotPages::default(),
        children,
        commit: Commit::default(),
        traced_events: 0,
        cause: None,
        cascade_is_continuing: false,
        overflow_read: None,
    };
    if instance.record.ended.is_some() {
        return Some(instance);
    }
    let restored = match (damage, version) {
        (None, Some(version)) => restore_safely(&mut instance, version, &pages),
        (damage, _) => Err(damage.unwrap_or_default()),
    };
    match restored {
        Ok(interpreter) => go_on(&mut instance, interpreter, site),
        Err(cause) => set_aside(&mut instance, cause),
    }
    Some(instance)
}

fn recorder(
    host: &dyn Host,
    record: &InstanceRecord,
    version: Option<&ModelVersion>,
    pages: &[Page],
) -> Option<Box<Recorder>> {
    record.trace.as_ref()?;
    let label = version.and_then(|version| version.plan(&record.activity).ok()?.label.as_deref());
    let title = label.map_or(record.activity.clone(), Into::into);
    let settings = host.settings();
    Recorder::new(record, title, pages, settings.tracer.as_ref(), settings.environment.clone())
        .map(Box::new)
}

/// Damaged bytes may decode to numbers that no plan has, so a panic here counts as damage too.
fn restore_safely(
    instance: &mut AwakeInstance,
    version: Arc<ModelVersion>,
    pages: &[Page],
) -> Result<RestingInterpreter, String> {
    match catch_unwind(AssertUnwindSafe(|| restore(instance, version, pages))) {
        Ok(Ok(interpreter)) => Ok(interpreter),
        Ok(Err(Error::Damaged(cause))) => Err(cause),
        Ok(Err(error)) => Err(error.to_string()),
        Err(panic) => Err(format!("its snapshot: {}", panic_message(&*panic))),
    }
}

fn restore(
    instance: &mut AwakeInstance,
    version: Arc<ModelVersion>,
    pages: &[Page],
) -> Result<RestingInterpreter, Error> {
    let record = instance.record.clone();
    let place = version.place(&record.activity)?;
    let rng = record.dry_run.as_ref().map(|dry_run| dry_run.rng);
    let records_events = instance.host.settings().records_events() || instance.recorder.is_some();
    let mut context = TurnContext::new(rng, records_events);
    let mut snapshot = None;
    if !pages.is_empty() {
        let (stored_pages, stored_snapshot) = SnapshotPages::read(pages)?;
        instance.pages = stored_pages;
        snapshot = Some(stored_snapshot);
    }
    if instance.may_add_pages() {
        context.send_window = Some(instance.pages.signal_flow.sent.clone());
    }
    match snapshot {
        Some(snapshot) => {
            Ok(RestingInterpreter::restore(version, place, &record, context, snapshot)?)
        }
        None if has_begun(instance) => Err(Error::Damaged("its snapshot is missing".into())),
        None => {
            let caller = record.caller.as_ref().filter(|caller| caller.awaits);
            let parent = caller.map(|caller| caller.instance.clone());
            instance.commit.events.push(EventKind::started(parent, record.inputs.clone()));
            Ok(RestingInterpreter::new(version, place, &record, context))
        }
    }
}

/// Without this check, an instance that had lost its snapshot would do all its work again. Setting it
/// aside adds one event, also before its first turn.
fn has_begun(instance: &AwakeInstance) -> bool {
    instance.host.history_length(&instance.record.id) > u64::from(instance.record.is_set_aside())
}

fn go_on(instance: &mut AwakeInstance, resting: RestingInterpreter, site: TurnSite) {
    let interpreter = resting.start_here(site);
    // A fault that its call catches holds nothing up: the child's report of it is on its way.
    instance.children.retain_holds(|call, hold| {
        let is_caught = |fault: &Fault| interpreter.catches(call, fault);
        interpreter.awaits(call) && !hold.error.as_ref().is_some_and(is_caught)
    });
    instance.interpreter = Some(interpreter);
    if instance.record.is_set_aside() {
        instance.commit.change = Some(Change::Restored);
        instance.note_status();
    }
}

fn set_aside(instance: &mut AwakeInstance, cause: String) {
    instance.commit.change = Some(Change::SetAside(cause.clone()));
    if !instance.record.is_set_aside() {
        instance.report(Report::Nothing);
        instance.record_mut().set_aside(&cause);
        instance.note_new_outcome();
    }
    instance.damage = Some(cause);
}
