//! Mends what people draw and UML doesn't mean, for the files of every tool.

mod controls;
mod guards;
mod objects;

use std::fmt::Display;

use super::drawing::Drawing;
use crate::diagnostic::{Findings, Span};

pub(super) fn repair(drawing: &mut Drawing, findings: &mut Findings) {
    let mut repair = Repair { drawing, findings };
    repair.dissolve_lone_pins();
    repair.declare_parameters();
    repair.add_missing_pins();
    repair.read_controls_by_their_edges();
    repair.branch_competing_edges();
    repair.settle_guards();
}

struct Repair<'a> {
    drawing: &'a mut Drawing,
    findings: &'a mut Findings,
}

impl Repair<'_> {
    fn guess(&mut self, span: Span, message: impl Display, remedy: &str) {
        self.findings.warn("guessed", span, message, remedy);
    }
}
