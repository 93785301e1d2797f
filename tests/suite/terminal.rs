//! `advm run` with a person at a pseudo-terminal.

mod escapes;

use std::{
    fs::File,
    io::{Read, Write},
    process::{Child, Stdio},
};

use rustix::{
    fs::{Mode, OFlags, open},
    pty::{OpenptFlags, grantpt, openpt, ptsname, unlockpt},
};
use serde_json::{Value as Json, json};

use crate::support::{advm_command, file, main_activity};

/// The process, and its screen.
fn run_at_terminal(arguments: &[&str]) -> (Child, File) {
    let screen = openpt(OpenptFlags::RDWR | OpenptFlags::NOCTTY).unwrap();
    grantpt(&screen).and_then(|()| unlockpt(&screen)).unwrap();
    let terminal = open(
        ptsname(&screen, Vec::new()).unwrap(),
        OFlags::RDWR | OFlags::NOCTTY | OFlags::CLOEXEC,
        Mode::empty(),
    )
    .unwrap();
    let process = advm_command()
        .arg("run")
        .args(arguments)
        .stdin(terminal.try_clone().unwrap())
        .stderr(terminal)
        .stdout(Stdio::piped())
        .spawn()
        .unwrap();
    (process, screen.into())
}

fn answer_on(screen: &mut File, shown: &str, answer: &str) {
    let mut text = Vec::new();
    while !text.ends_with(shown.as_bytes()) {
        let mut byte = [0];
        screen
            .read_exact(&mut byte)
            .unwrap_or_else(|_| panic!("no `{shown}` in {}", String::from_utf8_lossy(&text)));
        text.extend(byte);
    }
    screen.write_all(answer.as_bytes()).unwrap();
}

#[test]
fn a_question_is_shown_with_escapes() {
    let nodes = r#"s: initial, ask: { choice: "Pay?\n\e[2J" }, pay: noop, end: final"#;
    let model = file(main_activity("", nodes, "s -> ask; ask -> pay [yes]; ask -> end [no]"));
    let (mut process, mut screen) = run_at_terminal(&[model.path().to_str().unwrap()]);
    answer_on(&mut screen, "? Pay?", "1\n");
    answer_on(&mut screen, r"\n\u001b[2J", "");
    assert!(process.wait().unwrap().success());
}

#[test]
fn tasks_and_choices_without_a_worker_are_asked() {
    let (process, mut screen) =
        run_at_terminal(&["examples/refund.yaml", "--json", "--input", r#"{"amount": 250}"#]);
    let mut answer_after = |shown, answer| answer_on(&mut screen, shown, answer);
    answer_after("? Pay this refund?", "");
    answer_after("choice: ", "maybe\n");
    answer_after("must be one of `yes`, `no`", "1\n");
    answer_after("▶ pay", "");
    answer_after("receipt (string): ", "1042\n");

    let report: Json = serde_json::from_slice(&process.wait_with_output().unwrap().stdout).unwrap();
    assert_eq!(report["outputs"], json!({ "receipt": "1042" }));
}
