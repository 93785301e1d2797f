//! Users' text can't start a line or drive a terminal, wherever a command or a log shows it.

use serde_json::{Value as Json, json};

use crate::{node::*, support::*};

const HOSTILE: &str = "a\nFORGED\r\u{1b}[2J\u{7f}\u{85}\u{9b}\u{2028}\u{2029}\u{202e}\u{2066}z";
const ESCAPED: &str = r"a\nFORGED\r\u001b[2J\u007f\u0085\u009b\u2028\u2029\u202e\u2066z";

#[track_caller]
fn assert_harmless(text: &str) {
    let acts = |c: char| c != '\n' && HOSTILE.contains(c) && !c.is_ascii_graphic();
    assert!(!text.contains(acts) && !text.contains("\nFORGED"), "{text:?}");
}

#[track_caller]
fn assert_escaped(text: &str) {
    assert_harmless(text);
    assert!(text.contains(ESCAPED), "{text}");
}

/// With colours on, nothing filters what is printed. Returns it without advm's own colours.
fn coloured(arguments: &[&str]) -> Printed {
    let mut command = advm_command();
    let mut printed =
        printed(command.env_remove("NO_COLOR").env("CLICOLOR_FORCE", "1").args(arguments));
    for code in ["0", "1", "2", "4", "31", "32", "33", "91", "92", "93", "94", "96"] {
        printed.stderr = printed.stderr.replace(&format!("\u{1b}[{code}m"), "");
    }
    printed
}

/// `@` in the model stands for the hostile text, as a string.
fn hostile_model(model: &str) -> String {
    model.replace('@', &format!("\"{ESCAPED}\""))
}

#[test]
fn a_run_escapes_its_steps_and_its_outputs_keep_their_meaning() {
    let model = file(hostile_model(&main_activity(
        "inputs: [x], outputs: [y]",
        "a: { noop: null, label: @ }, tell: { send: @ }, hear: { accept: @ }",
        "x -> a.x; a.x -> y",
    )));
    let input = json!({ "x": HOSTILE }).to_string();
    let run = ["run", model.path().to_str().unwrap(), "--input", &input];
    let printed = coloured(&run);
    assert_escaped(&printed.stderr);
    assert_escaped(&printed.stdout);
    assert_eq!(printed.json()["y"], HOSTILE);
    let printed = coloured(&[&run[..], &["--json"]].concat());
    assert_escaped(&printed.stdout);
    assert_eq!(printed.json()["outputs"]["y"], HOSTILE);
}

#[test]
fn a_diagnostic_escapes_its_file_and_its_source_line_and_still_points_at_the_fault() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join(HOSTILE);
    let line = "  Main: { label: \"\u{202e}\u{2028}\", nodes: { a: nop } } # \u{2066}";
    std::fs::write(&path, format!("activities:\n{line}\n")).unwrap();
    let shown = coloured(&["check", path.to_str().unwrap()]).stderr;
    assert_escaped(&shown);
    let column = line.chars().take_while(|c| *c != '}').count() - 3;
    assert!(shown.contains(&format!("{ESCAPED}:2:{column}\n")), "{shown}");
    let place =
        |text: &str| shown.lines().filter(|it| it.contains('|')).find_map(|it| it.find(text));
    assert!(shown.contains(r#""\u202e\u2028""#) && place("nop") == place("^^^"), "{shown}");

    let printed = coloured(&["check", path.to_str().unwrap(), "--json"]);
    assert_escaped(&printed.stdout);
    assert_eq!(printed.json()["diagnostics"][0]["file"], path.to_str().unwrap());
}

#[test]
fn explanations_conversions_and_pictures_are_escaped_in_their_own_ways() {
    let guard = "token == '''a\nFORGED\u{202e}'''";
    let edges = json!(["x -> d", { "from": "d", "to": "a.x", "guard": guard }, "d -> end [else]"]);
    let nodes = "d: decision, a: { noop: null, label: @ }, end: final";
    let source =
        format!("activities: {{ Main: {{ inputs: [x], nodes: {{ {nodes} }}, edges: {edges} }} }}");
    let model = file(hostile_model(&source));
    let path = model.path().to_str().unwrap();
    let explanation = coloured(&["check", path, "--explain"]).stdout;
    assert_harmless(&explanation);
    assert!(explanation.contains(r"FORGED\u202e"), "{explanation}");

    let converted = coloured(&["convert", path]).stdout;
    assert_harmless(&converted);
    let report = advm_on("run", converted, &["--json", "--input", r#"{"x": "a\nFORGED\u202e"}"#]);
    assert_eq!(report.json()["trace"][0]["label"], HOSTILE);

    let picture = coloured(&["draw", path]).stdout;
    assert_harmless(&picture);
    assert!(picture.contains("&#8238;"));
}

#[test]
fn a_simulation_escapes_labels_and_pools() {
    let model = file(hostile_model(&main_activity("", "t: { task: work, label: @ }", "")));
    let scenario =
        file(hostile_model("workers: { @: 1 }\ntasks: { work: { duration: 1s, workers: @ } }"));
    let paths = [&model, &scenario].map(|file| file.path().to_str().unwrap());
    let printed = coloured(&["simulate", paths[0], "--scenario", paths[1], "--instances", "2"]);
    assert_eq!(printed.code, 0, "{printed:?}");
    assert_escaped(&printed.stdout);
}

#[test]
fn a_usage_error_escapes_the_argument_that_it_quotes() {
    let flag = format!("--{HOSTILE}");
    for arguments in [
        &[HOSTILE][..],
        &["run", "examples/refund.yaml", &flag],
        &["list", "--status", HOSTILE],
        &["worker", "work", "--lease", HOSTILE, "--", "true"],
    ] {
        let printed = coloured(arguments);
        assert_eq!(printed.code, 2);
        assert_escaped(&printed.stderr);
    }
    // A diagnostic names each invisible character in its own way.
    let said = coloured(&["run", "examples/refund.yaml", "--activity", HOSTILE]).stderr;
    assert_harmless(&said);
    assert!(said.contains(r"a\nFORGED\r<U+001B>[2J"), "{said}");
}

#[tokio::test]
async fn logs_and_client_commands_escape_names_codes_and_messages() {
    for format in ["text", "json"] {
        let node = Node::start(&["--log-format", format, "--node-name", HOSTILE]);
        node.api.deploy(&one_task("retry: { attempts: 1 }")).await;
        let id = node.api.start(json!({ "x": HOSTILE })).await;
        let failure = json!({ "code": HOSTILE, "message": HOSTILE });
        node.api.report(&node.api.next_task("work").await, "fail", failure).await.ok();
        let log =
            eventually(async || Some(node.log()).filter(|log| log.contains("has failed"))).await;
        assert_harmless(&log);
        assert_eq!(log.lines().filter(|line| line.contains(r"a\nFORGED\r")).count(), 2, "{log}");
        if format == "json" {
            let line: Json = serde_json::from_str(log.lines().last().unwrap()).unwrap();
            assert_eq!(line["code"], HOSTILE);
            continue;
        }

        let client = |words: &[&str]| coloured(&[words, &["--server", &node.api.url()]].concat());
        let shown = client(&["show", &id]);
        assert_escaped(&shown.stdout);
        assert!(text(&shown.json()["error"]["message"]).ends_with(HOSTILE));
        for words in [&["history", &id][..], &["history", &id, "--json"], &["nodes"]] {
            assert_escaped(&client(words).stdout);
        }
        assert_escaped(&client(&["start", HOSTILE]).stderr);
    }
}
