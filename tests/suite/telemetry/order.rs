//! Process Order, across two nodes that both restart on the way.

use super::*;
use crate::cluster::Database;

const TREE: &str = "\
Process Order
Process Order / Close Order
Process Order / Fill Order
Process Order / Fill Order: attempt 1
Process Order / Make Payment
Process Order / Make Payment: started
Process Order / Make Payment: started / Charge Card
Process Order / Make Payment: started / Charge Card: attempt 1
Process Order / Make Payment: started / Charge Card: attempt 1 / failed: bank_busy !
Process Order / Make Payment: started / Charge Card: attempt 2
Process Order / Make Payment: started / Make Payment: completed
Process Order / Process Order: completed
Process Order / Receive Order
Process Order / Send Invoice
Process Order / Ship Order
Process Order / Ship Order: attempt 1
Process Order / [token.sum > 100] → fill.order
Process Order / join both → close.result
";

async fn process_order(protocol: &'static str) {
    let (database, collector) = (Database::start().await, Collector::start().await);
    let node = |name, pool| {
        let flags = ["--store", &database.url(), "--node-name", name, "--pool", pool];
        Node::start_with(&flags, collector.variables(protocol))
    };
    let (mut orders, mut payments) = (node("orders", "default"), node("payments", "payment"));
    let api = orders.api.clone();
    api.deploy(&std::fs::read_to_string(project_path("examples/shop/shop.yaml")).unwrap()).await;
    let order = json!({ "id": 7, "customer": "Confidential Ltd", "sum": 250 });
    let start = json!({ "activity": "ProcessOrder", "inputs": { "order": order } });
    let instance = post_traced(&api, "/v1/instances", start, "01").await;
    assert_eq!(instance["trace_id"], TRACE);
    let fill = api.next_task("fill-order").await;
    api.complete(&fill, json!({ "order": order })).await.ok();
    let (ship, first_charge) =
        (api.next_task("ship-order").await, api.next_task("charge-card").await);
    api.report(&first_charge, "fail", json!({ "code": "bank_busy" })).await.ok();

    // It shows while it runs, and a worker's spans have their parent.
    let so_far = collector.until("Ship Order: attempt 1").await;
    assert!(text(&ship["traceparent"]).contains(&named(&so_far, "Ship Order: attempt 1").id));
    collector.until("Send Invoice").await;
    assert_whole(&collector.until("failed: bank_busy").await, CALLER);
    let halfway = std::time::SystemTime::UNIX_EPOCH.elapsed().unwrap();
    payments.stop();
    payments.restart();
    orders.restart();
    let charge = api.next_task("charge-card").await;
    api.complete(&charge, json!({ "payment": { "order": 7 } })).await.ok();
    api.complete(&ship, json!({ "order": order })).await.ok();
    assert_eq!(api.wait(&text(&instance["id"])).await["status"], "completed");
    orders.stop();
    payments.stop();

    let spans = collector.spans();
    assert_eq!(tree(&spans), TREE);
    assert_whole(&spans, CALLER);
    assert!(spans.iter().all(|span| span.trace == TRACE && span.protocol == protocol));
    assert!(!format!("{spans:?}").contains("Confidential"));
    for (name, node) in [
        ("Ship Order", "orders"),
        ("Make Payment", "orders"),
        ("Charge Card", "payments"),
        ("Process Order: completed", "orders"),
    ] {
        let span = named(&spans, name);
        assert!(
            span.start < halfway
                && halfway < span.end
                && span.attributes["service.instance.id"] == node,
            "{span:?}"
        );
    }
    for (task, span) in
        [(&first_charge, "Charge Card: attempt 1"), (&charge, "Charge Card: attempt 2")]
    {
        assert_eq!(task["traceparent"], format!("00-{TRACE}-{}-01", named(&spans, span).id));
        assert_eq!(task["tracestate"], "vendor=1");
    }
    assert_eq!(named(&spans, "failed: bank_busy").error.as_deref(), Some("bank_busy"));
    let join = named(&spans, "join both → close.result");
    let producers = ["Ship Order", "Make Payment"]
        .map(|name| (TRACE.to_owned(), named(&spans, name).id.clone()));
    assert!(
        join.links.len() == 2 && producers.iter().all(|link| join.links.contains(link)),
        "{join:?}"
    );
    let moves: Vec<_> = spans
        .iter()
        .flat_map(|span| &span.events)
        .map(|event| {
            let guard =
                event.get("advm.guard").map_or(String::new(), |guard| format!(" [{guard}]"));
            format!("{} {} {}{guard}", event["advm.from"], event["advm.move"], event["advm.to"])
        })
        .collect();
    for expected in [
        "receive.order push fill.order [token.sum > 100]",
        "fill.order push ship.order",
        "ship.order, pay.payment pull close.result",
    ] {
        assert!(moves.iter().any(|found| found == expected), "{expected} in {moves:#?}");
    }
    assert_eq!(moves.len(), 9, "{moves:#?}");
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn its_span_tree_is_whole_over_grpc() {
    process_order(PROTOCOLS[0]).await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn its_span_tree_is_whole_over_http() {
    process_order(PROTOCOLS[1]).await;
}
