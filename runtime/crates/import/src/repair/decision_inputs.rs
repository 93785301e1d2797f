//! UML lets a decision test a value that comes along a second edge. Here a join brings the two
//! together, and each branch takes the token out of the pair again.

use super::Repair;
use crate::drawing::{Guard, Role, ShapeId, ShapeKind};

pub(super) const INPUT_ENTRY: &str = "tested";
/// The join's entry for the token itself.
pub(super) const VALUE_PIN: usize = 0;

impl Repair<'_> {
    pub(super) fn join_decision_inputs(&mut self) {
        let links = self.drawing.links();
        for (id, (incoming, outgoing)) in links.incoming.iter().zip(&links.outgoing).enumerate() {
            let (inputs, flows): (Vec<usize>, Vec<_>) = incoming
                .iter()
                .partition(|&&arrow| self.drawing.arrows[arrow].role == Role::DecisionInput);
            for &arrow in &inputs {
                self.drawing.arrows[arrow].role = Role::Flow;
            }
            let Some(&input) = inputs.first().filter(|_| !flows.is_empty()) else { continue };
            let join = self.drawing.insert_before(id.into(), ShapeKind::Join, &[input]);
            let mut entry = join.into();
            if flows.iter().any(|&arrow| self.drawing.arrows[arrow].is_object_flow) {
                entry = self.drawing.add_pin(join, "value", true);
                self.drawing.arrows[input].to = self.drawing.add_pin(join, INPUT_ENTRY, true);
            }
            self.drawing.insert_before(entry, ShapeKind::Junction, &flows);
            if self.pairs_tokens(join) {
                for &arrow in outgoing {
                    self.unpair(arrow);
                }
            }
            self.drop_what_fails(id, outgoing);
        }
    }

    pub(super) fn pairs_tokens(&self, shape: ShapeId) -> bool {
        let shape = &self.drawing.shapes[shape];
        shape.kind == ShapeKind::Join && !shape.pins.is_empty()
    }

    fn unpair(&mut self, index: usize) {
        let arrow = self.drawing.arrows[index].clone();
        if arrow.is_object_flow {
            let eval = self
                .drawing
                .add_beside(arrow.from.shape, ShapeKind::Eval(vec!["pair.value".into()]));
            self.drawing.arrows[index].to = self.drawing.add_pin(eval, "pair", true);
            self.drawing.arrows[index].interrupts = None;
            self.drawing.arrows[index].role = Role::Flow;
            let value = self.drawing.add_pin(eval, "value", false);
            self.drawing.connect(value, arrow.to).interrupts = arrow.interrupts;
        }
    }

    /// A pair that no branch takes would stay, and its halves would meet the wrong partners.
    fn drop_what_fails(&mut self, decision: ShapeId, outgoing: &[usize]) {
        let guards: Vec<_> =
            outgoing.iter().map(|&arrow| self.drawing.arrows[arrow].guard.as_ref()).collect();
        let has = |holds: bool| guards.contains(&Some(&Guard::Literal(holds.into())));
        if guards.iter().all(|guard| matches!(guard, Some(Guard::Literal(_))))
            && !(has(true) && has(false))
        {
            let end = self.drawing.add_beside(decision, ShapeKind::FlowFinal);
            self.drawing.connect(decision, end).guard = Some(Guard::Else);
        }
    }
}
