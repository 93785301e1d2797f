//! An activity as somebody drew it: independent of the tool, and not yet valid UML.

use std::collections::HashSet;

use advm_model::{diagnostic::Span, native::Period};
use serde_json::Value as Json;

use crate::quoting::{clipped, mention};

pub(super) type ShapeId = usize;

/// How deep frames may nest.
pub(super) const MAX_FRAMES: usize = 32;

#[derive(Default)]
pub(super) struct Drawing {
    /// An identifier, unique in its file.
    pub name: String,
    pub title: String,
    pub span: Span,
    pub parameters: Vec<Parameter>,
    pub shapes: Vec<Shape>,
    pub arrows: Vec<Arrow>,
    pub regions: Vec<Region>,
}

/// An interruptible region. Its members name it.
#[derive(Clone)]
pub(super) struct Region {
    pub title: String,
    pub span: Span,
}

/// An `inout` parameter is two of these.
pub(super) struct Parameter {
    pub slot: Slot,
    pub optional: bool,
}

/// A pin, or the name, type and direction of a parameter.
#[derive(Clone)]
pub(super) struct Slot {
    pub title: String,
    pub span: Span,
    pub is_input: bool,
    pub value_type: Option<ValueType>,
    /// An output that collects its tokens.
    pub many: bool,
    /// An input over whose list the action runs.
    pub expands: bool,
    /// The pin that gets an action's fault.
    pub is_error: bool,
}

#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) enum ValueType {
    BuiltIn(&'static str),
    Class(String),
}

pub(super) struct Shape {
    pub title: String,
    pub span: Span,
    pub kind: ShapeKind,
    pub lane: Option<String>,
    pub pins: Vec<Slot>,
    /// The `Frame` that it is drawn in.
    pub frame: Option<ShapeId>,
    pub regions: Vec<usize>,
    /// Whether it takes the elements of a list at once.
    pub is_parallel: bool,
    /// The text that its name is made from, where that isn't its title.
    pub spelling: Option<String>,
    /// What a text beside a decision asks. Unlike a title, it has no effect on names.
    pub question: Option<String>,
    pub work: Work,
}

/// What a file says about a task's work, besides its title. An empty text says nothing.
#[derive(Default)]
pub(super) struct Work {
    /// Makes it other work than a step of the same title, as an icon in the title does.
    pub variant: String,
    /// Its code, or what it works on. Steps of one title share a task even if this differs.
    pub content: String,
    pub stereotype: String,
    /// Whether its title is cut off, or was made up by its tool or by us and says nothing of the work.
    pub is_unidentified: bool,
}

/// What a task calls.
#[derive(Clone, PartialEq)]
pub(super) struct Behavior {
    pub name: String,
    /// The class or package that tells it from others of that name. It may be empty.
    pub owner: String,
    /// Its qualified name, as in `Shop::billing::Service::cancel`. Empty if its place is unknown.
    pub path: String,
}

#[derive(Clone, PartialEq)]
pub(super) enum ShapeKind {
    Initial,
    Final,
    FlowFinal,
    Decision,
    Merge,
    Fork,
    Join,
    /// Where lines meet without a symbol. It becomes a merge if one is needed.
    Junction,
    Choice {
        question: String,
    },
    /// Work for a worker.
    Task {
        behavior: Option<Behavior>,
        asynchronous: bool,
    },
    /// Yields a literal.
    Value(Json),
    /// CEL for each output pin, over the input pins' titles.
    Eval(Vec<String>),
    Noop,
    Wait(Period),
    /// With an instant in RFC 3339.
    WaitUntil(String),
    /// `Accept` and `Send` hold the signal's title.
    Accept(String),
    Send(String),
    /// A structured node: an action with shapes in it.
    Frame,
    /// By the callee's place among the drawings.
    Call {
        callee: usize,
        asynchronous: bool,
    },
    /// The parameters that it stands for: an input's, an output's, both, or none.
    Parameter {
        input: Option<usize>,
        output: Option<usize>,
    },
    /// A pin that belongs to no action.
    Object(Option<ValueType>),
    Buffer,
    Store,
    /// Taken out by a repair, or refused.
    Gone,
}

#[derive(Clone)]
pub(super) struct Arrow {
    pub from: End,
    pub to: End,
    pub title: String,
    pub span: Span,
    pub is_object_flow: bool,
    pub guard: Option<Guard>,
    /// Whether its guard is taken from a text box or a note.
    pub has_loose_label: bool,
    pub interrupts: Option<usize>,
    pub role: Role,
}

#[derive(Clone, PartialEq)]
pub(super) enum Role {
    Flow,
    /// It brings the value that a decision's guards test.
    DecisionInput,
    /// From a protected action to its handler, with the names of the types that it catches.
    Exception(Vec<String>),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) struct End {
    pub shape: ShapeId,
    pub pin: Option<usize>,
}

