//! The parts of a model, as the native format and the importers describe them.

use std::{collections::BTreeMap, fmt, ops::Range, sync::Arc, time::UNIX_EPOCH};

use advm_protocol::Value;

use super::{ordered::OrderedJson, period::Period, service::ServiceCall};
use crate::diagnostic::Span;

/// The contents of one model file.
#[derive(Clone, Debug, Default)]
pub struct Definition {
    /// JSON Schemas by name.
    pub types: Vec<(Text, Value)>,
    /// The same schemas with their fields in order, where the file's format has one.
    pub ordered_types: BTreeMap<String, Arc<OrderedJson>>,
    pub activities: Vec<Activity>,
    /// It comes from a store, so it must open even if it is beyond a limit that came later.
    pub is_stored: bool,
}

#[derive(Clone, Debug, Default)]
pub struct Activity {
    pub name: Text,
    pub label: Option<String>,
    pub inputs: Vec<Parameter>,
    pub outputs: Vec<Parameter>,
    /// The variables, each with its initial value.
    pub vars: Vec<(Text, Value)>,
    pub nodes: Vec<Node>,
    pub regions: Vec<Region>,
    pub edges: Vec<Edge>,
    /// Whether the reader dropped an unknown key, or a bad edge. What it dropped may have declared
    /// a name, so errors about unknown names are then held back.
    pub lost_keys: bool,
    pub lost_edges: bool,
}

/// An interruptible region. A node may lie in several.
#[derive(Clone, Debug, Default)]
pub struct Region {
    pub name: Text,
    pub nodes: Vec<Text>,
}

#[derive(Clone, Debug, Default)]
pub struct Parameter {
    pub name: Text,
    pub type_name: Option<Text>,
    pub external: Option<String>,
    pub optional: bool,
    pub many: bool,
}

#[derive(Clone, Debug)]
pub struct Node {
    pub name: Text,
    pub kind: NodeKind,
    pub label: Option<String>,
    pub lane: Option<String>,
    pub concurrency: usize,
    /// The input pin whose list the action runs over.
    pub each: Option<Text>,
    /// Expressions by variable.
    pub set: Vec<(Text, Text)>,
    pub input_types: Vec<PinType>,
    pub output_types: Vec<PinType>,
}

#[derive(Clone, Debug)]
pub enum NodeKind {
    Initial,
    Final,
    FlowFinal,
    Decision,
    Merge,
    Fork,
    Join {
        specification: Option<Text>,
    },
    Noop,
    /// Expressions by output pin.
    Eval(Vec<(Text, Text)>),
    Wait(Period),
    /// An expression that gives a duration.
    WaitFor(Text),
    /// An expression that gives a point in time.
    WaitUntil(Text),
    Accept {
        signal: String,
    },
    Send {
        signal: String,
    },
    Buffer,
    DataStore,
    Http {
        call: ServiceCall,
        options: TaskOptions,
        launch: Launch,
    },
    Task {
        name: String,
        options: TaskOptions,
        launch: Launch,
    },
    Call {
        activity: Text,
        placement: Placement,
        launch: Launch,
    },
    Choice {
        question: String,
    },
    /// Stands for a node that was reported already, so that its edges add no more errors.
    Invalid,
}

