//! The work meter, against times measured on an optimised build.

use advm_protocol::Value;
use serde_json::{Value as Json, json};

use crate::expr::{Expression, Scope, work_done};

fn work_of(source: &str, l: Json) -> u64 {
    let expression = Expression::parse(source, |_| false).unwrap();
    let l = Value::try_from(l).unwrap();
    let before = work_done();
    expression.value(&Scope::new().with("l", &l)).unwrap();
    work_done() - before
}

fn numbers(count: usize) -> Json {
    (0..count).collect()
}

fn objects(count: usize) -> Json {
    (0..count).map(|a| json!({ "a": a, "b": "xy" })).collect()
}

/// Letters in which a pattern finds no regularity.
fn scrambled(count: usize) -> Json {
    let mut state: u64 = 1;
    let letter = |_| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        if state >> 63 == 0 { 'a' } else { 'b' }
    };
    (0..count).map(letter).collect::<String>().into()
}

#[test]
fn work_is_within_a_factor_of_two_of_the_measured_nanoseconds() {
    for (source, l, measured) in [
        ("size(l.filter(a, l.exists(b, b == a + 1000)))", numbers(300), 6_300_000),
        ("l.all(a, l.all(b, true))", numbers(300), 2_800_000),
        ("size(l.map(a, a * 2))", numbers(10_000), 490_000),
        ("size(l + l + l + l)", numbers(10_000), 1_340_000),
        ("size(l.distinct())", numbers(10_000), 1_420_000),
        ("-1 in l", numbers(10_000), 114_000),
        ("l.all(a, timestamp(a).getHours('Europe/Berlin') >= 0)", numbers(1000), 600_000),
        ("l.map(a, a)", objects(3000), 820_000),
        ("l == l", objects(3000), 350_000),
        ("size('%s'.format([l]))", objects(3000), 2_220_000),
        ("size(l.split(''))", "a".repeat(100_000).into(), 14_300_000),
        ("l.matches('a[ab]{200}c')", scrambled(20_000), 20_300_000),
    ] {
        let work = work_of(source, l);
        assert!((measured / 2..measured * 2).contains(&work), "{source}: {work}");
    }
}

#[test]
fn an_evaluation_costs_what_it_reads() {
    for source in ["size(l)", "l[1].a + 1", "l.exists(it, it.a == 1)", "l"] {
        assert_eq!(work_of(source, objects(20_000)), work_of(source, objects(2)), "{source}");
    }
}

#[test]
fn converting_a_result_is_work() {
    assert!(work_of("[l]", numbers(10_000)) > 100 * work_of("size([l])", numbers(10_000)));
}

#[test]
fn a_pattern_costs_the_same_whether_or_not_it_was_used_before() {
    let work = || work_of("l.matches('^[a-z]+@first-use$')", "me@first-use".into());
    assert_eq!(work(), work());
}
