//! The paper's `ActivityFactory`: what the steps that build one plan share.

use std::{
    cell::Cell,
    collections::{HashMap, HashSet},
};

use crate::{
    diagnostic::{Findings, Span},
    native::{Activity, Node},
    plan::{
        activity::Plan,
        ids::{ControlId, NodeId, RegionId},
        types::{Type, TypeTable},
    },
};

/// The code of the error that two types disagree.
pub const TYPE_MISMATCH: &str = "type_mismatch";

/// What an activity may refer to outside itself.
pub(super) struct Catalog<'a> {
    pub types: TypeTable,
    pub activities: HashMap<&'a str, (usize, &'a Activity)>,
    /// How much more text the model's expressions may have. `None` once that has been reported.
    pub expression_bytes_left: Cell<Option<usize>>,
}

pub(super) struct ActivityFactory<'a> {
    pub activity: &'a Activity,
    pub catalog: &'a Catalog<'a>,
    pub findings: &'a mut Findings,
    pub conflicting_types: HashSet<Span>,
    pub plan: Plan,
    pub nodes: HashMap<&'a str, (Place, &'a Node)>,
    pub inputs: HashMap<&'a str, NodeId>,
    pub outputs: HashMap<&'a str, NodeId>,
    pub regions: HashMap<&'a str, RegionId>,
    /// False once an error has cost the plan an edge. Nothing is then reported as unconnected,
    /// because that may only follow from the first error.
    pub all_edges_known: bool,
    /// The pins named by edges whose target is unknown. An expression that reads one gets no second
    /// error.
    pub stray_pins: HashSet<&'a str>,
}

#[derive(Clone, Copy)]
pub(super) enum Place {
    Stable(NodeId),
    Control(ControlId),
    Invalid,
}

impl<'a> ActivityFactory<'a> {
    pub fn new(
        activity: &'a Activity,
        catalog: &'a Catalog<'a>,
        findings: &'a mut Findings,
    ) -> Self {
        Self {
            activity,
            catalog,
            findings,
            conflicting_types: HashSet::new(),
            plan: Plan {
                name: activity.name.text.as_str().into(),
                label: activity.label.clone(),
                vars: activity
                    .vars
                    .iter()
                    .map(|(name, value)| (&*name.text, value.clone()))
                    .collect(),
                ..Plan::default()
            },
            nodes: HashMap::new(),
            inputs: HashMap::new(),
            outputs: HashMap::new(),
            regions: HashMap::new(),
            stray_pins: HashSet::new(),
            all_edges_known: true,
        }
    }

    pub fn report_mismatch(&mut self, expected: &Type, span: Span, message: String) {
        self.conflicting_types.insert(expected.declared_at);
        let help = "change or remove one of the types, or convert the value with an `eval`";
        self.findings.error(TYPE_MISMATCH, span, message, help);
    }
}
