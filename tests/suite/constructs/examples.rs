//! The lifelike examples.

use std::fs;

use super::*;

fn example(name: &str) -> String {
    fs::read_to_string(project_path("examples").join(name)).unwrap()
}

#[tokio::test]
async fn an_approval_reminds_and_then_escalates() {
    let builder = Engine::builder()
        .dry_run(3)
        .handler("Approval.escalate", |_: Json| async { Ok(json!({ "choice": "approve" })) });
    // In a dry run the manager would answer, so here nobody listens.
    let source = example("approval.yaml").replace("accept: decision", "wait: 100y");
    let bench = Bench::new(builder, &source).await;
    let instance = bench.engine.start("Approval", json!({ "request": "a laptop" })).await.unwrap();
    let outcome = json!({ "approved": true, "by": "director", "reminders": 3 });
    assert_eq!(patiently(result(&instance)).await["outcome"], outcome);
    assert_eq!((bench.all("choice_offered").len(), bench.starts("escalate")), (1, 0));
    assert_each_start_has_one_end(&bench.events());
}

#[tokio::test]
async fn a_booking_undoes_what_it_did_in_reverse_order() {
    on_both_stores(&example("booking.yaml"), async |bench| {
        let steps = ["reserve", "reserve", "charge"];
        for failing in 0..=steps.len() {
            let instance = bench.engine.start("Booking", json!({ "trip": "Riga" })).await.unwrap();
            for (index, step) in steps.iter().enumerate().take(failing) {
                bench.finish(&bench.task(step).await, json!({ "ref": index.to_string() })).await;
            }
            if let Some(step) = steps.get(failing) {
                bench.fail(&bench.task(step).await).await;
                for index in (0..failing).rev() {
                    let release = bench.task("release").await;
                    assert_eq!(json!(release.inputs), json!({ "ref": index.to_string() }));
                    bench.finish(&release, json!({})).await;
                }
            }
            let outcome = &result(&instance).await["outcome"];
            match steps.get(failing) {
                Some(_) => assert_eq!(outcome["because"]["code"], "broken"),
                None => {
                    assert_eq!(*outcome, json!({ "booked": true, "flight": "0", "hotel": "1" }))
                }
            }
        }
    })
    .await;
}

#[tokio::test]
async fn a_batch_sets_a_bad_element_aside() {
    on_both_stores(&example("batch.yaml"), async |bench| {
        let inputs: Json = serde_json::from_str(&example("accounts.json")).unwrap();
        let instance = bench.engine.start("BillingRun", inputs).await.unwrap();
        let invoices =
            json!([{ "account": "A-1", "cents": 360 }, { "account": "A-3", "cents": 135 }]);
        assert_eq!(result(&instance).await, json!({ "invoices": invoices, "rejected": ["A-2"] }));
    })
    .await;
}
