//! The two versions of a run's model, and what their activities must do.

use advm_runtime::Model;

pub use crate::models::render::{LAST_ACTION, Role, SINK};
use crate::{
    models::{
        block::{MODULUS, Program, Walk, task_result},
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
/// with a token that passes no guard. `Table` runs lists within a list, whose tasks have one attempt, so
/// that it often fails while other elements are under way.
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
  Table:
    inputs: [x]
    outputs: [y]
    nodes:
      list: { eval: { xs: '[x, x + 3, x + 6, x + 9]' } }
      row: { call: Row, each: x, concurrency: 3 }
      sum: { eval: { y: '(ys[0] + ys[1] + ys[2] + ys[3]) % 1000' } }
    edges: [x -> list.x, list.xs -> row.x, row.y -> sum.ys, sum.y -> y]
  Row:
    inputs: [x]
    outputs: [y]
    nodes:
      list: { eval: { xs: '[x, x + 1, x + 2]' } }
      cell: { task: work, each: x, concurrency: 2, retry: { attempts: 1 }, out: { y: int } }
      sum: { eval: { y: '(ys[0] + ys[1] + ys[2]) % 1000' } }
    edges: [x -> list.x, list.xs -> cell.x, cell.y -> sum.ys, sum.y -> y]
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
        let (old, mut roles) = render(&program, LABELS[0], false);
        roles.extend([("row".into(), Role::Call), ("cell".into(), Role::Task)]);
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
            "Table" => (x..x + 12).map(task_result).sum::<i64>() % MODULUS,
            "Row" => (x..x + 3).map(task_result).sum::<i64>() % MODULUS,
            "Counter" => x + COUNTER_ROUNDS,
            _ => {
                let index = (0..self.program.0.len()).find(|it| activity_name(*it) == activity)?;
                return Some(self.program.walk(index, x));
            }
        };
        Some(Walk { result, ..Walk::default() })
    }
}
