//! A snapshot, which is restored against an activity of the dump's model and then goes on.
//!
//! An input's first byte picks the activity. The parts after it are pages, each after four bytes of
//! its number.

use std::{collections::BTreeMap, sync::LazyLock};

use advm_fuzz::{dump, parts};
use advm_model::plan::Plan;
use advm_protocol::{Status, TraceContext, Value, Values, codec::encode};
use advm_runtime::{
    Model,
    fuzzing::{read_snapshot, rewrite_spans},
};
use advm_store::records::page::{FIRST_LARGE_VALUE, FIRST_TRACE, Page};
use advm_vm::{Completion, LargeValue, SignalKey, Solo};

const MAX_STEPS: u64 = 100;
/// How often all open executions are completed.
const ROUNDS: usize = 3;

static MODEL: LazyLock<Model> = LazyLock::new(dump::model);

pub fn check(input: &[u8]) {
    let Some((place, rest)) = input.split_first() else { return };
    let plan = &MODEL.program()[usize::from(*place) % MODEL.program().len()];
    let (span_pages, pages): (Vec<_>, Vec<_>) =
        split_pages(rest).into_iter().partition(|(number, _)| *number >= FIRST_TRACE);
    rewrite_spans(&span_pages).unwrap();

    let Ok(snapshot) = read_snapshot(&pages) else { return };
    snapshot.tokens(plan).for_each(drop);
    let Some(mut instance) = Solo::load(plan, &encode(&snapshot).unwrap()) else { return };
    go_on(&mut instance, plan);
    // Damage may show only now, so this restore may be refused. `deploy` asserts that a sound
    // instance's never is.
    Solo::load(plan, &instance.save().unwrap());
}

/// As a store gives them: sorted, and each number once.
fn split_pages(input: &[u8]) -> Vec<Page> {
    let pages = parts::split(input).into_iter().filter_map(|part| part.split_first_chunk());
    let pages = pages.map(|(number, bytes)| (u32::from_le_bytes(*number), bytes.into()));
    BTreeMap::from_iter(pages).into_iter().collect()
}

/// Gives the instance whatever it may be waiting for.
fn go_on(instance: &mut Solo, plan: &Plan) {
    let mut steps_left = MAX_STEPS;
    instance.activity.set_paused(false);
    let key = SignalKey::of(&["key"]);
    instance.activity.receive_signal("go".into(), Value::NULL, key, None, &mut instance.board);
    for _ in 0..ROUNDS {
        instance.activity.retry(plan, &instance.board);
        instance.settle(plan, &mut steps_left);
        for node in 0..plan.nodes.len() {
            if let Some(execution) = instance.execution_at(node) {
                instance.activity.receive(execution, Completion::Done(Values::default()));
            }
        }
    }
    instance.activity.outputs(plan);
    if instance.activity.status() == Status::Stuck {
        instance.resting(plan);
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let mut snapshots = dump::snapshots();
    snapshots[0].1.push(page_of_spans());
    // A small value stands in for the large one, which would not fit into an input.
    let mut with_value = dump::pages_of("large");
    with_value.push((FIRST_LARGE_VALUE, encode(&LargeValue::Value(Value::NULL)).unwrap().into()));
    snapshots.push(("Large".into(), with_value));
    let seed = |(activity, pages): (String, Vec<Page>)| {
        let place = MODEL.places_by_name()[&*activity] as u8;
        let pages = pages.iter().map(|(number, bytes)| [&number.to_le_bytes(), &**bytes].concat());
        [vec![place], parts::join(&Vec::from_iter(pages))].concat()
    };
    snapshots.into_iter().map(seed).collect()
}

/// The dump has no traces. Bincode writes these tuples as it does the runtime's private types.
fn page_of_spans() -> Page {
    let parent = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-01";
    let anchor = TraceContext::parse(parent, None).unwrap();
    let progress = (1_u32, Some((&anchor, 1_u64)), 0_i64);
    let span = (1_u64, &anchor, "work", Some("Work"), 0_i64, Some(0_usize), Some("{}"));
    (FIRST_TRACE, encode(&(Some(progress), vec![span])).unwrap().into())
}
