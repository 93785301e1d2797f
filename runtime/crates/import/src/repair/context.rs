//! The drawing under repair, and the ways to report on it.

use std::{collections::HashSet, fmt::Display};

use advm_model::diagnostic::{Findings, Span};

use crate::drawing::{Drawing, ShapeId};

pub(super) struct Repair<'a> {
    pub drawing: &'a mut Drawing,
    pub findings: &'a mut Findings,
    /// The joins that were drawn as forks. The author never asked them to wait, so they may become
    /// merges.
    pub inferred_joins: HashSet<ShapeId>,
}

impl Repair<'_> {
    pub fn guess(&mut self, span: Span, message: impl Display, remedy: &str) {
        self.findings.warn("guessed", span, message, remedy);
    }

    /// Warns of a guess. The message is the shape's description followed by `reading`.
    pub fn guess_at(&mut self, shape: ShapeId, reading: impl Display, remedy: &str) {
        let shape = &self.drawing.shapes[shape];
        self.guess(shape.span, format!("{} {reading}", shape.mention()), remedy);
    }

    pub fn refuse(&mut self, shape: ShapeId, fault: &str, remedy: &str) {
        let shape = &self.drawing.shapes[shape];
        let message = format!("{} {fault}, which is not supported", shape.mention());
        self.findings.error("unsupported", shape.span, message, remedy);
        self.drawing.erase();
    }
}