#[derive(Clone, PartialEq)]
pub(super) enum Guard {
    Else,
    /// UML compares it with the token.
    Literal(Json),
    Prose(String),
    /// The final form, after repair: CEL, or a choice's answer.
    Settled(String),
}

/// The arrows into and out of each shape.
pub(super) struct Links {
    pub incoming: Vec<Vec<usize>>,
    pub outgoing: Vec<Vec<usize>>,
}

impl Drawing {
    pub fn links(&self) -> Links {
        let none = vec![Vec::new(); self.shapes.len()];
        let mut links = Links { incoming: none.clone(), outgoing: none };
        for (index, arrow) in self.arrows.iter().enumerate() {
            links.outgoing[arrow.from.shape].push(index);
            links.incoming[arrow.to.shape].push(index);
        }
        links
    }

    pub fn add(&mut self, shape: Shape) -> ShapeId {
        self.shapes.push(shape);
        self.shapes.len() - 1
    }

    /// An untitled shape in the same lane, frame and regions as `neighbour`.
    pub fn add_beside(&mut self, neighbour: ShapeId, kind: ShapeKind) -> ShapeId {
        let Shape { span, lane, frame, regions, .. } = &self.shapes[neighbour];
        let lane = lane.clone();
        let regions = regions.clone();
        self.add(Shape { lane, frame: *frame, regions, ..Shape::new("", *span, kind) })
    }

    pub fn add_pin(&mut self, shape: ShapeId, title: &str, is_input: bool) -> End {
        let Shape { pins, span, .. } = &mut self.shapes[shape];
        pins.push(Slot::new(title, *span, is_input));
        End { shape, pin: Some(pins.len() - 1) }
    }

    /// Adds an arrow, which is an object flow if it touches a pin.
    pub fn connect(&mut self, from: impl Into<End>, to: impl Into<End>) -> &mut Arrow {
        let from = from.into();
        let to = to.into();
        let is_object_flow = from.pin.or(to.pin).is_some();
        let arrow = Arrow::new(from, to, self.shapes[from.shape].span);
        self.arrows.push_mut(Arrow { is_object_flow, ..arrow })
    }

    /// Puts a new shape after `from`, and lets the arrows `moved` leave from there instead.
    pub fn insert_after(&mut self, from: End, kind: ShapeKind, moved: &[usize]) -> ShapeId {
        let shape = self.add_beside(from.shape, kind);
        self.connect(from, shape).is_object_flow = self.arrows[moved[0]].is_object_flow;
        for &arrow in moved {
            self.arrows[arrow].from = shape.into();
        }
        shape
    }

    /// Puts a new shape before `to`, and lets the arrows `moved` end there instead.
    pub fn insert_before(&mut self, to: End, kind: ShapeKind, moved: &[usize]) -> ShapeId {
        let shape = self.add_beside(to.shape, kind);
        self.connect(shape, to).is_object_flow = self.arrows[moved[0]].is_object_flow;
        for &arrow in moved {
            self.arrows[arrow].to = shape.into();
        }
        shape
    }

    pub fn remove_arrows(&mut self, removed: impl IntoIterator<Item = usize>) {
        let mut kept = vec![true; self.arrows.len()];
        for arrow in removed {
            kept[arrow] = false;
        }
        let mut kept = kept.into_iter();
        self.arrows.retain(|_| kept.next() == Some(true));
    }

    /// Empties a refused drawing, so that repairs add no more warnings about it. The parameters
    /// stay, because its callers need them.
    pub fn erase(&mut self) {
        self.shapes.clear();
        self.arrows.clear();
        self.regions.clear();
    }

    /// The frames around `shape`, innermost first. It stops after `MAX_FRAMES + 1`, which is enough
    /// to refuse the drawing.
    pub fn frames_around(&self, shape: ShapeId) -> impl Iterator<Item = ShapeId> {
        let outer = |shape: &ShapeId| self.shapes[*shape].frame;
        std::iter::successors(outer(&shape), outer).take(MAX_FRAMES + 1)
    }

    /// The regions that hold `from` but not `to`.
    pub fn regions_left(&self, from: End, to: End) -> impl Iterator<Item = usize> {
        let [inside, outside] = [from, to].map(|end| &self.shapes[end.shape].regions);
        inside.iter().copied().filter(|region| !outside.contains(region))
    }

    /// Whether it gets a token, or starts, when the activity does.
    pub fn is_start(&self, shape: ShapeId, links: &Links) -> bool {
        match &self.shapes[shape].kind {
            ShapeKind::Initial => true,
            ShapeKind::Parameter { input, .. } => input.is_some(),
            kind => kind.is_action() && links.incoming[shape].is_empty(),
        }
    }

