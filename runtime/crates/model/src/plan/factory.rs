//! The paper's `ActivityFactory`: the steps from an activity to its plan, and the first of them.

use std::collections::{HashMap, HashSet};

use super::{
    Action, ControlId, ControlKind, ControlNode, NodeId, Parameter, Pin, Plan, Program, RegionId,
    Role, types::TypeTable,
};
use crate::{
    diagnostic::{Findings, Span},
    native::{self, Activity, Definition, Node, NodeKind},
};

pub struct Compiled {
    /// `None` if the findings hold an error.
    pub program: Option<Program>,
    /// Where the types stand that tokens of another type flow into.
    pub conflicting_types: HashSet<Span>,
}

/// With `strict`, a path with both a fork and a join is an error, as in the paper.
pub fn compile(definition: &Definition, strict: bool, findings: &mut Findings) -> Compiled {
    let catalog = Catalog {
        types: TypeTable::new(&definition.types, findings),
        activities: definition
            .activities
            .iter()
            .enumerate()
            .map(|(i, a)| (a.name.text.as_str(), (i, a)))
            .collect(),
    };
    let misread: HashSet<_> =
        findings.errors().filter_map(|error| error.activity.clone()).collect();
    let mut conflicting_types = HashSet::new();
    let mut plans = Vec::new();
    for activity in &definition.activities {
        findings.activity = Some(activity.name.text.clone());
        let factory = ActivityFactory {
            activity,
            catalog: &catalog,
            findings,
            conflicting_types: &mut conflicting_types,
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
            all_edges_known: !misread.contains(&activity.name.text),
        };
        plans.push(factory.create_activity(strict));
    }
    findings.activity = None;
    let valid = findings.errors().next().is_none();
    Compiled { program: valid.then(|| plans.into()), conflicting_types }
}

/// What an activity may refer to outside itself.
pub(super) struct Catalog<'a> {
    pub types: TypeTable,
    pub activities: HashMap<&'a str, (usize, &'a Activity)>,
}

pub(super) struct ActivityFactory<'a> {
    pub activity: &'a Activity,
    pub catalog: &'a Catalog<'a>,
    pub findings: &'a mut Findings,
    pub conflicting_types: &'a mut HashSet<Span>,
    pub plan: Plan,
    pub nodes: HashMap<&'a str, (Place, &'a Node)>,
    pub inputs: HashMap<&'a str, NodeId>,
    pub outputs: HashMap<&'a str, NodeId>,
    pub regions: HashMap<&'a str, RegionId>,
    /// When false, what looks unconnected may only follow from an error reported already.
    pub all_edges_known: bool,
    /// The pins named by edges whose target was reported.
    pub stray_pins: HashSet<&'a str>,
}

#[derive(Clone, Copy)]
pub(super) enum Place {
    Stable(NodeId),
    Control(ControlId),
    Invalid,
}

impl<'a> ActivityFactory<'a> {
    fn create_activity(mut self, strict: bool) -> Plan {
        self.create_parameters();
        self.create_nodes();
        self.create_regions();
        self.create_edges();
        self.connect_stores();
        self.create_behaviors();
        let specifications = self.parse_join_specifications();
        if self.order_control_nodes() {
            self.check_types();
            self.plan.find_buffer_cycles();
            self.complete_regions();
            self.split_fork_join_paths(strict);
            self.plan.find_stages();
            self.plan.create_push_engines();
            self.plan.find_shortcuts();
            self.plan.create_pull_engines(specifications);
        }
        self.plan.mark_start_and_end();
        self.plan
    }

    fn create_parameters(&mut self) {
        let activity = self.activity;
        for (index, input) in activity.inputs.iter().enumerate() {
            let (parameter, pin) = self.create_parameter(input, Role::Input(index));
            self.plan.add_output_queue(parameter.node, pin);
            self.inputs.insert(&input.name.text, parameter.node);
            self.plan.inputs.push(parameter);
        }
        for (index, output) in activity.outputs.iter().enumerate() {
            let (parameter, pin) = self.create_parameter(output, Role::Output(index));
            self.plan.add_input_queue(parameter.node, pin);
            self.outputs.insert(&output.name.text, parameter.node);
            self.plan.outputs.push(parameter);
        }
        for parameters in [&activity.inputs, &activity.outputs] {
            let mut names = HashSet::new();
            let mut keys = HashSet::new();
            for parameter in parameters {
                let name = parameter.name.text.as_str();
                let key = parameter.key();
                let repeated = match (names.insert(name), keys.insert(key)) {
                    (true, true) => continue,
                    (false, _) => name,
                    (true, false) => key,
                };
                let message = format!("two parameters are named `{repeated}`");
                self.findings.error("duplicate_name", parameter.name.span, message, "rename one");
            }
        }
    }

