//! Runs the machine's parts as actix actors.
//!
//! Every activity instance, stable node and token engine is an actor with a mailbox. One instance's
//! actors share an arbiter, so they can tell when all are quiet by counting their letters.

mod arbiters;
mod children;
mod cluster;
mod crew;
mod effects;
mod errand;
mod handlers;
mod instance;
mod machine;
mod mail;
mod migration;
mod pages;
mod parts;
mod polls;
mod services;
mod signals;
mod spans;
mod supervisor;
mod watch;

use std::{any::Any, time::Duration};

pub(crate) use arbiters::Arbiters;
pub(crate) use cluster::Cluster;
pub(crate) use errand::Answer;
pub(crate) use mail::Request;
pub(crate) use pages::Pages;
pub(crate) use services::{Observer, Services, Setup};
pub(crate) use watch::Watch;

const PAUSE_AFTER_STORE_FAILURE: Duration = Duration::from_secs(1);

fn panic_message(panic: &(dyn Any + Send)) -> &str {
    let text = panic.downcast_ref::<&str>().copied();
    text.or_else(|| panic.downcast_ref::<String>().map(String::as_str)).unwrap_or("no message")
}

#[cfg(test)]
mod tests {
    use advm_protocol::Status;

    use crate::Engine;
    use advm_load::Model;
    use advm_model::plan::{InputQueue, Plan, Target};

    /// No model makes an actor panic, so these plans are damaged: the first for a node's actor, and
    /// the second for the instance's own.
    #[tokio::test]
    async fn a_panic_in_an_actor_fails_that_instance_alone() {
        let damages: [fn(&mut Plan); 2] = [
            |plan| plan.edges[0].target = Target::Queue(InputQueue { node: 1, slot: 9 }),
            |plan| plan.starters.push(9),
        ];
        for damage in damages {
            let source = "activities: { Broken: &body { nodes: { a: noop, b: noop }, edges: [a -> b] }, Neighbour: *body }";
            let mut model = Model::parse("test", source).unwrap();
            damage(model.first_plan_mut());
            let engine = Engine::builder().threads(1.try_into().unwrap()).build().await.unwrap();
            engine.deploy(&model).await.unwrap();
            let (broken, neighbour) =
                tokio::try_join!(engine.start("Broken", ()), engine.start("Neighbour", ()))
                    .unwrap();
            let fault = broken.wait().await.unwrap().error.unwrap();
            assert!(
                fault.code == "panic" && fault.message.contains("index out of bounds"),
                "{fault}"
            );
            assert_eq!(neighbour.wait().await.unwrap().status, Status::Completed);
            assert_eq!(broken.terminate().await.unwrap().status, Status::Terminated);
        }
    }
}
