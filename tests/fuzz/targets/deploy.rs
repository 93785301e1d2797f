//! Deploys whatever loads, and dry-runs it.
//!
//! Nothing leaves the process: a dry run does no task's work, and only `advm-node`, which is not
//! linked, can perform an `http` action.

#![no_main]

use std::{sync::Arc, time::Duration};

use advm_fuzz::{
    literals::literals,
    mutate::mutate_text,
    seeds, staruml_sample, uml_samples,
    world::{World, simulate},
};
use advm_runtime::{Activity, Engine, Error, Event, Instance, Model};
use advm_store::{memory::MemoryStore, records::instance::UNREADABLE_RECORD};
use fastrand::Rng;
use libfuzzer_sys::{Corpus, fuzz_mutator, fuzz_target};
use serde_json::{Value as Json, json};
use tokio::{sync::watch, time::timeout};

/// A run is terminated after this many events. Its own limit of steps would take seconds to reach.
const MAX_EVENTS: usize = 500;
/// Of virtual time, which passes only while nothing can move.
const HANG_TIMEOUT: Duration = Duration::from_secs(60);

fuzz_target!(init: seeds::write_if_asked(models), |file: &[u8]| -> Corpus {
    let Ok(model) = Model::parse("input", file) else { return Corpus::Reject };
    let rng = Rng::with_seed(file.len() as u64);
    simulate(async |world| {
        timeout(HANG_TIMEOUT, deploy_and_run(world, &model, rng)).await.expect("the run hangs");
    });
    Corpus::Keep
});

fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    mutate_text(data, size, max_size, seed)
});

async fn deploy_and_run(world: Arc<World>, model: &Model, mut rng: Rng) {
    // On a durable store that keeps nothing idle, each turn begins from the last one's snapshot.
    let store = if rng.bool() { MemoryStore::durable(1) } else { MemoryStore::new(1) };
    let (counter, mut events) = watch::channel(0);
    let builder = Engine::builder().dry_run(rng.u64(..)).idle_after(Duration::ZERO);
    let builder = builder.on_event(move |_: &Event| counter.send_modify(|count| *count += 1));
    let engine = builder.simulated(world, Arc::new(store)).build().await.unwrap();
    engine.deploy(model).await.unwrap();

    let activities: Vec<_> = model.activities().collect();
    let activity = if rng.bool() { &activities[0] } else { rng.choice(&activities).unwrap() };
    assert!(activity.explain().starts_with("activity "));
    let instance = start(&engine, activity, &mut rng).await;
    tokio::select! {
        biased;
        outcome = instance.wait() => {
            let fault = outcome.unwrap().error;
            assert!(fault.as_ref().is_none_or(|it| it.code != UNREADABLE_RECORD), "{fault:?}");
        }
        _ = async { events.wait_for(|count| *count > MAX_EVENTS).await.map(drop) } => {}
    }
    assert!(instance.terminate().await.unwrap().status.has_ended());
    engine.shutdown().await;
}

/// Gives the inputs some values. If their types refuse those, they get a dry run's placeholders.
async fn start(engine: &Engine, activity: &Activity, rng: &mut Rng) -> Instance {
    let values = [json!(3), json!("a"), json!(true), json!([1, 2, 3]), json!({ "id": 1 })];
    let inputs = activity.plan().inputs.iter();
    let inputs = inputs.map(|input| (&*input.key, rng.choice(&values).unwrap().clone()));
    match engine.start(activity.name(), Json::from_iter(inputs)).await {
        Err(Error::BadInput(_)) => engine.start(activity.name(), ()).await.unwrap(),
        started => started.unwrap(),
    }
}

fn models() -> Vec<String> {
    let mut texts = seeds::native_models();
    texts.extend(seeds::texts(&["examples"], "puml"));
    texts.extend(literals("tests/suite"));
    texts.extend([uml_samples::calculator(), uml_samples::everything(), staruml_sample::project()]);
    texts.retain(|text| Model::parse("seed", text).is_ok());
    texts
}