    fn create_parameter(&mut self, declared: &native::Parameter, role: Role) -> (Parameter, Pin) {
        let native::Parameter { name, type_name, optional, many, .. } = declared;
        let value_type =
            type_name.as_ref().and_then(|name| self.catalog.types.resolve(name, self.findings));
        let pin = Pin { value_type: value_type.clone(), span: name.span, ..Pin::default() };
        let node = self.plan.add_node(&name.text, None, role);
        (
            Parameter {
                key: declared.key().into(),
                node,
                value_type,
                optional: *optional,
                many: *many,
            },
            pin,
        )
    }

    fn create_nodes(&mut self) {
        for node in &self.activity.nodes {
            let name = node.name.text.as_str();
            if self.inputs.contains_key(name) || self.outputs.contains_key(name) {
                let message = format!("`{name}` is both a node and a parameter");
                self.findings.error("duplicate_name", node.name.span, message, "rename one");
                self.nodes.insert(name, (Place::Invalid, node));
                continue;
            }
            let place = match node.kind {
                NodeKind::Invalid => Place::Invalid,
                NodeKind::Decision => self.create_control(node, ControlKind::Decision),
                NodeKind::Merge => self.create_control(node, ControlKind::Merge),
                NodeKind::Fork => self.create_control(node, ControlKind::Fork),
                NodeKind::Join { .. } => self.create_control(node, ControlKind::Join),
                _ => self.create_stable(node),
            };
            self.nodes.insert(name, (place, node));
        }
    }

    fn create_control(&mut self, node: &Node, kind: ControlKind) -> Place {
        let name = node.name.text.as_str().into();
        let span = node.name.span;

        self.plan.controls.push(ControlNode {
            name,
            kind,
            incoming: Vec::new(),
            outgoing: Vec::new(),
            rank: 0,
            shortcut: None,
            term: None,
            regions: Vec::new(),
            span,
        });
        Place::Control(self.plan.controls.len() - 1)
    }

    fn create_stable(&mut self, node: &Node) -> Place {
        let role = match node.kind {
            NodeKind::Initial => Role::Initial,
            NodeKind::Final => Role::ActivityFinal,
            NodeKind::FlowFinal => Role::FlowFinal,
            NodeKind::Buffer => Role::Buffer { in_cycle: false },
            NodeKind::DataStore => Role::DataStore,
            // An action's behavior depends on its pins, which come from the edges.
            _ => Role::Action(Action { concurrency: node.concurrency, ..Action::default() }.into()),
        };
        let id = self.plan.add_node(&node.name.text, node.label.as_deref(), role);
        let pin = Pin { span: node.name.span, ..Pin::default() };
        match node.kind {
            NodeKind::Initial => {
                self.plan.add_output_queue(id, pin);
            }
            NodeKind::Buffer => {
                self.plan.add_input_queue(id, pin.clone());
                self.plan.add_output_queue(id, pin);
            }
            NodeKind::Final
            | NodeKind::FlowFinal
            | NodeKind::Choice { .. }
            | NodeKind::DataStore => {
                self.plan.add_input_queue(id, pin);
            }
            _ => {}
        }
        Place::Stable(id)
    }
}

impl Plan {
    fn mark_start_and_end(&mut self) {
        let starts = |&node: &NodeId| match self.nodes[node].role {
            Role::Input(_) => self.output_queues[self.nodes[node].outputs[0]].edge.is_some(),
            Role::Initial => true,
            _ => self.nodes[node].starts_itself() && !self.nodes[node].follows_regions,
        };
        self.starters = (0..self.nodes.len()).filter(starts).collect();
        self.ends_when_filled = !self.outputs.is_empty()
            && self.outputs.iter().all(Parameter::is_plain)
            && !self.nodes.iter().any(|node| matches!(node.role, Role::ActivityFinal));
    }
}

/// Reads and compiles native text, for callers that need no diagnostics. `None` if it has errors.
pub fn compile_text(source: &str) -> Option<Program> {
    let mut findings = Findings::default();
    let definition = crate::native::read(source, &mut findings);
    compile(&definition, false, &mut findings).program
}
