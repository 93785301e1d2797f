//! UML lets a decision test a value that comes along a second edge. Here a join brings the two
//! together, and each branch takes the token out of the pair again.

use super::context::Repair;
use crate::drawing::{Guard, Role, ShapeId, ShapeKind};

pub(super) const INPUT_ENTRY: &str = "tested";
/// The join's entry for the token itself.
pub(super) const VALUE_PIN: usize = 0;

pub(super) fn join_decision_inputs(repair: &mut Repair<'_>) {
    let links = repair.drawing.links();
    for (id, (incoming, outgoing)) in links.incoming.iter().zip(&links.outgoing).enumerate() {
        let (inputs, flows): (Vec<usize>, Vec<_>) = incoming
            .iter()
            .partition(|&&arrow| repair.drawing.arrows[arrow].role == Role::DecisionInput);
        for &arrow in &inputs {
            repair.drawing.arrows[arrow].role = Role::Flow;
        }
        let Some(&input) = inputs.first().filter(|_| !flows.is_empty()) else { continue };
        let join = repair.drawing.insert_before(id.into(), ShapeKind::Join, &[input]);
        let mut entry = join.into();
        if flows.iter().any(|&arrow| repair.drawing.arrows[arrow].is_object_flow) {
            entry = repair.drawing.add_pin(join, "value", true);
            repair.drawing.arrows[input].to = repair.drawing.add_pin(join, INPUT_ENTRY, true);
        }
        repair.drawing.insert_before(entry, ShapeKind::Junction, &flows);
        if pairs_tokens(repair, join) {
            for &arrow in outgoing {
                unpair(repair, arrow);
            }
        }
        drop_what_fails(repair, id, outgoing);
    }
}

pub(super) fn pairs_tokens(repair: &Repair<'_>, shape: ShapeId) -> bool {
    let shape = &repair.drawing.shapes[shape];
    shape.kind == ShapeKind::Join && !shape.pins.is_empty()
}

fn unpair(repair: &mut Repair<'_>, index: usize) {
    let arrow = repair.drawing.arrows[index].clone();
    if arrow.is_object_flow {
        let eval =
            repair.drawing.add_beside(arrow.from.shape, ShapeKind::Eval(vec!["pair.value".into()]));
        repair.drawing.arrows[index].to = repair.drawing.add_pin(eval, "pair", true);
        repair.drawing.arrows[index].interrupts = None;
        repair.drawing.arrows[index].role = Role::Flow;
        let value = repair.drawing.add_pin(eval, "value", false);
        repair.drawing.connect(value, arrow.to).interrupts = arrow.interrupts;
    }
}

/// Adds an `else` that drops the pairs which no branch takes. Otherwise their tokens would stay,
/// and be paired with the wrong partners later.
fn drop_what_fails(repair: &mut Repair<'_>, decision: ShapeId, outgoing: &[usize]) {
    let guards: Vec<_> =
        outgoing.iter().map(|&arrow| repair.drawing.arrows[arrow].guard.as_ref()).collect();
    let has = |holds: bool| guards.contains(&Some(&Guard::Literal(holds.into())));
    if guards.iter().all(|guard| matches!(guard, Some(Guard::Literal(_))))
        && !(has(true) && has(false))
    {
        let end = repair.drawing.add_beside(decision, ShapeKind::FlowFinal);
        repair.drawing.connect(decision, end).guard = Some(Guard::Else);
    }
}
