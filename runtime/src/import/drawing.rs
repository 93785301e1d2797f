//! An activity as somebody drew it, in no tool's format and with all its liberties.

use serde_json::Value as Json;

use crate::diagnostic::Span;

pub(super) type ShapeId = usize;

pub(super) struct Drawing {
    /// An identifier, unique in its file.
    pub name: String,
    pub title: String,
    pub span: Span,
    pub parameters: Vec<Parameter>,
    pub shapes: Vec<Shape>,
    pub arrows: Vec<Arrow>,
}

/// An `inout` parameter is two of these.
pub(super) struct Parameter {
    pub slot: Slot,
    pub optional: bool,
    pub many: bool,
}

/// A pin, or the like part of a parameter.
#[derive(Clone)]
pub(super) struct Slot {
    pub title: String,
    pub span: Span,
    pub is_input: bool,
    pub value_type: Option<ValueType>,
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
    Choice {
        question: String,
    },
    /// With the name of its behavior, if that has one of its own.
    Task {
        behavior: Option<String>,
        asynchronous: bool,
    },
    /// Yields a literal.
    Value(Json),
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
    /// What the repairs make of the others: CEL, or a choice's answer.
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

    /// Puts a new shape after `from`, and lets the arrows `moved` leave from there instead.
    pub fn insert_after(&mut self, from: End, kind: ShapeKind, moved: &[usize]) -> ShapeId {
        let first = self.arrows[moved[0]].clone();
        let shape = self.add_shape(kind, first.span, self.shapes[from.shape].lane.clone());
        self.arrows.push(Arrow {
            from,
            to: shape.into(),
            title: String::new(),
            guard: None,
            ..first
        });
        for &arrow in moved {
            self.arrows[arrow].from = shape.into();
        }
        shape
    }

    pub fn add_shape(&mut self, kind: ShapeKind, span: Span, lane: Option<String>) -> ShapeId {
        self.shapes.push(Shape { title: String::new(), span, kind, lane, pins: Vec::new() });
        self.shapes.len() - 1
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

impl Shape {
    /// How a warning refers to it.
    pub fn mention(&self) -> String {
        let kind = self.kind.noun();
        if self.title.is_empty() {
            format!("an unnamed {kind}")
        } else {
            format!("the {kind} `{}`", self.title)
        }
    }
}

impl ShapeKind {
    pub fn noun(&self) -> &'static str {
        match self {
            Self::Initial => "initial node",
            Self::Final => "final node",
            Self::FlowFinal => "flow final",
            Self::Decision => "decision",
            Self::Merge => "merge",
            Self::Fork => "fork",
            Self::Join => "join",
            Self::Choice { .. } => "choice",
            Self::Task { .. } | Self::Value(_) | Self::Call { .. } => "action",
            Self::Parameter { .. } => "parameter node",
            Self::Object(_) => "pin",
            Self::Gone => "node",
        }
    }

    pub fn is_action(&self) -> bool {
        matches!(self, Self::Task { .. } | Self::Value(_) | Self::Call { .. })
    }

    /// Whether tokens leave it as they came.
    pub fn passes_tokens(&self) -> bool {
        matches!(self, Self::Decision | Self::Merge | Self::Fork | Self::Join | Self::Choice { .. })
    }
}

impl From<ShapeId> for End {
    fn from(shape: ShapeId) -> Self {
        Self { shape, pin: None }
    }
}
