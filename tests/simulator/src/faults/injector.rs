//! Draws faults, and has them happen.

use std::time::Duration;

use advm_store::time::Time;
use futures_util::{StreamExt, stream::FuturesUnordered};
use tokio::time::{Instant, sleep};

use crate::{
    faults::damage::damage_a_row,
    host::machine::{Machine, Running},
    store::wire::{Mishap, StatementKind},
    users::context::Context,
    world::{fault::Fault, state::World},
};

/// Each with how often it comes, and whether it needs a database that is reached over a network.
const FAULTS: [(Fault, u64, bool); 16] = [
    (Fault::Crash, 4, false),
    (Fault::PowerLoss, 2, false),
    (Fault::Restart, 2, false),
    (Fault::Freeze, 3, false),
    (Fault::ThreadStall, 6, false),
    (Fault::CutOff, 2, true),
    (Fault::StatementFails, 10, false),
    (Fault::StatementHangs, 10, false),
    (Fault::ConnectionBreaks, 5, true),
    (Fault::StatementAnswerLost, 15, true),
    (Fault::NotificationsLost, 3, true),
    (Fault::NotificationsLate, 3, true),
    (Fault::NotificationsRepeated, 3, true),
    (Fault::ClockJump, 8, false),
    (Fault::DatabaseFailover, 1, true),
    (Fault::DamagedRecord, 4, false),
];

/// Begins faults for `period`, and returns when the last is over. No clock gets further from the true
/// time than `skew`.
pub async fn inject_faults(context: &Context, period: Duration, skew: Time) {
    let world = &context.world;
    let is_cluster = context.network.machines.iter().any(|machine| machine.settings.is_cluster);
    // Runs that leave some kinds out, and have more of others, reach more states than runs that are alike.
    let mut lots = vec![Fault::ThreadStall];
    for (fault, weight, needs_network) in FAULTS {
        if (is_cluster || !needs_network) && (fault != Fault::ClockJump || skew > 0) {
            lots.extend((0..weight * world.one_of([0, 1, 1, 3])).map(|_| fault));
        }
    }
    let longest_pause = world.one_of([400, 700, 1000]);

    let end = Instant::now() + period;
    let mut under_way = FuturesUnordered::new();
    while Instant::now() < end {
        under_way.extend(world.pick(&lots).map(|fault| inject(context, *fault, skew)));
        let drive = async {
            while under_way.next().await.is_some() {}
            std::future::pending::<()>().await;
        };
        _ = tokio::time::timeout(world.millis(0..=longest_pause), drive).await;
    }
    world.set_faults(false);
    while under_way.next().await.is_some() {}
}

/// Returns when the fault is over.
async fn inject(context: &Context, fault: Fault, skew: Time) {
    let world = &context.world;
    let Some(machine) = world.pick(&context.network.machines) else { return };
    let length = some_length(world);
    match (fault, machine.running()) {
        (Fault::DatabaseFailover, _) => context.server.fail_over(length).await,
        (Fault::DamagedRecord, _) => damage_a_row(context).await,
        (Fault::ClockJump, _) => {
            let offset = world.number(0..=2 * skew.cast_unsigned()).cast_signed() - skew;
            let (name, clock) = match machine.settings.is_cluster && world.one_in(5) {
                true => ("the database", &context.server.clock),
                false => (&*machine.settings.name, &machine.clock),
            };
            world.note_fault(fault, format!("{name} is {} ms ahead", offset / 1000));
            clock.set_offset(offset);
        }
        (_, Some(running)) => {
            strike_node(world, machine, &running, fault, length);
            sleep(length).await;
        }
        (_, None) => {}
    }
}

fn strike_node(
    world: &World,
    machine: &Machine,
    running: &Running,
    fault: Fault,
    length: Duration,
) {
    use StatementKind::{Commit, Exchange, Handover, Read, Renewal};
    let Running { process, wire, stop, .. } = running;
    let statement = match machine.settings.is_cluster {
        true => world.one_of([Commit, Commit, Commit, Read, Read, Renewal, Exchange, Handover]),
        false => world.one_of([Commit, Commit, Commit, Read, Read, Handover]),
    };
    match fault {
        Fault::Crash | Fault::PowerLoss => {
            machine.downtime.set(length);
            process.kill(fault, world.number(0..=200));
        }
        Fault::Restart => {
            world.note_fault(fault, &machine.settings.name);
            machine.downtime.set(length);
            stop.notify_one();
        }
        Fault::Freeze => process.freeze(length),
        Fault::ThreadStall => process.stall_a_thread(length),
        Fault::CutOff => wire.cut(length),
        Fault::StatementFails => wire.plan_mishap(statement, Mishap::Fails),
        Fault::StatementHangs => {
            let hang = world.one_of([Mishap::HangsBefore(length), Mishap::HangsAfter(length)]);
            wire.plan_mishap(statement, hang);
        }
        Fault::ConnectionBreaks => wire.plan_mishap(statement, Mishap::BreaksBefore),
        Fault::StatementAnswerLost => {
            // The statement is sent again once, so only a second loss leaves its sender in doubt.
            for _ in 0..world.number(1..=2) {
                wire.plan_mishap(statement, Mishap::BreaksAfter);
            }
        }
        _ => wire.disturb_notifications(fault, length * 2),
    }
}

/// Most are shorter than a lease. Some are longer, and a few outlast every timeout of a node.
fn some_length(world: &World) -> Duration {
    match world.number(1..=100) {
        1..=60 => world.millis(2..=300),
        61..=85 => world.millis(300..=2000),
        86..=97 => world.millis(2000..=7000),
        _ => world.millis(7000..=13_000),
    }
}
