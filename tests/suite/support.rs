//! Ways to run a model.

use std::{
    io::Write,
    path::{Path, PathBuf},
    process::{Command, Stdio},
    time::Duration,
};

use advm_runtime::{Engine, EngineBuilder, Event, EventKind, Instance, Model, Outcome, Status};
use serde_json::{Value as Json, json};
use tempfile::NamedTempFile;
use tokio::sync::watch;

/// Only a hang gets this far.
pub const PATIENCE: Duration = Duration::from_secs(120);

/// A way to an empty stand-in of the simulator's, on which nothing goes wrong by itself.
#[cfg(unix)]
pub fn stand_in_wire() -> std::sync::Arc<advm_simulator::store::wire::Wire> {
    use advm_simulator::{
        store::{server::Server, wire::Wire},
        world::state::World,
    };
    let world = World::new(1);
    Wire::new(world.clone(), Server::new(world), "node".into(), 1)
}

pub fn project_path(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("..").join(path)
}

pub fn advm_command() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_advm-under-test"));
    command.current_dir(project_path("")).stdin(Stdio::null()).env("NO_COLOR", "1");
    command
}

#[derive(Debug)]
pub struct Printed {
    pub code: i32,
    pub stdout: String,
    pub stderr: String,
}

impl Printed {
    pub fn json(&self) -> Json {
        serde_json::from_str(&self.stdout).unwrap_or_else(|error| panic!("{error}: {self:?}"))
    }

    /// The actions in a `--json` run's trace.
    pub fn actions(&self) -> Vec<String> {
        let report = self.json();
        report["trace"]
            .as_array()
            .unwrap()
            .iter()
            .map(|step| step["action"].as_str().unwrap().to_owned())
            .collect()
    }
}

pub fn advm(command: &str, file: &Path, flags: &[&str]) -> Printed {
    printed(advm_command().arg(command).arg(file).args(flags))
}

pub fn printed(command: &mut Command) -> Printed {
    let output = command.output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    let printed = Printed {
        code: output.status.code().unwrap_or(-1),
        stdout: text(output.stdout),
        stderr: text(output.stderr),
    };
    assert!(!printed.stderr.contains("panicked") && (0..=2).contains(&printed.code), "{printed:?}");
    printed
}

pub fn advm_on(command: &str, model: impl AsRef<[u8]>, flags: &[&str]) -> Printed {
    advm(command, file(model).path(), flags)
}

pub fn file(contents: impl AsRef<[u8]>) -> NamedTempFile {
    let mut file = NamedTempFile::new().unwrap();
    file.write_all(contents.as_ref()).unwrap();
    file
}

/// A model with the one activity `Main`. Edges are separated by `;`, and `a -> b !r` interrupts `r`.
pub fn main_activity(parameters: &str, nodes: &str, edges: &str) -> String {
    let edges: Vec<_> =
        edges.split(';').map(str::trim).filter(|edge| !edge.is_empty()).map(edge).collect();
    let parameters = if parameters.is_empty() { String::new() } else { format!("{parameters},") };
    format!(
        "activities:\n  Main: {{ {parameters} nodes: {{ {nodes} }}, edges: {} }}\n",
        json!(edges)
    )
}

fn edge(short: &str) -> Json {
    let Some((plain, region)) = short.rsplit_once(" !").filter(|_| !short.ends_with(']')) else {
        return json!(short);
    };
    let (ends, guard) = plain.split_once(" [").unwrap_or((plain, ""));
    let (from, to) = ends.split_once(" -> ").unwrap();
    let mut edge = json!({ "from": from, "to": to, "interrupts": region });
    if let Some(guard) = guard.strip_suffix(']') {
        edge["guard"] = guard.into();
    }
    edge
}

/// One more activity, to append to a `main_activity`.
pub fn activity(name: &str, parameters: &str, nodes: &str, edges: &str) -> String {
    main_activity(parameters, nodes, edges).replacen("activities:\n  Main", &format!("  {name}"), 1)
}

pub fn model(source: &str) -> Model {
    Model::parse("test.yaml", source).unwrap()
}

pub async fn patiently<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, work).await.expect("it hangs")
}

/// An engine with one model, and all its events.
pub struct Bench {
    pub engine: Engine,
    events: watch::Sender<Vec<Event>>,
}

impl Bench {
    pub async fn new(builder: EngineBuilder, source: &str) -> Self {
        let events = watch::Sender::new(Vec::new());
        let log = events.clone();
        let engine = builder
            .on_event(move |event| log.send_modify(|log| log.push(event.clone())))
            .build()
            .await
            .unwrap();
        engine.deploy(&model(source)).await.unwrap();
        Self { engine, events }
    }

    pub async fn start(&self, inputs: Json) -> Instance {
        self.engine.start("Main", inputs).await.unwrap()
    }

    pub async fn run(&self, inputs: Json) -> Outcome {
        patiently(self.start(inputs).await.wait()).await.unwrap()
    }

    pub fn take_events(&self) -> Vec<Event> {
        self.events.send_replace(Vec::new())
    }

    pub fn events(&self) -> Vec<Event> {
        self.events.borrow().clone()
    }

    /// Waits for an event.
    pub async fn until(&self, wanted: impl Fn(&Event) -> bool) -> Event {
        let mut events = self.events.subscribe();
        let (mut seen, mut found) = (0, None);
        let search = events.wait_for(|log| {
            found = log[std::mem::replace(&mut seen, log.len())..]
                .iter()
                .find(|event| wanted(event))
                .cloned();
            found.is_some()
        });
        drop(patiently(search).await.unwrap());
        found.unwrap()
    }

    pub async fn until_started(&self, action: &str) -> Event {
        self.until(|event| started(event) == Some(action)).await
    }

    /// The actions started so far, with spaces between.
    pub fn trace(&self) -> String {
        self.events.borrow().iter().filter_map(started).collect::<Vec<_>>().join(" ")
    }

    pub fn count(&self, wanted: Status) -> usize {
        let events = self.events.borrow();
        events.iter().filter(|event| matches!(event.kind, EventKind::StatusChanged { status, .. } if status == wanted)).count()
    }
}

fn started(event: &Event) -> Option<&str> {
    if let EventKind::ActionStarted { action, .. } = &event.kind { Some(action) } else { None }
}

/// Runs `Main` with no handlers, and returns its outcome and trace.
pub async fn run(source: &str, inputs: Json) -> (Outcome, String) {
    let bench = Bench::new(Engine::builder(), source).await;
    (bench.run(inputs).await, bench.trace())
}

#[track_caller]
pub fn completed(outcome: &Outcome) -> Json {
    assert_eq!(outcome.status, Status::Completed, "{outcome:?}");
    json!(outcome.outputs)
}

#[track_caller]
pub fn fault_code(outcome: &Outcome) -> &str {
    assert_eq!(outcome.status, Status::Failed, "{outcome:?}");
    &outcome.error.as_ref().unwrap().code
}

#[track_caller]
pub fn stuck_nodes(outcome: &Outcome) -> Vec<String> {
    assert_eq!(outcome.status, Status::Stuck, "{outcome:?}");
    outcome.stuck.iter().map(|at| format!("{}.{}", at.activity, at.node)).collect()
}
