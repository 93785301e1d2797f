use super::*;

pub(super) fn parse(source: &str) -> Result<Expression, String> {
    Expression::parse(source, |_| false)
}

fn scope(json: &str) -> Scope {
    let values = advm_protocol::Values::parse(json).unwrap();
    values.iter().fold(Scope::new(), |scope, (name, value)| scope.with(name, value))
}

pub(super) fn evaluate(source: &str, variables: &str) -> Result<String, String> {
    parse(source)?.value(&scope(variables)).map(|value| value.to_string())
}

#[test]
fn whole_numbers_stay_exact_and_mix_with_fractions() {
    let variables = r#"{"n": 150, "big": 9007199254740992, "half": 0.5}"#;
    for (source, expected) in [
        ("n + 1", "151"),
        ("big + 1", "9007199254740993"),
        ("n * half", "75.0"),
        ("half - n", "-149.5"),
        ("7 / 2", "3"),
        ("7 / 2.0", "3.5"),
        ("n > half && n == 150.0", "true"),
        ("[1, 2].map(x, x * half)", "[0.5,1.0]"),
        ("'a' + 'b'", r#""ab""#),
        ("[1] + [n]", "[1,150]"),
        ("timestamp('2026-01-01T00:00:00Z') + duration('1h')", r#""2026-01-01T01:00:00+00:00""#),
    ] {
        assert_eq!(evaluate(source, variables).as_deref(), Ok(expected), "{source}");
    }
}

#[test]
fn what_json_cannot_hold_is_an_error() {
    for (source, cause) in [
        ("9223372036854775807 + 1", "64 bits"),
        ("18446744073709551615u", "64-bit"),
        ("1.0 / 0", "no number inf"),
        ("1 / 0", "division by zero"),
        ("b'x'", "bytes"),
        ("{1: 'a', '1': 'b'}", "two keys"),
        ("{'a': 1}.b", "no field `b`"),
        ("null + 1", "'+'"),
    ] {
        let error = evaluate(source, "{}").unwrap_err();
        assert!(error.contains(cause), "{source}: {error}");
    }
    assert!(parse("9223372036854775808").is_err());
}

#[test]
fn names_may_be_in_any_script() {
    let source = r#"größe.値 + [1].map(é, é)[0] == 3 ? 'größe\'ü' + r'ü\' + größe._u0_0_ : ''"#;
    assert_eq!(parse(source).unwrap().variables(), ["größe"]);
    let result = evaluate(source, r#"{"größe": {"値": 2, "_u0_0_": "!"}}"#);
    assert_eq!(result.as_deref(), Ok(r#""größe'üü\\!""#));
}

#[test]
fn variables_leave_out_bound_names_and_types() {
    let source = "x.all(x, type(x) == int) && y.exists(z, z > size(list))";
    assert_eq!(parse(source).unwrap().variables(), ["x", "y"]);
    assert_eq!(
        Expression::parse(source, |name| name == "list").unwrap().variables(),
        ["list", "x", "y"]
    );
}

#[test]
fn unknown_functions_are_refused_before_a_run() {
    assert_eq!(parse("lenght(x)").err().as_deref(), Some("there is no function `lenght`"));
    assert_eq!(parse("x.shout()").err().as_deref(), Some("there is no function `shout`"));
    let known = "x.startsWith('a') && x.matches('^a') && x.size() == size(x) && int('1') == 1";
    assert_eq!(evaluate(known, r#"{"x": "ab"}"#).as_deref(), Ok("true"));
}

#[test]
fn maps_are_walked_in_the_order_of_their_keys() {
    let keys = evaluate("m.map(k, k)", r#"{"m": {"e":0, "b":0, "d":0, "a":0, "f":0, "c":0}}"#);
    assert_eq!(keys.as_deref(), Ok(r#"["a","b","c","d","e","f"]"#));
}

#[test]
fn size_and_depth_are_bounded() {
    assert!(parse(&format!("1{}", "+1".repeat(5000))).err().unwrap().contains("nests"));
    assert!(parse(&format!("'{}'", "x".repeat(20_000))).err().unwrap().contains("longer"));
    assert!(parse(&format!("{}1{}", "[".repeat(5000), "]".repeat(5000))).is_err());
}

#[test]
fn costly_evaluations_are_refused() {
    let variables = serde_json::json!({ "l": vec![0; 2000], "s": "a".repeat(1_000_000) });
    let variables = scope(&variables.to_string());
    let doubled = format!("[1]{}", ".map(a, [a, a])".repeat(50));
    for source in [
        "l.all(a, l.all(b, l.all(c, true))) || true",
        &format!("{doubled} == {doubled}"),
        &format!("'%s'.format({doubled})"),
        &format!("{doubled}.flatten(99)"),
        &format!("{doubled}.distinct()"),
        "l.all(a, l.all(b, size(s) > 0))",
        "l.all(a, !s.contains('b'))",
        "l.all(a, s.charAt(0) == 'a')",
        "l.map(a, s + 'b')",
        "l.map(a, s).join()",
        "s.replace('a', s)",
        "s.indexOf(s.substring(500000) + 'b')",
        "[s, s].map(a, a.split(''))",
        "s.matches(s)",
        "l.all(a, 'a'.matches('(a{1000}){1000}') || true)",
        "lists.range(9223372036854775807)",
    ] {
        // A small budget keeps the test quick. The suite tries the real one.
        let mut budget = Budget::new(10_000_000, 16 << 20);
        let tree = parse(source).unwrap().tree;
        let result = evaluate::evaluate(&tree, &variables, &mut budget);
        assert!(matches!(result, Err(Failure::OverBudget(_))), "{source:.60}");
    }
    assert!(evaluate(&doubled, "{}").unwrap_err().contains("larger than 4 MiB"));
    let deep = format!(
        "[1]{}.size()",
        format!(".map(a, {}a{})", "[".repeat(50), "]".repeat(50)).repeat(50)
    );
    assert!(evaluate(&deep, "{}").unwrap_err().contains("128 levels"));
}

#[test]
fn equal_values_share_a_fingerprint() {
    let print = |source| parse(source).unwrap().fingerprint(&Scope::new());
    assert_eq!(print("{'a': [1, 0], 'b': 2u}"), print("{'b': 2, 'a': [1.0, -0.0]}"));
    assert_ne!(print("[1, 2]"), print("[2, 1]"));
    assert_eq!(print("{}.missing"), None);
}

#[test]
fn only_equalities_that_must_hold_are_found() {
    let count = |source| parse(source).unwrap().equalities().len();
    assert_eq!(count("a.id == b.id && a.n < b.n && b.k + 1 == c.k"), 2);
    assert_eq!(count("a.id == b.id || a.n < b.n"), 0);
    assert_eq!(count("a.id + b.id == c.id && a.id == 1"), 0);
}

#[test]
fn a_long_chain_is_refused_before_it_uses_up_the_stack() {
    let refusal = |source: String| {
        let parse = move || Expression::parse(&source, |_| false).err();
        std::thread::Builder::new().stack_size(512 << 10).spawn(parse).unwrap().join().unwrap()
    };
    let chain = |length| "1?1:".repeat(length);
    let too_deep = Some("it nests more than 128 operations".to_owned());
    assert_eq!(refusal(chain(4000) + "1"), too_deep);
    assert_eq!(refusal((chain(100) + "(").repeat(40) + "1" + &")".repeat(40)), too_deep);
    assert_eq!(refusal(format!("x.map(a,a{})", "+1".repeat(8000))), too_deep);
    assert_eq!(refusal(format!("has(x{})", ".a".repeat(8000))), too_deep);
    assert_eq!(refusal(format!("x{}", "[0]".repeat(5000))), too_deep);
    assert!(refusal(format!("x{} )", ".f()".repeat(4000))).is_some());

    assert_eq!(refusal(format!("[{}1]", (chain(20) + "1,").repeat(100))), None);
    assert_eq!(refusal(format!("'{}'", chain(4000))), None);
    assert_eq!(refusal(format!("{{{}1: ", chain(30)).repeat(9) + "1" + &"}".repeat(9)), None);
}
