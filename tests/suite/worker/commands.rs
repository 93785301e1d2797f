//! When a command's task ends, and how its failure reaches the node.

use std::{
    fs,
    io::Read,
    process::{Command, Stdio},
};

use rustix::process::{Pid, Signal, kill_process, test_kill_process};
use serde_json::{Value as Json, json};

use crate::{node::*, support::*};

/// It takes longer than a test may.
const DAEMON: &str = "sleep 300";

/// A node, and `advm worker` with a shell that runs the start of each task's input `x`.
struct Setup {
    node: Node,
    worker: Helper,
    /// Scripts write the ids of their background processes to this file, which is `$LEFT`.
    left: tempfile::NamedTempFile,
}

impl Setup {
    async fn new(options: &str) -> Self {
        let node =
            Node::with_model(&one_task(&format!("retry: {{ attempts: 1 }}, {options}"))).await;
        let left = file("");
        let script = r#"eval "$(head -c 500 | cut -d '"' -f 4 | sed "s/~/\"/g; s/%/\\\\/g")""#;
        let mut worker = advm_command();
        worker.args(["worker", "work", "--lease", "3s", "--server", &node.api.url()]);
        worker.args(["--", "bash", "-c", script]).env("LEFT", left.path());
        Self { worker: Helper::start(worker.stderr(Stdio::piped())), node, left }
    }

    /// In `script`, `~` stands for a double quote and `%` for a backslash.
    async fn run(&self, script: &str) -> Json {
        let id = self.node.api.start(json!({ "x": script })).await;
        self.node.api.wait(&id).await
    }

    fn left(&self) -> Vec<Pid> {
        let ids = fs::read_to_string(self.left.path()).unwrap();
        ids.lines().map(|id| Pid::from_raw(id.parse().unwrap()).unwrap()).collect()
    }
}

impl Drop for Setup {
    fn drop(&mut self) {
        for process in self.left() {
            _ = kill_process(process, Signal::KILL);
        }
    }
}

#[tokio::test]
async fn a_task_ends_with_its_command_and_leaves_its_daemons_running() {
    let setup = Setup::new("").await;
    let daemon = format!("{DAEMON} & echo $! >> $LEFT");
    let done = setup.run(&format!("{daemon}; echo '{{~y~: 1}}'")).await;
    assert_eq!(done["outputs"], json!({ "y": 1 }));
    assert_eq!(setup.run(&daemon).await["status"], "completed");
    assert_eq!(setup.run(&format!("{daemon}; exit 3")).await["error"]["code"], "task_failed");
    let twice = setup.run(&format!("{daemon}; echo '{{}}'; echo more")).await;
    assert_eq!(twice["error"]["code"], "bad_output");
    assert_eq!(setup.left().into_iter().filter(|id| test_kill_process(*id).is_ok()).count(), 4);
}

#[tokio::test]
async fn outputs_that_pass_through_a_filter_are_not_cut_off() {
    let setup = Setup::new("").await;
    let done = setup.run("exec > >(tail -n 1); echo working; echo '{~y~: 1}'").await;
    assert_eq!(done["outputs"], json!({ "y": 1 }));
}

#[tokio::test]
async fn unread_inputs_and_a_flood_of_stderr_hold_up_nothing() {
    let mut setup = Setup::new("").await;
    let mut stderr = setup.worker.0.stderr.take().unwrap();
    std::thread::spawn(move || stderr.read_to_end(&mut Vec::new()));
    let script =
        format!("head -c 5000000 /dev/zero >&2; echo '{{~y~: 1}}' #{}", "x".repeat(1 << 20));
    assert_eq!(setup.run(&script).await["outputs"], json!({ "y": 1 }));
}

