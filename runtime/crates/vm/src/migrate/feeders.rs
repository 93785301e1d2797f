//! Where the tokens at a pin come from, so that none is carried past a step that is new before it.

use std::collections::{BTreeSet, HashMap, HashSet};

use advm_model::plan::{ControlKind, EdgeId, InputQueue, Plan, Source, Target};

pub(super) struct Feeders<'a> {
    plan: &'a Plan,
    entering: HashMap<InputQueue, Vec<EdgeId>>,
}

impl<'a> Feeders<'a> {
    pub fn new(plan: &'a Plan) -> Self {
        let mut entering: HashMap<_, Vec<_>> = HashMap::new();
        for (id, edge) in plan.edges.iter().enumerate() {
            if let Target::Queue(queue) = edge.target {
                entering.entry(queue).or_default().push(id);
            }
        }
        Self { plan, entering }
    }

    /// The stable nodes whose paths end at `pin`, and whether a join lies on one of those.
    pub fn of(&self, pin: InputQueue) -> (BTreeSet<&'a str>, bool) {
        let plan = self.plan;
        let entering = |pin| self.entering.get(&pin).into_iter().flatten().copied();
        let mut names = BTreeSet::new();
        let mut joins = false;
        let mut seen = HashSet::new();
        let mut pending: Vec<_> = entering(pin).collect();
        while let Some(edge) = pending.pop() {
            match plan.edges[edge].source {
                _ if !seen.insert(edge) => {}
                Source::Control(control) => {
                    joins |= plan.controls[control].kind == ControlKind::Join;
                    pending.extend(&plan.controls[control].incoming);
                }
                Source::Queue(queue) => {
                    let node = plan.output_queues[queue].node;
                    if plan.nodes[node].is_invisible() {
                        pending.extend(entering(InputQueue { node, slot: 0 }));
                    } else {
                        names.insert(&*plan.nodes[node].name);
                    }
                }
            }
        }
        (names, joins)
    }
}
