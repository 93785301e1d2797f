//! Repairs common mistakes in drawings, whichever tool they come from. Each repair gives a warning.

mod borders;
mod concurrency;
mod context;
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
mod races;
mod regions;
mod stores;

use std::collections::HashSet;

use advm_model::diagnostic::Findings;

use self::{
    context::Repair,
    controls::{branch_competing_edges, read_controls_by_their_edges, read_names_as_guards},
    decision_inputs::join_decision_inputs,
    defects::{report_endless_loop, report_separate_flows},
    ends::{add_missing_start, drop_doubled_edges, drop_idle_loops, mend_ends, turn_pins},
    events::{drawn_fields, fit_event_pins},
    frames::{ExtractedFrames, extract_frames},
    guards::settle_guards,
    handlers::attach_handlers,
    junctions::tidy_junctions,
    merges::merge_alternatives,
    objects::{add_missing_pins, declare_parameters, dissolve_lone_pins},
    races::read_races,
    regions::settle_regions,
    stores::connect_stores,
};
use crate::drawing::Drawing;

/// Adds a drawing for each structured node.
pub(super) fn repair(drawings: &mut Vec<Drawing>, findings: &mut Findings) {
    let mut extracted = ExtractedFrames::new(drawings);
    let mut next = 0;
    while let Some(drawing) = drawings.get_mut(next) {
        findings.activity = Some(drawing.name.clone());
        let mut repair = Repair { drawing, findings, inferred_joins: HashSet::new() };
        repair_drawing(&mut repair, &mut extracted);
        extracted.append_to(drawings);
        next += 1;
    }
}

fn repair_drawing(repair: &mut Repair<'_>, extracted: &mut ExtractedFrames) {
    read_names_as_guards(repair);
    drop_doubled_edges(repair);
    drop_idle_loops(repair);
    turn_pins(repair);
    attach_handlers(repair);
    extract_frames(repair, extracted);
    mend_ends(repair);
    join_decision_inputs(repair);
    tidy_junctions(repair);

    let fields = drawn_fields(repair);
    connect_stores(repair);
    dissolve_lone_pins(repair);
    declare_parameters(repair);
    add_missing_pins(repair);
    fit_event_pins(repair, &fields);

    read_controls_by_their_edges(repair);
    branch_competing_edges(repair);
    read_races(repair);
    settle_guards(repair);
    settle_regions(repair);
    add_missing_start(repair);
    merge_alternatives(repair);
    report_separate_flows(repair);
    report_endless_loop(repair);
}