    /// Whether these shapes wait for different events, of which at least one is a signal. Among timers
    /// alone, the winner would be known beforehand.
    pub fn can_race(&self, shapes: &[ShapeId]) -> bool {
        let mut signals = HashSet::new();
        let is_distinct_event = |&shape: &ShapeId| match &self.shapes[shape].kind {
            ShapeKind::Accept(signal) => signals.insert(signal),
            kind => kind.is_event(),
        };
        shapes.len() > 1 && shapes.iter().all(is_distinct_event) && !signals.is_empty()
    }

    /// The pin or parameter at an arrow's start (`leaving`) or end.
    pub fn slot(&self, end: End, leaving: bool) -> Option<&Slot> {
        let shape = &self.shapes[end.shape];
        match shape.kind {
            ShapeKind::Parameter { input, output } => {
                Some(&self.parameters[if leaving { input } else { output }?].slot)
            }
            _ => shape.pins.get(end.pin?),
        }
    }
}

impl Slot {
    pub fn new(title: &str, span: Span, is_input: bool) -> Self {
        let title = clipped(title).to_owned();
        Self {
            title,
            span,
            is_input,
            value_type: None,
            many: false,
            expands: false,
            is_error: false,
        }
    }
}

impl Arrow {
    pub fn new(from: End, to: End, span: Span) -> Self {
        Self {
            from,
            to,
            title: String::new(),
            span,
            is_object_flow: false,
            guard: None,
            has_loose_label: false,
            interrupts: None,
            role: Role::Flow,
        }
    }
}

impl Shape {
    pub fn new(title: &str, span: Span, kind: ShapeKind) -> Self {
        Self {
            title: title.trim().replace("\r\n", "\n"),
            span,
            kind,
            lane: None,
            pins: Vec::new(),
            frame: None,
            regions: Vec::new(),
            is_parallel: false,
            spelling: None,
            question: None,
            work: Work::default(),
        }
    }

    /// The text that its name is made from.
    pub fn name_source(&self) -> &str {
        self.spelling.as_deref().unwrap_or(&self.title)
    }

    /// How a warning refers to it.
    pub fn mention(&self) -> String {
        mention(self.kind.noun(), &self.title)
    }
}

impl ShapeKind {
    pub const STEP: Self = Self::Task { behavior: None, asynchronous: false };

    /// The kind of a UML metaclass, where the metaclass's name alone decides it.
    pub fn of_class(class: &str) -> Option<Self> {
        Some(match class {
            "InitialNode" => Self::Initial,
            "ActivityFinalNode" => Self::Final,
            "FlowFinalNode" => Self::FlowFinal,
            "DecisionNode" => Self::Decision,
            "MergeNode" => Self::Merge,
            "ForkNode" => Self::Fork,
            "JoinNode" => Self::Join,
            "CentralBufferNode" => Self::Buffer,
            "DataStoreNode" => Self::Store,
            _ => return None,
        })
    }

    pub fn noun(&self) -> &'static str {
        match self {
            Self::Initial => "initial node",
            Self::Final => "final node",
            Self::FlowFinal => "flow final",
            Self::Decision => "decision",
            Self::Merge | Self::Junction => "merge",
            Self::Fork => "fork",
            Self::Join => "join",
            Self::Choice { .. } => "choice",
            Self::Task { .. } | Self::Value(_) | Self::Eval(_) | Self::Noop | Self::Call { .. } => {
                "action"
            }
            Self::Wait(_) | Self::WaitUntil(_) => "timer",
            Self::Accept(_) => "accept action",
            Self::Send(_) => "send action",
            Self::Frame => "structured node",
            Self::Buffer => "buffer",
            Self::Store => "data store",
            Self::Parameter { .. } => "parameter node",
            Self::Object(_) => "object node",
            Self::Gone => "node",
        }
    }

    pub fn is_action(&self) -> bool {
        use ShapeKind::*;
        matches!(self, Task { .. } | Value(_) | Eval(_) | Noop | Call { .. } | Frame | Send(_))
            || self.is_event()
    }

    /// Whether it waits for a signal or a time.
    pub fn is_event(&self) -> bool {
        matches!(self, Self::Accept(_) | Self::Wait(_) | Self::WaitUntil(_))
    }

    /// Whether each token takes only one of its edges.
    pub fn picks_one(&self) -> bool {
        matches!(self, Self::Decision | Self::Choice { .. })
    }

    /// Whether tokens leave it as they came.
    pub fn passes_tokens(&self) -> bool {
        use ShapeKind::*;
        matches!(self, Decision | Merge | Junction | Fork | Join | Choice { .. } | Buffer)
    }
}

impl Guard {
    /// Eclipse puts the guard `true` on every edge.
    pub fn is_default(&self) -> bool {
        *self == Self::Literal(true.into())
    }
}

impl From<ShapeId> for End {
    fn from(shape: ShapeId) -> Self {
        Self { shape, pin: None }
    }
}
