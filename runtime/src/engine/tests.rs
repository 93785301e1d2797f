//! What only a damaged plan can show. All else is tested from outside, in the package `advm-tests`.

use std::num::NonZero;

use advm_load::Model;
use advm_model::plan::{InputQueue, Plan, Target};
use advm_protocol::Status;

use crate::{engine::api::Engine, error::Error};

const MODEL: &str = "
activities:
  Broken: &body { nodes: { a: noop, b: noop }, edges: [a -> b] }
  Neighbour: *body
";

/// No model makes an actor panic, so these plans are damaged: the first for a node's actor, and the
/// second for the instance's own.
#[tokio::test]
async fn a_panic_in_an_actor_fails_that_instance_alone() {
    let damages: [fn(&mut Plan); 2] = [
        |plan| plan.edges[0].target = Target::Queue(InputQueue { node: 1, slot: 9 }),
        |plan| plan.starters.push(9),
    ];
    for damage in damages {
        let mut model = Model::parse("test", MODEL).unwrap();
        damage(model.first_plan_mut());
        // One thread, so that the neighbour shares it with the actor that panics.
        let engine = Engine::builder().threads(NonZero::<usize>::MIN).build().await.unwrap();
        engine.deploy(&model).await.unwrap();
        let starts = tokio::try_join!(engine.start("Broken", ()), engine.start("Neighbour", ()));
        let (broken, neighbour) = starts.unwrap();

        let fault = broken.wait().await.unwrap().error.unwrap();
        assert_eq!(fault.code, "panic");
        assert!(fault.message.contains("index out of bounds"), "{fault}");
        assert_eq!(neighbour.wait().await.unwrap().status, Status::Completed);
        assert!(matches!(broken.retry().await, Err(Error::WrongStatus(_))));
        assert_eq!(broken.terminate().await.unwrap().status, Status::Terminated);
    }
}
