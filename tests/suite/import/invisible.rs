//! A character that can't be seen is named wherever it changes how a file reads, in every format.

use advm_runtime::{Diagnostic, Model};

use super::{diagram, uml::*};

const NATIVE: &str = r#"activities:
  Main:
    inputs: { n: int }
    nodes:
      ok: { choice: q }
      pay: { task: pay }
      paid:
        accept: paid
    edges:
      - n -> ok
      - ok -> pay.n [yes]
      - { from: ok, to: paid, guard: "no" }
"#;

const STARUML: &str = r#"{ "_type": "Project", "ownedElements": [
  { "_type": "UMLActivity", "nodes": [{ "_type": "UMLAction", "name": "Pay" }] }
] }"#;

fn diagnostics(source: &str) -> Vec<Diagnostic> {
    Model::parse("test", source)
        .map_or_else(|error| error.diagnostics().to_vec(), |model| model.warnings().to_vec())
}

fn messages(source: &str) -> String {
    diagnostics(source).iter().map(|it| format!("{}\n", it.message)).collect()
}

#[test]
fn no_invisible_character_refuses_a_file_unnamed() {
    let plantuml = diagram(
        "!if 1 == 1 / start / !endif / if (q) then (y) / :a; / note left / b / end note / end if",
    );
    let xmi = main(&[actions("a b"), control("a", "b")]);
    let mut unnamed = Vec::new();
    for sample in [NATIVE, &plantuml, &xmi, STARUML] {
        assert!(Model::parse("test", sample).is_ok());
        for (character, code) in [('\u{A0}', "U+00A0"), ('\u{200B}', "U+200B")] {
            for at in 0..sample.len() {
                let (before, rest) = sample.split_at(at);
                // A space goes where a plain one would do no harm.
                if character.is_whitespace()
                    && Model::parse("test", format!("{before} {rest}")).is_err()
                {
                    continue;
                }
                let rest =
                    rest.strip_prefix(' ').filter(|_| character.is_whitespace()).unwrap_or(rest);
                let source = format!("{before}{character}{rest}");
                if let Err(error) = Model::parse("test", &source)
                    && !error.diagnostics().iter().any(|it| it.message.contains(code))
                {
                    unnamed.push(format!("{source:?}\n{error}"));
                }
            }
        }
    }
    assert!(unnamed.is_empty(), "{}", unnamed.join("\n"));
}

#[test]
fn the_message_gives_the_name_and_the_place() {
    for (character, name) in [
        ('\u{A0}', "a no-break space (U+00A0)"),
        ('\u{202F}', "a narrow no-break space (U+202F)"),
        ('\u{3000}', "an ideographic space (U+3000)"),
        ('\u{FEFF}', "a byte-order mark (U+FEFF)"),
        ('\u{200E}', "a left-to-right mark (U+200E)"),
        ('\u{AD}', "a soft hyphen (U+00AD)"),
    ] {
        let source = NATIVE.replace("inputs: {", &format!("inputs:{character}{{"));
        for source in [source.clone(), source.replace('\n', "\r\n")] {
            let said = messages(&source);
            assert!(said.contains(&format!("line 3 has {name} after `inputs:`")), "{said}");
        }
    }
    let said = messages(&NATIVE.replace("n -> ok", "n -> o\u{200D}k"));
    assert!(said.contains("`o<U+200D>k`") && said.contains("a zero-width joiner"), "{said}");
    let model = Model::parse("test", NATIVE).unwrap();
    let said = model.activity("Main\u{2060}").unwrap_err().to_string();
    assert!(said.contains("a word joiner (U+2060)"), "{said}");
}

#[test]
fn one_that_changes_a_valid_model_is_a_warning() {
    for source in [
        NATIVE.replace("task: pay", "task: pay\u{200B}"),
        NATIVE.replace("accept: paid", "accept: \u{200B}paid"),
        NATIVE.replace("[yes]", "[yes\u{200B}]"),
        NATIVE.replace("n: int", "n: { external: n\u{200B} }"),
        diagram("start / :Pay\u{200B};"),
        NATIVE.replace("nodes:", "vars: { open: true\u{200B} }\n    nodes:"),
        NATIVE.replace("task: pay", "http: { service: s, path: /pay\u{200B} }"),
        diagram("start / :Pay<U+200B>;"),
        diagram("start / :Paid\u{200B}<"),
        diagram("start / :Paid; <<input\u{200B}>>"),
        main(&[actions("a").replace(" name", " \u{200B}name")]),
        STARUML.replace("Pay", "Pay\\u200b"),
    ] {
        assert!(Model::parse("test", &source).is_ok(), "{source}");
        let is_named = |it: &Diagnostic| {
            it.code == "invisible_character" && it.message.contains("a zero-width space (U+200B)")
        };
        assert!(diagnostics(&source).iter().any(is_named), "{source}");
    }
}

#[test]
fn typography_and_emoji_are_not_blamed() {
    let label = "label: \"10\u{A0}km\", lane: 👩\u{200D}🔧 می\u{200C}رود";
    let source = NATIVE.replace("task: pay", &format!("task: 👩\u{200D}🔧, {label}"));
    let source = format!("# A\u{200B} note\u{A0}:\n{source}");
    assert_eq!(messages(&source), "");
    for (right, wrong) in [("lane:", "lanes:"), ("accept: paid", "accept: a: b")] {
        let said = messages(&source.replace(right, wrong));
        assert!(!said.is_empty() && !said.contains("U+"), "{said}");
    }
}
