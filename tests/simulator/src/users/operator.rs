//! An operator who looks at the list of instances now and then, and gets them going again.
//!
//! Retry and resume go only to the top of a call tree, since they must reach the rest by themselves.

use std::{cell::RefCell, collections::BTreeSet, rc::Rc};

use advm_runtime::{InstanceId, Status};
use advm_store::records::instance::{InstanceRecord, UNREADABLE_RECORD};
use tokio::task::spawn_local;

use crate::{
    store::tables::Tables,
    users::{
        commands::{Steering, steer, terminate},
        context::Context,
    },
};

#[derive(Clone, Copy)]
enum Remedy {
    Steer(Steering),
    Terminate,
}

/// Never ends.
pub async fn operate(context: Rc<Context>) {
    let attended = Rc::new(RefCell::new(BTreeSet::<InstanceId>::new()));
    loop {
        context.world.pause(500..=1500).await;
        let unsettled = context.server.read(Tables::unsettled);
        let remedies = unsettled.into_iter().filter_map(|id| Some((remedy(&context, &id)?, id)));
        let ended = context.server.read(ended_with_tasks_set_aside).into_iter();
        for (remedy, id) in remedies.chain(ended.map(|id| (Remedy::Steer(Steering::Retry), id))) {
            if !attended.borrow_mut().insert(id.clone()) {
                continue;
            }
            let context = context.clone();
            let attended = attended.clone();
            spawn_local(async move {
                match remedy {
                    Remedy::Steer(steering) => steer(&context, &id, steering).await,
                    Remedy::Terminate => terminate(&context, &id).await,
                };
                attended.borrow_mut().remove(&id);
            });
        }
    }
}

fn remedy(context: &Context, id: &InstanceId) -> Option<Remedy> {
    let record = context.server.read(|tables| tables.record(id))?;
    let has_lost_child = record
        .own
        .error
        .as_ref()
        .is_some_and(|fault| fault.code == UNREADABLE_RECORD && fault.node.is_some());
    if context.has_lost_rows(id) || has_lost_child {
        return Some(Remedy::Terminate);
    }
    let is_listed_as_failed =
        context.server.read(|tables| tables.instances[id].status == Status::Failed);
    let is_set_aside =
        record.is_set_aside() || (is_listed_as_failed && record.status() != Status::Failed);
    if record.ended.is_some() {
        return None;
    }
    if is_set_aside {
        return Some(Remedy::Steer(Steering::Retry));
    }
    if !context.server.read(|tables| is_top(tables, &record)) {
        return None;
    }
    // A client's pause may have come after its resume.
    if record.status() == Status::Paused && !context.world.has_faults() {
        return Some(Remedy::Steer(Steering::Resume));
    }
    let has_failed = record.outcome().is_some_and(|outcome| outcome.status == Status::Failed);
    has_failed.then_some(Remedy::Steer(Steering::Retry))
}

/// An operator finds these in the log.
fn ended_with_tasks_set_aside(tables: &Tables) -> Vec<InstanceId> {
    let set_aside = tables.tasks.iter().filter(|(_, row)| {
        row.is_open && !row.is_held_locally && row.ready_as.is_none() && row.wake.is_none()
    });
    let instances = set_aside.map(|(key, _)| key.instance.clone());
    instances.filter(|id| tables.instances.get(id).is_some_and(|row| row.has_ended)).collect()
}

fn is_top(tables: &Tables, record: &InstanceRecord) -> bool {
    record.caller.as_ref().is_none_or(|caller| {
        !caller.awaits || (caller.detached && tables.instances[&caller.instance].has_ended)
    })
}
