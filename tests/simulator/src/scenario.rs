//! The course of one run: set-up, faults, calm, and checks.

use std::{rc::Rc, sync::Arc, time::Duration};

use advm_runtime::{InstanceId, Status};
use advm_store::time::Time;
use parking_lot::Mutex;
use serde_json::json;
use tokio::{
    task::spawn_local,
    time::{Instant, sleep, timeout},
};

use crate::{
    checks::{
        check_all,
        evidence::Evidence,
        leftovers::{Finding, rows_of_the_past, snapshots_and_journal, unfinished_work},
    },
    faults::injector::inject_faults,
    host::{
        machine::{Machine, Settings},
        network::Network,
    },
    models::catalog::{Catalog, SINK},
    store::{server::Server, tables::Tables},
    users::{
        clients::{STUCK, run_clients},
        commands::{deploy, insist, start, terminate},
        context::Context,
        handlers::with_handler,
        ledger::Ledger,
        operator::operate,
        workers::work,
    },
    world::{promise::Promise, state::World},
};

/// Once the last fault is over, everything must end within this.
const TIME_TO_END: Duration = Duration::from_secs(180);
const TIME_TO_TIDY: Duration = Duration::from_secs(30);
const LOOK_PERIOD: Duration = Duration::from_millis(200);

/// Draws a cluster and its model, and starts the nodes.
pub fn set_up(world: &Arc<World>) -> Rc<Context> {
    let server = Server::new(world.clone());
    let ledger = Arc::<Mutex<Ledger>>::default();
    // 0 stands for one node with a store of its own.
    let members = world.one_of([0, 1, 2, 2, 3, 3, 4, 5]);
    let has_pool = members > 0 && world.one_in(2);
    let lease = Duration::from_secs(world.one_of([1, 3, 3]));
    let latency = world.one_of([1, 3, 10]);
    world.note(match members {
        0 => "one node has a store of its own".into(),
        _ => format!("{members} nodes share a database, with leases of {lease:?}"),
    });
    let machine = |index: usize| {
        let has_handler = index == 0 || world.one_in(2);
        let handler_needs = (world.clone(), ledger.clone());
        let settings = Settings {
            name: format!("n{index}").into(),
            pool: if has_pool && (index + 1 == members || world.one_in(5)) {
                "eu"
            } else {
                "default"
            },
            lease,
            is_cluster: members > 0,
            latency,
            configure: Box::new(move |builder| {
                let (world, ledger) = handler_needs.clone();
                if has_handler { with_handler(builder, world, ledger) } else { builder }
            }),
        };
        Machine::start(world.clone(), server.clone(), settings)
    };
    let machines = (0..members.max(1)).map(machine).collect();
    Rc::new(Context {
        world: world.clone(),
        network: Network::new(world.clone(), machines),
        catalog: Catalog::generate(world, has_pool),
        server,
        ledger,
    })
}

pub async fn play(context: &Rc<Context>, has_faults: bool) {
    let world = &context.world;
    let period = world.millis(15_000..=30_000);
    let skew: Time = world.one_of([0, 0, 200_000, 5_000_000]);
    if world.one_in(6) {
        spawn_local(hold_formats_back(context.clone(), period / 2));
    }
    deploy(context, 0).await;
    let sink = InstanceId::from(SINK);
    insist(context, &sink, async || start(context, &sink, "Sink", &json!({})).await).await;
    spawn_local(operate(context.clone()));
    for _ in 0..world.number(1..=3) {
        spawn_local(work(context.clone()));
    }
    let clients = {
        let context = context.clone();
        spawn_local(async move { run_clients(&context, period * 3 / 4).await })
    };
    if has_faults {
        world.set_faults(true);
        inject_faults(context, period, skew).await;
    }

    let never_ends = |id: &InstanceId| [SINK, STUCK].contains(&id.as_str());
    let still_going = |tables: &Tables| {
        let mut findings = unfinished_work(tables, never_ends);
        if findings.is_empty() && !(clients.is_finished() && context.network.is_quiet()) {
            findings.push((None, "a client still waits for an answer".into()));
        }
        findings
    };
    until_none(context, Promise::EverythingEnds, TIME_TO_END, still_going).await;
    if timeout(TIME_TO_END, end_and_check(context, skew)).await.is_err() {
        world.breach(Promise::EverythingEnds, None, "the last requests get no answer");
    }
    check_that_nothing_is_left(context).await;
}

/// As during a rolling upgrade, the nodes write the first release's formats for a while.
async fn hold_formats_back(context: Rc<Context>, length: Duration) {
    context.world.note("the cluster writes the first release's formats");
    context.server.execute(|data| data.members.has_older_node = true);
    sleep(length).await;
    context.server.execute(|data| data.members.has_older_node = false);
}

async fn end_and_check(context: &Context, skew: Time) {
    let is_not_stuck = |tables: &Tables| {
        let outcome = tables.record(&STUCK.into()).map(|record| record.own);
        let is_stuck =
            outcome.as_ref().is_some_and(|it| it.status == Status::Stuck && it.stuck.len() == 1);
        let finding =
            (Some(STUCK.into()), format!("it should be stuck with its token: {outcome:?}"));
        Vec::from_iter((!is_stuck).then_some(finding))
    };
    until_none(context, Promise::TokensAreKept, TIME_TO_TIDY, is_not_stuck).await;
    for id in [SINK, STUCK].map(InstanceId::from) {
        insist(context, &id, async || terminate(context, &id).await).await;
    }
    check_all(&Evidence::gather(context, skew).await);
}

async fn check_that_nothing_is_left(context: &Context) {
    let of_the_living = |tables: &Tables| {
        [unfinished_work(tables, |_| false), snapshots_and_journal(tables)].concat()
    };
    until_none(context, Promise::NothingIsLeft, TIME_TO_TIDY, of_the_living).await;
    // A worker that is late would then rightly be told that there is no such task.
    context.ledger.lock().is_closed = true;
    context.world.note("the nodes restart with a retention of 1 ms");
    for machine in &context.network.machines {
        machine.retention.set(Some(Duration::from_millis(1)));
        machine.clock.set_offset(TIME_TO_TIDY.as_micros() as Time);
        if let Some(running) = machine.running() {
            running.stop.notify_one();
        }
    }
    until_none(context, Promise::NothingIsLeft, TIME_TO_TIDY, rows_of_the_past).await;
}

/// What is still found after `limit` breaks the promise.
async fn until_none(
    context: &Context,
    promise: Promise,
    limit: Duration,
    find: impl Fn(&Tables) -> Vec<Finding>,
) {
    let deadline = Instant::now() + limit;
    loop {
        // This comes first, so that a run which has broken a promise is ended here.
        sleep(LOOK_PERIOD).await;
        let findings = context.server.read(&find);
        if findings.is_empty() {
            return;
        }
        if Instant::now() >= deadline {
            for (instance, evidence) in findings {
                context.world.breach(promise, instance.as_ref().map(InstanceId::as_str), evidence);
            }
            return std::future::pending().await;
        }
    }
}