#[derive(Clone, Debug)]
pub struct PinType {
    pub pin: Text,
    pub type_name: Text,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct TaskOptions {
    /// For each attempt.
    pub timeout: Option<Period>,
    pub priority: i32,
    pub retry: Retry,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Retry {
    pub attempts: u32,
    pub delay: Period,
    pub factor: f64,
    /// As it was written. See `longest_pause`.
    pub max_delay: Option<Period>,
}

/// Whether a caller waits for a task or call, and whether that work outlives the caller.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Launch {
    /// The caller goes on at once.
    pub asynchronous: bool,
    /// The caller's end doesn't end it.
    pub detached: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub enum Placement {
    #[default]
    Any,
    Local,
    Pool(String),
}

/// Don't change this rule: stored ids contain a pool's name, and their shards are derived from it.
pub fn is_pool_name(name: &str) -> bool {
    (1..64).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
}

#[derive(Clone, Debug)]
pub struct Edge {
    pub from: End,
    pub to: End,
    /// An expression, `else`, or a choice's answer.
    pub guard: Option<Text>,
    /// The region that a token ends by crossing this edge.
    pub interrupts: Option<Text>,
    pub span: Span,
}

/// One end of an edge: `node` or `node.pin`.
#[derive(Clone, Debug)]
pub struct End {
    pub node: Text,
    pub pin: Option<Text>,
}

/// A string, and the place in the source that it came from.
#[derive(Clone, Debug, Default)]
pub struct Text {
    pub text: String,
    pub span: Span,
}

/// The variable that guards read.
pub const TOKEN: &str = "token";
pub const BUILT_IN_TYPES: [&str; 6] = ["string", "int", "number", "bool", "list", "object"];
/// The guard that holds when no sibling does.
pub const ELSE: &str = "else";
/// The output pin that takes an action's fault.
pub const ERROR_PIN: &str = "error";
/// The payload's pin: an output of an `accept`, and an input of a `send`.
pub const SIGNAL_PIN: &str = "signal";
pub const MAX_SIGNAL_NAME_BYTES: usize = 256;
/// The input pin of a `send` that names the receiving instance.
pub const RECEIVER_PIN: &str = "to";
/// The names under which expressions find the activity's variables and its inputs.
pub const VARS: &str = "vars";
pub const INPUT: &str = "input";

impl Parameter {
    /// The name by which callers outside the model know it.
    pub fn key(&self) -> &str {
        self.external.as_deref().unwrap_or(&self.name.text)
    }
}

impl Node {
    pub fn new(name: Text, kind: NodeKind) -> Self {
        Self {
            name,
            kind,
            label: None,
            lane: None,
            concurrency: 1,
            each: None,
            set: Vec::new(),
            input_types: Vec::new(),
            output_types: Vec::new(),
        }
    }
}

impl NodeKind {
    /// The word that stands for this kind in a model file.
    pub fn keyword(&self) -> &'static str {
        match self {
            Self::Initial => "initial",
            Self::Final => "final",
            Self::FlowFinal => "flow_final",
            Self::Decision => "decision",
            Self::Merge => "merge",
            Self::Fork => "fork",
            Self::Join { .. } => "join",
            Self::Noop | Self::Invalid => "noop",
            Self::Eval(_) => "eval",
            Self::Wait(_) | Self::WaitFor(_) | Self::WaitUntil(_) => "wait",
            Self::Accept { .. } => "accept",
            Self::Send { .. } => "send",
            Self::Buffer => "buffer",
            Self::DataStore => "datastore",
            Self::Http { .. } => "http",
            Self::Task { .. } => "task",
            Self::Call { .. } => "call",
            Self::Choice { .. } => "choice",
        }
    }

    pub fn launch(&self) -> Launch {
        match self {
            Self::Task { launch, .. } | Self::Http { launch, .. } | Self::Call { launch, .. } => {
                *launch
            }
            _ => Launch::default(),
        }
    }

    /// Whether it has pins.
    pub fn is_action(&self) -> bool {
        use NodeKind::*;
        matches!(self, Noop | Eval(_) | Task { .. } | Http { .. } | Call { .. })
            || matches!(self, Wait(_) | WaitFor(_) | WaitUntil(_) | Accept { .. } | Send { .. })
    }
}

impl Launch {
    /// Whether the caller is told how the work ended.
    pub fn is_awaited(self) -> bool {
        !(self.asynchronous && self.detached)
    }
}

impl Default for Retry {
    fn default() -> Self {
        Self { attempts: 3, delay: Period::seconds(1), factor: 2.0, max_delay: None }
    }
}

impl Retry {
    /// The default is five minutes, unless the first pause is already longer. Then there is no limit.
    pub fn longest_pause(&self) -> Option<Period> {
        let default = Period::seconds(300);
        let applies = self.delay.starting(UNIX_EPOCH) <= default.starting(UNIX_EPOCH);
        self.max_delay.or(applies.then_some(default))
    }
}

impl Text {
    pub fn new(text: impl Into<String>, span: Span) -> Self {
        Self { text: text.into(), span }
    }

    /// A substring, trimmed. If escapes or line folding make the text differ from its source, the
    /// substring's place is unknown, and it keeps the span of the whole.
    pub fn part(&self, range: Range<usize>) -> Self {
        let untrimmed = &self.text[range.clone()];
        let text = untrimmed.trim();
        if self.span.end - self.span.start != self.text.len() {
            return Self::new(text, self.span);
        }
        let start = self.span.start + range.end - untrimmed.trim_start().len();
        Self::new(text, (start..start + text.len()).into())
    }
}

impl fmt::Display for Text {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl fmt::Display for End {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.pin {
            Some(pin) => write!(f, "{}.{pin}", self.node),
            None => write!(f, "{}", self.node),
        }
    }
}
