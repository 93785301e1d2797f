//! The examples in `--help`, run as they are printed, and the shells' completions.

use std::{
    env, fs,
    io::{BufRead, BufReader},
    os::unix::fs::symlink,
    process::{Command, Stdio},
};

use rustix::process::Signal;
use tempfile::TempDir;

use crate::{
    cluster::Database,
    node::{Helper, Node},
    support::*,
};

fn help(command: &str) -> String {
    printed(advm_command().args(command.split_whitespace()).arg("--help")).stdout
}

/// The indented lines under a heading.
fn section(help: &str, heading: &str) -> Vec<String> {
    let help = help.replace("\\\n", "");
    let lines = help.lines().skip_while(|line| *line != heading).skip(1);
    lines.map_while(|line| line.strip_prefix("  ")).map(str::to_owned).collect()
}

fn commands() -> Vec<String> {
    let rows = section(&help(""), "Commands:");
    let names = rows.iter().filter_map(|row| row.split(' ').next());
    let names: Vec<_> =
        names.filter(|name| !matches!(*name, "" | "help")).map(str::to_owned).collect();
    assert!(names.len() > 20, "{rows:?}");
    names
}

fn examples(command: &str) -> Vec<String> {
    let examples = section(&help(command), "Examples:");
    let call = format!("advm {command}");
    assert!(examples.iter().any(|line| line.contains(&call)), "`{call}` has no example");
    examples
}

/// A copy of `examples`, with `advm` on the path and a node of its own.
struct Shell {
    folder: TempDir,
    node: Node,
}

impl Shell {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let mut copy = Command::new("cp");
        assert_eq!(
            printed(copy.arg("-R").arg(project_path("examples/.")).arg(folder.path())).code,
            0
        );
        fs::create_dir(folder.path().join("bin")).unwrap();
        symlink(advm_command().get_program(), folder.path().join("bin/advm")).unwrap();
        Self { folder, node: Node::start(&["--store", "memory"]) }
    }

    fn command(&self, line: &str) -> Command {
        let path = format!("{}/bin:{}", self.folder.path().display(), env::var("PATH").unwrap());
        let mut command = Command::new("bash");
        command.args(["-ec", line]).current_dir(self.folder.path()).stdin(Stdio::null());
        command.env("PATH", path).env("ADVM_SERVER", self.node.api.url());
        command.env("ADVM_LISTEN", "127.0.0.1:0");
        command
    }

    fn run(&self, line: &str) -> String {
        let printed = printed(&mut self.command(line));
        assert_eq!(printed.code, 0, "{line}: {printed:?}");
        printed.stdout
    }

    /// For a command that goes on until it is told to stop.
    fn run_until(&self, line: &str, database: &Database, ready: &str, meanwhile: impl FnOnce()) {
        let mut command = self.command(&format!("exec {line}"));
        let mut process =
            Helper::start(command.env("POSTGRES_URL", database.url()).stderr(Stdio::piped()));
        let mut log = BufReader::new(process.0.stderr.take().unwrap()).lines().map(Result::unwrap);
        assert!(log.by_ref().inspect(|it| println!("{it}")).any(|it| it.contains(ready)), "{line}");
        meanwhile();
        process.signal(Signal::TERM);
        assert!(process.0.wait().unwrap().success(), "{line}");
    }
}

#[tokio::test]
async fn every_command_has_examples_that_work() {
    let database = Database::start().await;
    for command in commands().into_iter().chain([String::new()]) {
        let shell = Shell::new();
        // A client's examples go on from those of `deploy` and `start`.
        let is_client = help(&command).contains("--server");
        let earlier = ["deploy", "start"].into_iter().take_while(|it| is_client && *it != command);
        for line in earlier.chain([command.as_str()]).flat_map(examples) {
            match line.split(' ').nth(1) {
                Some("serve") => shell.run_until(&line, &database, "listening on", || {}),
                Some("worker") => shell.run_until(&line, &database, "waiting for", || {
                    shell.run("advm show r-1 --wait 100s");
                }),
                // A benchmark would starve the other tests, so only its flags and values are read.
                Some("bench") => _ = shell.run(&format!("{line} --help")),
                _ => _ = shell.run(&line),
            }
        }
    }
}

#[test]
fn each_shell_s_completions_know_every_command() {
    let commands = commands();
    for shell in ["bash", "elvish", "fish", "powershell", "zsh"] {
        let script = printed(advm_command().args(["completions", shell])).stdout;
        for word in commands.iter().map(String::as_str).chain(["dry-run"]) {
            assert!(script.contains(word), "{shell} lacks {word}");
        }
    }
}

#[test]
fn bash_completes_commands_flags_and_values() {
    let shell = Shell::new();
    for (typed, expected) in
        [("sim", "simulate"), ("run --dry", "--dry-run"), ("bench --mode e", "embedded")]
    {
        let offered = shell.run(&format!(
            r#"source <(advm completions bash)
            COMP_WORDS=(advm {typed}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))
            _advm advm "${{COMP_WORDS[COMP_CWORD]}}" "${{COMP_WORDS[COMP_CWORD - 1]}}"
            echo "${{COMPREPLY[@]}}""#
        ));
        assert_eq!(offered.trim(), expected);
    }
}
