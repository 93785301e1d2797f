//! The order of the fields that forms are made from.

use super::*;

fn assert_in_order(text: &str, parts: &[&str]) {
    let places: Vec<_> = parts.iter().map(|part| text.find(part)).collect();
    assert!(places.is_sorted() && !places.contains(&None), "{parts:?} in {text}");
}

#[tokio::test]
async fn fields_keep_the_order_that_they_were_written_in_through_a_restart() {
    let types =
        "types: { R: { properties: { why: {}, at: { properties: { '31': {}, '30': {} } } } } }\n";
    let activity = main_activity(
        "inputs: { z: { type: R, optional: true } }, outputs: [booked, reason]",
        "t: { task: t, out: { reason: R, booked: bool } }",
        "t.booked -> booked; t.reason -> reason",
    );
    let mut node = Node::start(&[]);
    let version =
        text(&node.api.deploy(&(types.to_owned() + &activity)).await["activities"][0]["version"]);
    node.api.start(json!({})).await;
    node.restart();

    let read = async |path: &str| {
        node.api.request(Method::GET, path).send().await.unwrap().text().await.unwrap()
    };
    let schema = [r#""why""#, r#""at""#, r#""31":"#, r#""30":"#, r#""x-order":["31","30"]"#];
    assert_in_order(&read(&format!("/v1/models/{version}")).await, &schema);
    let tasks =
        eventually(async || Some(read("/v1/tasks").await).filter(|it| it.contains("why"))).await;
    assert_in_order(&tasks, &schema);
    assert_in_order(&tasks, &[r#""name":"reason""#, r#""name":"booked""#]);
}
