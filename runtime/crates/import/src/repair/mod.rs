//! Mends what people draw and UML doesn't mean, for the files of every tool.

mod borders;
mod concurrency;
mod controls;
mod decision_inputs;
mod defects;
mod ends;
mod events;
mod frames;
mod guards;
mod handlers;
mod junctions;
mod merges;
mod objects;
mod regions;
mod stores;

use std::{collections::HashSet, fmt::Display};

use self::frames::Nursery;
use super::drawing::{Drawing, ShapeId};
use advm_model::diagnostic::{Findings, Span};

/// Adds a drawing for each structured node.
pub(super) fn repair(drawings: &mut Vec<Drawing>, findings: &mut Findings) {
    let mut nursery = Nursery::new(drawings);
    let mut next = 0;
    while let Some(drawing) = drawings.get_mut(next) {
        findings.activity = Some(drawing.name.clone());
        Repair { drawing, findings, bars: HashSet::new() }.run(&mut nursery);
        nursery.release(drawings);
        next += 1;
    }
}

struct Repair<'a> {
    drawing: &'a mut Drawing,
    findings: &'a mut Findings,
    /// Joins that were drawn as forks, so that nobody said that they wait.
    bars: HashSet<ShapeId>,
}

impl Repair<'_> {
    fn run(&mut self, nursery: &mut Nursery) {
        self.read_names_as_guards();
        self.drop_doubled_edges();
        self.drop_idle_loops();
        self.turn_pins();
        self.attach_handlers();
        self.extract_frames(nursery);
        self.mend_ends();
        self.join_decision_inputs();
        self.tidy_junctions();

        let fields = self.drawn_fields();
        self.connect_stores();
        self.dissolve_lone_pins();
        self.declare_parameters();
        self.add_missing_pins();
        self.fit_event_pins(&fields);

        self.read_controls_by_their_edges();
        self.branch_competing_edges();
        self.settle_guards();
        self.settle_regions();
        self.add_missing_start();
        self.merge_alternatives();
        self.report_separate_flows();
        self.report_endless_loop();
    }

    fn guess(&mut self, span: Span, message: impl Display, remedy: &str) {
        self.findings.warn("guessed", span, message, remedy);
    }

    /// Warns that `shape`, which the message begins with, is read in this way.
    fn guess_at(&mut self, shape: ShapeId, reading: impl Display, remedy: &str) {
        let shape = &self.drawing.shapes[shape];
        self.guess(shape.span, format!("{} {reading}", shape.mention()), remedy);
    }

    fn refuse(&mut self, shape: ShapeId, fault: &str, remedy: &str) {
        let shape = &self.drawing.shapes[shape];
        let message = format!("{} {fault}, which is not supported", shape.mention());
        self.findings.error("unsupported", shape.span, message, remedy);
        self.drawing.erase();
    }
}