#[tokio::test]
async fn a_failure_reaches_the_node_whatever_the_command_wrote() {
    let setup = Setup::new("out: { y: int }").await;
    for (script, code, cause) in [
        ("printf 'a%0b%360%237' >&2; exit 3", "task_failed", "exit status: 3"),
        ("echo '{~y~: 1}'; kill -9 $$", "task_failed", "SIGKILL"),
        ("printf '{~y~: ~caf%351~}'", "bad_output", "not valid UTF-8"),
        ("printf '{~y~: ~%360%237'", "bad_output", "not valid UTF-8"),
        ("printf '{~y~: 1}%0'", "bad_output", "not JSON"),
        ("printf '{~y~: ~%%ud83d~}'", "bad_output", "can't be used"),
        (
            "printf '{~y~: ~%%u0000'; yes é | head -n 9000 | tr -d '%n'; echo '~}'",
            "bad_output",
            "int",
        ),
        ("yes ' '", "bad_output", "larger than 64 MiB"),
    ] {
        let error = &setup.run(script).await["error"];
        assert!(
            error["code"] == code && text(&error["message"]).contains(cause),
            "{script}: {error}"
        );
    }
}

#[tokio::test]
async fn a_timeout_ends_the_command_and_its_children() {
    let mut setup = Setup::new("timeout: 2s").await;
    let failed = setup.run(&format!("{DAEMON} & echo $! >> $LEFT; wait")).await;
    assert_eq!(failed["error"]["code"], "timeout");
    // The worker has one place, so it has dropped the first task once it does another.
    eventually(async || (setup.run("true").await["status"] == "completed").then_some(())).await;
    setup.worker.signal(Signal::TERM);
    // A child that lived would hold this pipe open.
    let mut stderr = setup.worker.0.stderr.take().unwrap();
    let closed = tokio::task::spawn_blocking(move || stderr.read_to_end(&mut Vec::new()));
    patiently(closed).await.unwrap().unwrap();
    assert_eq!(setup.left().len(), 1);
    fs::write(setup.left.path(), "").unwrap();
}

#[tokio::test]
async fn a_program_that_cannot_start_is_named() {
    let node = Node::with_model(&one_task("retry: { attempts: 1 }")).await;
    let mut worker = advm_command();
    worker.args(["worker", "work", "--server", &node.api.url(), "--", "./no-such-program", "x"]);
    let _worker = Helper::start(worker.stderr(Stdio::null()));
    let failed = node.api.wait(&node.api.start(json!({})).await).await;
    assert!(text(&failed["error"]["message"]).contains("`./no-such-program`"), "{failed}");
}

#[test]
fn a_run_ends_with_its_command_though_a_daemon_holds_its_inputs_and_outputs() {
    let inputs = file(json!({ "x": "x".repeat(1 << 20) }).to_string());
    let command = format!(r#"work=exec 3<&0; {DAEMON} <&3 2>&- & echo "{{\"y\": $!}}""#);
    let flags = ["--input", &format!("@{}", inputs.path().display()), "--worker", &command];
    let printed = advm_on("run", one_task("timeout: 100s, retry: { attempts: 1 }"), &flags);
    let daemon = printed.json()["y"].as_i64().unwrap();
    kill_process(Pid::from_raw(daemon as i32).unwrap(), Signal::KILL).unwrap();
}

#[tokio::test]
async fn the_python_worker_reports_whatever_goes_wrong_and_goes_on() {
    let model = one_task("out: { y: number }, retry: { attempts: 1 }");
    let node = Node::with_model(&model.replace("task: work", "task: pay-refund")).await;
    let program = "import worker
def fail(message): raise RuntimeError(message)
worker.pay = lambda inputs, key: eval(inputs['x'])
worker.main()";
    let mut python = Command::new("python3");
    python.args(["-B", "-c", program]).current_dir(project_path("examples"));
    let _worker = Helper::start(python.env("ADVM_SERVER", node.api.url()).env("no_proxy", "*"));
    for (expression, cause) in [
        ("1 / 0", "ZeroDivisionError"),
        (r"fail('cut \ud83d')", r"cut \ud83d"),
        (r"fail('\0é' * 20_000_000)", "\0é"),
        ("{'y': float('nan')}", "not JSON compliant"),
        ("{'y': 'text'}", "number"),
    ] {
        let failed = node.api.wait(&node.api.start(json!({ "x": expression })).await).await;
        assert!(text(&failed["error"]["message"]).contains(cause), "{expression}: {failed}");
    }
}
