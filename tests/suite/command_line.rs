//! Flags, streams and exit codes.

use serde_json::json;

use crate::support::*;

fn refund(flags: &[&str]) -> Printed {
    advm("run", &project_path("examples/refund.yaml"), flags)
}

#[test]
fn process_order_prints_its_result_and_shows_its_steps() {
    let printed = advm(
        "run",
        &project_path("examples/process-order.yaml"),
        &["--input", "@examples/order.json"],
    );
    assert_eq!(
        (printed.code, &printed.json()["closed"]["payment"]),
        (0, &json!({ "order": 7, "paid": 150 }))
    );
    for step in ["  ▶ pay (Make Payment)", "      ▶ charge (Charge Card)", "\ncompleted\n"] {
        assert!(printed.stderr.contains(step), "{}", printed.stderr);
    }
}

#[test]
fn explain_prints_the_papers_criterion() {
    let printed =
        advm("check", &project_path("tests/conformance/join-criterion.yaml"), &["--explain"]);
    for line in [
        r#"at d.group, join criterion: OR(AND("p1.att2 == p2.att2", p1, p2), AND(p2, p3))"#,
        "pull  b.p2 -> route -> j1 -> either -> d.group   pass rule: token.left",
        "push  x1 -> a.p1",
    ] {
        assert!(printed.stdout.contains(line), "{}", printed.stdout);
    }
}

#[test]
fn a_diagnostic_shows_file_line_source_and_remedy() {
    let printed = advm("check", "tests/conformance/invalid-unknown-node.yaml".as_ref(), &[]);
    let expected = "\
error[unknown_node]: there is no node `aprove`; did you mean `approve`?
 --> tests/conformance/invalid-unknown-node.yaml:5:18
  |
5 |       - start -> aprove
  |                  ^^^^^^
  |
  = help: correct the name, or declare it under `nodes`

";
    assert_eq!((printed.code, printed.stdout.as_str(), printed.stderr.as_str()), (2, "", expected));
}

