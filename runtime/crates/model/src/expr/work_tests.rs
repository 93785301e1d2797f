//! The work meter, against times measured on an optimised build.

use advm_protocol::Value;
use serde_json::{Value as Json, json};

use crate::expr::{Expression, Scope, work_done};

fn work_of(source: &str, l: Json) -> u64 {
    let expression = Expression::parse(source, |_| false).unwrap();
    let l = Value::try_from(l).unwrap();
    let before = work_done();
    _ = expression.value(&Scope::new().with("l", &l));
    work_done() - before
}

fn numbers(count: usize) -> Json {
    (0..count).collect()
}

#[test]
fn work_is_within_a_factor_of_two_of_the_measured_nanoseconds() {
    let objects: Json = (0..3000).map(|a| json!({ "a": a, "b": "xy" })).collect();
    for (source, l, measured) in [
        ("size(l.filter(a, l.exists(b, b == a + 1000)))", numbers(300), 85_000_000),
        ("l.all(a, l.all(b, true))", numbers(300), 21_000_000),
        ("size(l.map(a, a * 2))", numbers(10_000), 5_400_000),
        ("l.all(a, 'abc'.matches('^a.c+'))", numbers(100), 3_700_000),
        ("size(l + l + l + l)", numbers(10_000), 2_300_000),
        ("size(l + l + l)", "x".repeat(100_000).into(), 50_000),
        ("size(l)", numbers(10_000), 160_000),
        ("size(l)", objects, 990_000),
    ] {
        let work = work_of(source, l.clone());
        assert!((measured / 2..measured * 2).contains(&work), "{source}: {work}");
        assert_eq!(work_of(source, l), work, "{source}");
    }
}

#[test]
fn converting_a_result_is_work() {
    assert!(work_of("l", numbers(10_000)) > 2 * work_of("size(l)", numbers(10_000)));
}

#[test]
fn work_over_the_budget_does_not_depend_on_the_order_of_a_maps_keys() {
    let fields = (0..300).map(|key| (key.to_string(), json!("x".repeat(key * 10))));
    let map = Json::Object(fields.collect());
    let work = || work_of("l.all(a, l == l)", map.clone());
    let first = work();
    assert!(first > 20_000_000, "{first}");
    assert!((0..3).all(|_| work() == first));
}
