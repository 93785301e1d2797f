//! The two versions of a run's model, and what their activities must do.

use advm_runtime::Model;

pub use crate::models::render::{LAST_ACTION, Role, SINK};
use crate::{
    models::{
        block::{Program, Walk, task_result},
        generate::{ROOTS, generate},
        render::{Roles, activity_name, render},
    },
    world::state::World,
};

/// The labels of `LAST_ACTION`, by version.
pub const LABELS: [&str; 2] = ["old", "new"];
/// More signals than an instance has room for.
pub const FLOOD: i64 = 1300;
pub const COUNTER_ROUNDS: i64 = 150;

/// Every version has these too. `Sink` takes no `note` before an `open`, and never ends. `Flood` sends it
/// a list. `Counter` takes many steps with one token. `Heavy` gives its tasks a large text. `Stuck` ends
/// with a token that passes no guard.
const FIXED_ACTIVITIES: &str = "
  Sink:
    nodes: { begin: initial, open: { accept: open }, again: merge, note: { accept: note } }
    edges: [begin -> open, open -> again, again -> note, note -> again]
  Flood:
    inputs: [x, to, notes]
    outputs: [y]
    nodes: { send: { send: note, each: signal }, end: noop }
    edges: [to -> send.to, notes -> send.signal, send -> end, x -> end.x, end.x -> y]
  Counter:
    inputs: [x]
    outputs: [y]
    nodes: { add: { eval: { x: x + 1 } }, nap: { wait: 10ms }, again: decision }
    edges:
      - x -> add.x
      - add.x -> nap.x
      - nap.x -> again
      - again -> add.x [token < input.x + ROUNDS]
      - again -> y [else]
  Heavy:
    inputs: [x, text]
    outputs: [y]
    nodes:
      copy: fork
      first: { task: work, out: { y: int } }
      nap: { wait: 1500ms }
      second: { task: work, out: { y: int } }
      reduce: { eval: { y: y % 1000 } }
    edges:
      - text -> copy
      - copy -> first.text
      - copy -> second.text
      - x -> first.x
      - first.y -> nap.y
      - nap.y -> second.x
      - second.y -> reduce.y
      - reduce.y -> y
  Stuck:
    inputs: [x]
    outputs: [y]
    nodes: { nap: { wait: 100ms }, never: decision }
    edges:
      - x -> nap.x
      - nap.x -> never
      - never -> y [token < 0]
";

/// Too large for a task's record, and for the journal.
pub fn heavy_text() -> String {
    "0123456789".repeat(30_000)
}

pub struct Catalog {
    program: Program,
    pub versions: [Model; 2],
    pub source: String,
    pub roles: Roles,
}

impl Catalog {
    pub fn generate(world: &World, has_pool: bool) -> Self {
        let program = generate(world, has_pool);
        let fixed = FIXED_ACTIVITIES.replace("ROUNDS", &COUNTER_ROUNDS.to_string());
        let (old, roles) = render(&program, LABELS[0], false);
        let (new, _) = render(&program, LABELS[1], true);
        let [old, new] = [old, new].map(|activities| format!("activities:{fixed}{activities}"));
        let parse = |text: &str| {
            Model::parse("generated.yaml", text).unwrap_or_else(|error| panic!("{error}\n{text}"))
        };
        Self { program, versions: [parse(&old), parse(&new)], source: old, roles }
    }

    /// The generated activities that clients start.
    pub fn roots(&self) -> impl Iterator<Item = String> {
        (0..ROOTS).map(activity_name)
    }

    /// `None` for an activity that never completes.
    pub fn walk(&self, activity: &str, x: i64) -> Option<Walk> {
        let result = match activity {
            "Flood" => x,
            "Heavy" => task_result(task_result(x)),
            "Counter" => x + COUNTER_ROUNDS,
            _ => {
                let index = (0..self.program.0.len()).find(|it| activity_name(*it) == activity)?;
                return Some(self.program.walk(index, x));
            }
        };
        Some(Walk { result, ..Walk::default() })
    }
}
