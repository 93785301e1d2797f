//! The paper's theorem (section VI): on its subset, push and pull engines give the same action
//! executions, with the same tokens, as UML's standard semantics of offers.

mod diagram;
mod generator;
mod offers;

use std::collections::BTreeMap;

use advm_runtime::{Engine, EventKind, Model, Status};
use serde_json::json;

use crate::support::{Bench, main_activity};

const ACTIVITIES: u64 = 4000;

#[tokio::test]
async fn the_actors_agree_with_the_standard_semantics() {
    let bench = Bench::new(Engine::builder(), &main_activity("", "", "")).await;
    let mut seen = BTreeMap::<&str, u64>::new();
    for seed in 0..ACTIVITIES {
        let generated = generator::generate(seed);
        let source = diagram::to_yaml(&generated.diagrams);
        // Strict loading proves that the activity lies in the paper's subset.
        let model = Model::loader()
            .strict(true)
            .parse("generated", &source)
            .unwrap_or_else(|error| panic!("{error}\n{source}"));
        bench.engine.deploy(&model).await.unwrap();
        let input = json!(seed % 97);

        let mut expected = Vec::new();
        let (completes, results) =
            offers::run(&generated.diagrams, 0, input.clone(), &mut expected);
        let outcome = bench.run(json!({ "x": input })).await;
        let started = bench.take_events().into_iter().filter_map(|event| match event.kind {
            EventKind::ActionStarted { action, inputs, .. } => {
                Some(format!("{}.{action} {inputs}", event.activity))
            }
            _ => None,
        });
        let mut actual: Vec<_> = started.collect();
        // One instance has one order, but different instances run in any.
        if generated.diagrams.len() > 1 {
            expected.sort();
            actual.sort();
        }
        let context = format!("seed {seed}, input {input}\n{source}");
        assert_eq!(actual, expected, "{context}");
        assert_eq!(
            outcome.status,
            if completes { Status::Completed } else { Status::Stuck },
            "{context}"
        );
        assert_eq!(json!(outcome.outputs), json!({ "y": results }), "{context}");

        let ending = if completes { "completed" } else { "stuck" };
        for feature in generated.features.into_iter().chain([ending]) {
            *seen.entry(feature).or_default() += 1;
        }
        *seen.entry("executions").or_default() += actual.len() as u64;
    }
    println!("{seen:#?}");
    for feature in generator::FEATURES.into_iter().chain(["completed", "stuck"]) {
        assert!(
            seen.get(feature).is_some_and(|count| *count >= 100),
            "too little of {feature}: {seen:?}"
        );
    }
}
