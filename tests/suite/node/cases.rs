//! The conformance cases, through the HTTP API.

use std::fs;

use super::*;
use crate::conformance::{cases, compare};

pub async fn run_conformance_cases(api: &Api) {
    for (model, runs) in cases() {
        for run in runs.iter().filter(|run| run.get("rejected").is_none()) {
            println!("{}: {run}", model.display());
            let activity = api.deploy(&fs::read_to_string(&model).unwrap()).await["activities"][0]
                ["name"]
                .clone();
            let mut report = api
                .post(
                    "/v1/instances?wait=100s",
                    json!({ "activity": activity, "inputs": run["input"] }),
                )
                .await
                .ok();
            let (mut pending, mut trace) = (vec![report.clone()], Vec::new());
            while let Some(instance) = pending.pop() {
                let started = api
                    .history(&text(&instance["id"]))
                    .await
                    .into_iter()
                    .filter(|event| event["type"] == "action_started");
                trace.extend(started.map(
                    |event| json!({ "activity": instance["activity"], "action": event["action"] }),
                ));
                for child in instance["children"].as_array().unwrap() {
                    pending.push(api.wait(&text(child)).await);
                }
            }
            report["trace"] = trace.into();
            compare(&report, run);
        }
    }
}