#[test]
fn work_that_nobody_can_do_is_refused_before_the_start() {
    let printed = refund(&["--input", r#"{"amount": 5}"#]);
    assert_eq!((printed.code, printed.stdout.as_str()), (2, ""));
    assert!(
        printed.stderr.contains("--worker 'pay-refund=COMMAND'")
            && printed.stderr.contains("one of: yes, no")
    );
    assert!(!printed.stderr.contains('▶'));
}

#[test]
fn bad_arguments_get_exit_2_and_their_cause() {
    for (flags, cause) in [
        (["--input", "{"], "not JSON"),
        (["--input", "[1]"], "found a list"),
        (["--input", "@nowhere.json"], "can't read"),
        (["--input", r#"{"amount": "5"}"#], "`amount` must be of the type `number`"),
        (["--input", r#"{"amount": 123456789012345678901234567890}"#], "at `amount` does not fit"),
        (["--activity", "Refnd"], "did you mean `Refund`?"),
        (["--answer", "approve=maybe"], "not an answer"),
        (["--answer", "nothing=yes"], "no choice `nothing`"),
    ] {
        let printed = refund(&[&flags[..], &["--dry-run", "--json"]].concat());
        let message = printed.json()["diagnostics"][0]["message"].to_string();
        assert!(printed.code == 2 && message.contains(cause), "{printed:?}");
    }
    assert_eq!(refund(&["--worker", "no-command"]).code, 2);
    assert_eq!(
        advm("check", "nowhere.yaml".as_ref(), &["--json"]).json()["diagnostics"][0]["code"],
        "unreadable"
    );
}

#[test]
fn answers_are_used_in_order_and_the_last_one_stays() {
    let nodes = "s: initial, ask: { choice: Again?, label: Ask }, again: noop, last: noop";
    let source =
        main_activity("", nodes, "s -> ask; ask -> again [yes]; again -> ask; ask -> last [no]");
    let printed = advm_on(
        "run",
        &source,
        &["--json", "--answer", "ask=yes", "--answer", "Main.ask=yes", "--answer", "Ask=no"],
    );
    assert_eq!(printed.actions(), ["again", "again", "last"]);
    let printed = advm_on("run", &source, &["--json", "--dry-run", "--answer", "ask=yes"]);
    assert_eq!((printed.code, &printed.json()["error"]["code"]), (1, &json!("step_limit")));
}

#[test]
fn a_run_ends_at_the_first_fault_anywhere_in_its_tree() {
    for options in ["async: false", "async: true", "detach: true"] {
        let source = main_activity(
            "",
            &format!("c: {{ call: Child, {options} }}, sleep: {{ wait: 1h }}"),
            "",
        ) + &activity("Child", "", "bad: { eval: { x: 1 / 0 } }", "");
        let printed = advm_on("run", source, &["--json"]);
        let report = printed.json();
        assert_eq!(
            (printed.code, &report["status"], &report["error"]["code"]),
            (1, &json!("failed"), &json!("eval_error"))
        );
    }
}

#[test]
fn a_run_waits_for_detached_work() {
    let source = main_activity("", "c: { call: Child, detach: true }, done: final", "c -> done")
        + &activity("Child", "", "w: { wait: 20ms }, after: noop", "w -> after");
    assert_eq!(advm_on("run", source, &["--json"]).actions(), ["c", "w", "after"]);
}

#[test]
fn a_model_cannot_drive_the_terminal() {
    let source = main_activity(
        "inputs: [x]",
        r#"a: { noop: null, label: "\e]0;title\a\u009b\u202a\u202e\u2066\u2069" }"#,
        "x -> a.x",
    );
    let printed = advm_on("run", source, &["--input", r#"{"x": "\u009b"}"#]);
    assert!(
        printed.stderr.contains("]0;title")
            && !printed.stderr.contains(|c: char| c.is_control() && c != '\n')
            && !printed.stderr.contains(['\u{202a}', '\u{202e}', '\u{2066}', '\u{2069}'])
    );
}

#[test]
fn files_from_windows_read_the_same() {
    let utf16 = |text: &str| {
        format!("\u{FEFF}{}", text.replace('\n', "\r\n"))
            .encode_utf16()
            .flat_map(u16::to_le_bytes)
            .collect::<Vec<_>>()
    };
    let input = file(utf16("{\n\t\"größe\": \"é\"\n}"));
    let source = utf16(&main_activity("inputs: [größe], outputs: [y]", "", "größe -> y"));
    assert_eq!(
        advm_on("run", source, &["--input", &format!("@{}", input.path().display())]).json(),
        json!({ "y": "é" })
    );
}

#[cfg(unix)]
mod workers {
    use std::{
        io::{BufRead, BufReader, Read},
        process::Stdio,
    };

    use rustix::process::{Pid, Signal, kill_process};

    use super::*;

    fn with_worker(options: &str, command: &str, x: &str) -> Printed {
        let source = main_activity(
            "inputs: [x], outputs: [x]",
            &format!("t: {{ task: work, {options} }}"),
            "x -> t.x; t.x -> x",
        );
        let input = file(json!({ "x": x }).to_string());
        advm_on(
            "run",
            source,
            &[
                "--json",
                "--input",
                &format!("@{}", input.path().display()),
                "--worker",
                &format!("work={command}"),
            ],
        )
    }

    #[test]
    fn a_command_reads_inputs_and_prints_outputs_of_any_size() {
        let large = "x".repeat(1 << 20);
        assert_eq!(with_worker("", "cat", &large).json()["outputs"]["x"], large);
        assert_eq!(with_worker("", "true", &large).json()["outputs"], json!({ "x": null }));
    }

    #[test]
    fn nodes_that_share_a_task_may_each_have_a_command() {
        let source = main_activity(
            "outputs: [r, s]",
            "a: { task: t }, b: { task: t }",
            "a.v -> r; b.v -> s",
        );
        let (one, two) = (r#"a=echo '{"v": 1}'"#, r#"t=echo '{"v": 2}'"#);
        assert_eq!(
            advm_on("run", &source, &["--worker", one, "--worker", two]).json(),
            json!({ "r": 1, "s": 2 })
        );
        assert_eq!(
            advm_on("run", &source, &["--worker", one, "--dry-run"]).json(),
            json!({ "r": 1, "s": null })
        );
        assert_eq!(advm_on("run", &source, &["--worker", one]).code, 2);
    }

    #[test]
    fn a_dry_run_retries_on_virtual_time() {
        let source = main_activity("", "t: { task: t, retry: { delay: 1d, max_delay: 9d } }", "");
        assert_eq!(
            advm_on("run", source, &["--worker", "t=false", "--dry-run", "--json"]).json()["error"]
                ["code"],
            "task_failed"
        );
    }

    #[test]
    fn a_command_that_fails_is_retried() {
        let command = r#"test $ADVM_ATTEMPT = 3 && echo "{\"x\": \"$ADVM_TASK\"}""#;
        assert_eq!(with_worker("retry: { delay: 0s }", command, "").json()["outputs"]["x"], "work");
        for (options, command, code) in [
            ("retry: { attempts: 1 }", "exit 3", "task_failed"),
            ("", "echo hello", "bad_output"),
            ("", "yes", "bad_output"),
        ] {
            let printed = with_worker(options, command, "");
            assert_eq!((printed.code, &printed.json()["error"]["code"]), (1, &json!(code)));
        }
    }

    /// The command's children hold our stderr, so reading it to its end proves that they are gone.
    #[test]
    fn an_interrupt_terminates_the_run_and_its_commands() {
        let model = file(main_activity("", "t: { task: work }", ""));
        let mut command = advm_command();
        command.arg("run").arg(model.path()).args([
            "--json",
            "--worker",
            "work=sleep 600 & echo ready >&2; wait",
        ]);
        let mut process = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut stderr = BufReader::new(process.stderr.take().unwrap());
        stderr.read_line(&mut String::new()).unwrap();
        kill_process(Pid::from_child(&process), Signal::INT).unwrap();
        let output = process.wait_with_output().unwrap();
        assert_eq!(output.status.code(), Some(1));
        assert!(output.stdout.starts_with(br#"{"status":"terminated""#));
        let (closed, is_closed) = std::sync::mpsc::channel();
        std::thread::spawn(move || closed.send(stderr.read_to_end(&mut Vec::new()).unwrap()));
        is_closed.recv_timeout(PATIENCE).unwrap();
    }
}

#[test]
fn the_benchmark_runs_every_workload_and_reports_a_store_that_fails() {
    for (workload, mode, store) in [
        ("seq10", "embedded", "memory"),
        ("fork8", "http", "sqlite"),
        ("order", "embedded", "sqlite"),
    ] {
        let flags = ["--workload", workload, "--mode", mode, "--store", store, "--duration", "0s"];
        let figures =
            printed(advm_command().args(["bench", "--json", "--in-flight", "4"]).args(flags))
                .json();
        assert_eq!(figures["instances"], 6, "{figures}");
        assert!(
            ["instances_per_s", "p50_ms", "p99_ms", "syncs_per_s"]
                .iter()
                .all(|name| figures[name].as_f64() > Some(0.0))
        );
    }
    for (workload, figure) in [
        ("waiting", "/restart_s"),
        ("growth", "/unmatched_tokens/time_ratio"),
        ("overload", "/accepted"),
        ("backlog", "/accepted"),
        ("drain", "/ratio"),
        ("neighbours", "/terminate/max_ms"),
    ] {
        let flags = ["--workload", workload, "--size", "3", "--duration", "300ms"];
        let figures =
            printed(advm_command().args(["bench", "--json", "--in-flight", "4"]).args(flags))
                .json();
        assert!(figures.pointer(figure).unwrap().as_f64() > Some(0.0), "{figures}");
    }
    let failed = printed(advm_command().args([
        "bench",
        "--mode",
        "http",
        "--store",
        "sqlite:/no/such/folder.db",
    ]));
    assert!(failed.code == 1 && failed.stderr.contains("No such file"), "{failed:?}");
}

#[test]
fn a_worker_that_another_flag_overrides_gets_a_warning() {
    let source = main_activity("", "a: { task: t, label: Do }, b: { task: u }", "");
    for (first, second, warnings) in [
        ("t=false", "t=true", 1),
        ("Do=false", "t=true", 1),
        ("t=false", "a=true", 1),
        ("t=true", "t=true", 0),
    ] {
        let flags = ["--worker", first, "--worker", second, "--worker", "u=true"];
        let printed = advm_on("run", &source, &flags);
        assert_eq!(printed.code, 0, "{printed:?}");
        assert_eq!(printed.stderr.matches("[unused_worker]").count(), warnings, "{printed:?}");
    }
}
