//! Gives a scenario its thread and its virtual time.

use std::{mem, panic::resume_unwind, sync::Arc, thread, time::Duration};

use advm_runtime::InstanceId;
use tokio::{runtime::Runtime, task::LocalSet, time::sleep};

use crate::{
    report::Report,
    scenario::{play, set_up},
    store::tables::Tables,
    world::{logs, state::World},
};

/// As the product's threads have it.
const STACK_BYTES: usize = 16 << 20;

/// The same seed gives the same report. Without `has_faults`, nothing goes wrong.
pub fn run(seed: u64, has_faults: bool) -> Report {
    // Thread-local state would otherwise carry over from one run to the next.
    let thread = thread::Builder::new().name(format!("seed {seed}")).stack_size(STACK_BYTES);
    let run = move || LocalSet::new().block_on(&runtime(seed), run_here(seed, has_faults));
    let thread = thread.spawn(run).expect("a run needs a thread");
    thread.join().unwrap_or_else(|panic| resume_unwind(panic))
}

async fn run_here(seed: u64, has_faults: bool) -> Report {
    let world = World::new(seed);
    let _logs = logs::capture(&world);
    let context = set_up(&world);
    tokio::select! {
        biased;
        () = until_breach(&world) => {}
        () = play(&context, has_faults) => {}
    }
    let roots = context.server.read(|tables: &Tables| {
        let root = |id: &InstanceId| (id.to_string(), tables.root_of(id).to_string());
        tables.instances.keys().map(root).collect()
    });
    let timeline = mem::take(&mut *world.timeline.lock());
    let culprit = timeline.breaches.first().and_then(|breach| breach.instance.as_deref());
    let history = context.server.read(|tables| {
        let chunks = tables.history.iter().filter(|((id, _), _)| Some(id.as_str()) == culprit);
        chunks.map(|(_, lines)| lines.as_str()).collect()
    });
    Report {
        history,
        seed,
        digest: timeline.digest(),
        faults: timeline.faults,
        virtual_time: world.elapsed(),
        breaches: timeline.breaches,
        model: context.catalog.source.clone(),
        timeline: timeline.lines,
        roots,
    }
}

async fn until_breach(world: &Arc<World>) {
    while world.timeline.lock().breaches.is_empty() {
        sleep(Duration::from_millis(100)).await;
    }
}

/// Time stands still while anything can run, and then jumps to the next deadline.
#[cfg(tokio_unstable)]
fn runtime(seed: u64) -> Runtime {
    let mut builder = tokio::runtime::Builder::new_current_thread();
    builder.rng_seed(tokio::runtime::RngSeed::from_bytes(&seed.to_le_bytes()));
    builder.enable_time().start_paused(true).build().expect("it needs nothing of the system")
}

#[cfg(not(tokio_unstable))]
fn runtime(_: u64) -> Runtime {
    panic!(
        "RUSTFLAGS hides `.cargo/config.toml`: add `--cfg tokio_unstable` to it, so that runs repeat"
    )
}
