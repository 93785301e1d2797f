//! Clients. Each starts one instance, sends it its signals, meddles with it, and waits for its end.

use std::time::Duration;

use advm_runtime::{InstanceId, Migration};
use futures_util::future::join_all;
use serde_json::{Value as Json, json};
use tokio::time::sleep;

use crate::{
    models::{
        block::MODULUS,
        catalog::{FLOOD, SINK, heavy_text},
    },
    users::{
        commands::{
            Steering, deploy, insist, migrate, signal, start, start_without_id, steer, terminate,
            wait,
        },
        context::Context,
    },
};

pub const STUCK: &str = "stuck";

/// They begin within `period`, and this returns when all have heard of their instances' ends.
pub async fn run_clients(context: &Context, period: Duration) {
    let world = &context.world;
    let some_time = || sleep(world.millis(0..=period.as_millis() as u64));
    let generated = (0..world.number(8..=16)).map(async |number| {
        some_time().await;
        let Some(activity) = world.pick(context.catalog.roots()) else { return };
        run_client(context, format!("order-{number}").as_str().into(), &activity).await;
    });
    let generated = Vec::from_iter(generated);
    let fixed = |id: &'static str, activity: &'static str, inputs: Json| async move {
        some_time().await;
        let id = InstanceId::from(id);
        insist(context, &id, async || start(context, &id, activity, &inputs).await).await;
        id
    };
    tokio::join!(
        join_all(generated),
        fixed(STUCK, "Stuck", json!({ "x": 1 })),
        async { until_ended(context, &fixed("counter", "Counter", json!({ "x": 1 })).await).await },
        async { until_ended(context, &fixed("table", "Table", json!({ "x": 1 })).await).await },
        async {
            if world.one_in(12) {
                let inputs = json!({ "x": 1, "to": SINK, "notes": Vec::from_iter(0..FLOOD) });
                until_ended(context, &fixed("flood", "Flood", inputs).await).await;
            }
        },
        async {
            if world.one_in(4) {
                let inputs = json!({ "x": 1, "text": heavy_text() });
                until_ended(context, &fixed("heavy", "Heavy", inputs).await).await;
            }
        },
        async {
            some_time().await;
            signal(context, &SINK.into(), "open").await;
        },
        async {
            sleep(period / 4).await;
            deploy(context, 1).await;
        },
    );
}

async fn run_client(context: &Context, id: InstanceId, activity: &str) {
    let world = &context.world;
    let x = world.number(0..=MODULUS.cast_unsigned() - 1).cast_signed();
    let inputs = json!({ "x": x });
    let signals = context.catalog.walk(activity, x).unwrap_or_default().signals;
    // An instance that its client never hears of must not need a signal.
    let may_be_abandoned = signals.is_empty();
    let id = match world.number(1..=4) {
        1 if may_be_abandoned => start_without_id(context, activity, inputs).await,
        2 if may_be_abandoned => start(context, &id, activity, &inputs).await.then_some(id),
        _ => {
            insist(context, &id, async || start(context, &id, activity, &inputs).await).await;
            Some(id)
        }
    };
    let Some(id) = id else { return };
    let signalling = signals.iter().map(async |name| {
        world.pause(0..=5000).await;
        signal(context, &id, name).await;
    });
    let meddling = (0..world.number(0..=3)).map(async |_| {
        world.pause(0..=4000).await;
        meddle(context, &id).await;
    });
    let signalling = Vec::from_iter(signalling);
    let meddling = Vec::from_iter(meddling);
    tokio::join!(join_all(signalling), join_all(meddling), until_ended(context, &id));
}

async fn meddle(context: &Context, root: &InstanceId) {
    let world = &context.world;
    let tree = context.server.read(|tables| {
        Vec::from_iter(tables.unsettled().into_iter().filter(|id| tables.root_of(id) == *root))
    });
    let any = &world.pick(tree).unwrap_or_else(|| root.clone());
    match world.number(1..=10) {
        1 => insist(context, root, async || terminate(context, root).await).await,
        2 => insist(context, any, async || terminate(context, any).await).await,
        3..=5 => {
            insist(context, root, async || steer(context, root, Steering::Pause).await).await;
            world.pause(0..=2000).await;
            insist(context, root, async || steer(context, root, Steering::Resume).await).await;
        }
        6 => _ = steer(context, root, Steering::Retry).await,
        _ => {
            let mut migration = Migration::default();
            migration.dry_run = world.one_in(6);
            if world.one_in(6) {
                migration.mapping.insert("nothing".into(), "nowhere".into());
            }
            if context.ledger.lock().versions.len() > 1 {
                insist(context, any, async || migrate(context, any, migration.clone()).await).await;
            }
        }
    }
}

async fn until_ended(context: &Context, id: &InstanceId) {
    while !wait(context, id).await {
        context.world.pause(200..=1000).await;
    }
}
