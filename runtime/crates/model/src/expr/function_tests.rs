//! Functions and macros: their results, and what their errors say.

use super::tests::{evaluate, parse};

fn assert_results(cases: &[(&str, &str)]) {
    for (source, expected) in cases {
        assert_eq!(evaluate(source, "{}").as_deref(), Ok(*expected), "{source}");
    }
}

fn assert_errors(cases: &[(&str, &str)]) {
    for (source, cause) in cases {
        let error = evaluate(source, r#"{"order": {"note": null}}"#).unwrap_err();
        assert!(error.contains(cause), "{source}: {error}");
    }
}

#[test]
fn a_duration_is_read_whole_and_exactly() {
    assert_results(&[
        ("duration('1h30m')", r#""5400s""#),
        ("duration('-1.5h')", r#""-5400s""#),
        ("duration('+.25µs')", r#""0.00000025s""#),
        ("duration('0')", r#""0s""#),
        ("duration('1e3ms')", r#""1s""#),
        ("duration('5min')", r#""300s""#),
        ("duration('4.35s')", r#""4.35s""#),
        ("duration('9000000000.000000001s')", r#""9000000000.000000001s""#),
        ("duration('-0.5s') - duration('1s')", r#""-1.5s""#),
    ]);
    assert_errors(&[
        ("duration('3mo')", "'3mo' is not a duration: CEL has no unit `mo`"),
        ("duration('3d')", "no unit `d`"),
        ("duration('12h1d')", "no unit `d`"),
        ("duration('1h 30m')", "no spaces"),
        ("duration('1h30')", "with the units"),
        ("duration('1h-30m')", "with the units"),
        ("duration('')", "with the units"),
        ("duration('2562048h')", "292 years"),
        ("duration('1e999s')", "292 years"),
    ]);
}

#[test]
fn the_parts_of_a_time_are_in_utc_unless_a_zone_is_given() {
    assert_results(&[
        ("timestamp('2030-01-01T01:30:00+05:30').getHours()", "20"),
        ("timestamp('2030-01-01T01:30:00+05:30').getFullYear()", "2029"),
        ("timestamp('2030-01-01T01:30:00+05:30').getHours('Europe/Berlin')", "21"),
        ("timestamp('2030-01-01T01:30:00+05:30')", r#""2030-01-01T01:30:00+05:30""#),
        ("timestamp(timestamp('2030-01-01T01:30:00+05:30'))", r#""2030-01-01T01:30:00+05:30""#),
        ("timestamp('2016-12-31T23:59:60.5Z')", r#""2017-01-01T00:00:00.500+00:00""#),
        ("type(duration('1s'))", r#""google.protobuf.Duration""#),
        ("type(timestamp(0)) == google.protobuf.Timestamp", "true"),
    ]);
    assert_errors(&[
        ("timestamp(0).getHours('Berlin')", "'Berlin' is not a time zone"),
        ("timestamp('2030-01-01')", "'2030-01-01' is not a timestamp"),
        ("timestamp('9999-12-31T23:59:59Z') + duration('1s')", "years 1 to 9999"),
    ]);
}

#[test]
fn patterns_have_the_syntax_of_re2() {
    for (text, pattern, expected) in [
        ("１２３", r"^\d+$", false),
        ("１", r"^[\d]$", false),
        ("１", r"^\D$", true),
        ("é", r"^\w$", false),
        ("é", r"^[^\W]$", false),
        ("\u{a0}", r"\s", false),
        ("\u{b}", r"\s", false),
        ("éa", r"\ba", true),
        ("é", r"^\pL$", true),
        ("é", r"^\p{^L}$", false),
        ("É", r"(?i)^é$", true),
        ("a.b", r"^\Qa.b\E$", true),
        ("axb", r"^\Qa.b\E$", false),
        ("A", r"^\101$", true),
        ("<a>", r"^\<a\>$", true),
        ("a{,2}", r"^a{,2}$", true),
        ("{x}", r"^{x}$", true),
        ("aa", r"^a{1,2}$", true),
        ("&", r"^[a&&b]$", true),
        ("[", r"^[[]$", true),
        ("]", r"^[]a]$", true),
        ("-", r"^[\w-.]$", true),
        ("-", r"^[a-c-e]$", true),
        ("d", r"^[a-c-e]$", false),
        (",", r"^[+--]$", true),
        ("B", r"^[\x41-\x43]$", true),
        ("-", r"^[\pL-]$", true),
        ("q", r"^[[:alpha:]]$", true),
        ("a\n", r"^a$", false),
        ("", r"^$", true),
    ] {
        let variables = serde_json::json!({ "text": text, "pattern": pattern }).to_string();
        let result = evaluate("text.matches(pattern)", &variables);
        assert_eq!(result, Ok(expected.to_string()), "{text} {pattern}");
    }
    assert_errors(&[("'a'.matches('(?=a)')", "'(?=a)' is not a regular expression of RE2")]);
}

#[test]
fn the_string_and_math_extensions_are_there() {
    assert_results(&[
        ("' Zoë, Bo '.trim().split(', ').join('+').upperAscii()", r#""ZOë+BO""#),
        ("'größe'.substring(2).replace('ß', 'ss').reverse()", r#""essö""#),
        ("['größe'.indexOf('e'), 'abab'.lastIndexOf('a')]", "[4,2]"),
        ("'%s owes %.2f'.format([{'b': [1], 'a': null}, 2.5])", r#""{a: null, b: [1]} owes 2.50""#),
        ("strings.quote('a\\n')", r#""\"a\\n\"""#),
        ("[math.greatest(1, 2.5, 2), math.least([3, 1]), math.abs(-4)]", "[2.5,1,4]"),
        ("[math.round(2.5), math.bitAnd(6, 3)]", "[3.0,2]"),
    ]);
}

#[test]
fn the_list_extension_is_there() {
    assert_results(&[
        ("[1, 2, 3, 4].slice(1, 3)", "[2,3]"),
        ("[1, [2, [3]], []].flatten()", "[1,2,[3]]"),
        ("[1, [2, [3, [4]]]].flatten(2)", "[1,2,3,[4]]"),
        ("[1, 'a', 1.0, [1], [1u], 'a'].distinct()", r#"[1,"a",[1]]"#),
        ("[9007199254740992, 9007199254740993].distinct().size()", "2"),
        ("lists.range(3).reverse()", "[2,1,0]"),
        ("[3, 1.5, 2].sort()", "[1.5,2,3]"),
        ("['bb', 'c', 'aa', 'd'].sortBy(word, size(word))", r#"["c","d","bb","aa"]"#),
        ("[].sort()", "[]"),
    ]);
    assert_errors(&[
        ("[1].slice(1, 2)", "a list of 1 has no slice from 1 to 2"),
        ("[1].flatten(-1)", "-1 levels"),
        ("[1, 'a'].sort()", "can't order an int and a string"),
        ("[1.0, 0.0 / 0.0].sort()", "NaN"),
        ("lists.range(-1)", "can't end at -1"),
    ]);
    assert_eq!(evaluate("lists.size()", r#"{"lists": [1]}"#).as_deref(), Ok("1"));
}

#[test]
fn macros_take_one_variable_or_two() {
    assert_results(&[
        ("[5, 7].all(i, v, v > i) && {'a': 1}.exists(k, v, k == 'a' && v == 1)", "true"),
        ("[5, 7, 9].transformList(i, v, i > 0, v + i)", "[8,11]"),
        ("{'a': 1, 'b': 2}.transformMap(k, v, v * 2)", r#"{"a":2,"b":4}"#),
        ("[1, 2, 3].map(x, x > 1, [x].map(x, x * 10)[0] + x)", "[22,33]"),
        ("[[1, 2].existsOne(x, x > 0), [1, 2].exists_one(x, x > 1)]", "[false,true]"),
        ("[[0, 1].exists(x, 1 / x == 1), [0, 1].all(x, 1 / x == 0)]", "[true,false]"),
        ("[1 / 0 == 1 || true, 1 / 0 == 1 && false]", "[true,false]"),
        ("{'content-type': 1, 'map': 2}.`content-type` + {'map': 2}.map", "3"),
    ]);
    assert_errors(&[("[0, 1].all(x, 1 / x == 1)", "division by zero")]);
}

#[test]
fn errors_name_the_cause_in_the_authors_terms() {
    assert_errors(&[
        ("order.note.text", "`note` is null, so it has no field `text`"),
        ("'n: ' + 1", "'+' can't take a string and an int; convert one with string()"),
        ("order.note < 1", "can't order null and an int"),
        ("[1][1]", "a list of 1 has no index 1"),
        ("order['id']", "there is no field `id`"),
        ("size(1)", "`size` can't take an int"),
        ("'a'.substring('b')", "`substring` can't take a string and a string"),
        ("math.round(1)", "convert it with double()"),
        ("'2030'.getHours()", "convert it with timestamp()"),
        ("int('1.5')", "'1.5' is not a whole number"),
        ("int(1e99)", "1e99 does not fit the type int"),
        ("double('1e999')", "too large for a double"),
        ("1 ? 2 : 3", "'?' needs a bool, but got an int"),
        ("'a' in 'abc'", "use contains()"),
        ("{1: 1, 1u: 2}", "has the key 1 twice"),
        ("['a', 1].join()", "the list holds 1"),
    ]);
    for (source, cause) in [
        ("round(1.5)", "there is no function `round`; did you mean `math.round`?"),
        ("math.cube(2)", "there is no function `math.cube`"),
        ("trim(' a')", "write `x.trim(…)`"),
        ("[1].all(x > 0)", "`all` is written like `items.all(x, …)`"),
        ("has(x)", "`has` takes a field"),
    ] {
        let error = parse(source).err().unwrap();
        assert!(error.contains(cause), "{source}: {error}");
    }
}
