//! Gives each action its behavior, now that the edges have given it pins.

use std::{collections::HashMap, sync::Arc};

use super::{
    ANSWER_PIN, Behavior, Call, NodeId, Pin, Role, TaskInfo, Type,
    factory::{ActivityFactory, Place},
    task::TaskPlan,
};
use crate::{
    diagnostic::quoted_list,
    model::{Launch, Node, NodeKind, Parameter, PinType, ServiceCall, TaskOptions, Text},
};

/// An action's data pins, out of the plan while they get their types.
struct Pins {
    inputs: Vec<Pin>,
    outputs: Vec<Pin>,
}

impl ActivityFactory<'_> {
    pub(super) fn create_behaviors(&mut self) {
        for node in &self.activity.nodes {
            if let Some(&(Place::Stable(id), _)) = self.nodes.get(node.name.text.as_str()) {
                self.create_behavior(id, node);
            }
        }
    }

    fn create_behavior(&mut self, id: NodeId, node: &Node) {
        let queues = self.plan.nodes[id].outputs.clone();
        let mut pins = Pins {
            inputs: self.plan.nodes[id].inputs.clone(),
            outputs: queues
                .iter()
                .map(|&queue| self.plan.output_queues[queue].pin.clone())
                .collect(),
        };
        self.declare_types(node, &node.input_types, &mut pins.inputs, true);
        let unused_outputs = self.declare_types(node, &node.output_types, &mut pins.outputs, false);

        if matches!(node.kind, NodeKind::Noop | NodeKind::Wait(_)) {
            self.check_passed_types(node, &pins);
        }
        let mut tie = Launch::default();
        let task = |name, options: &TaskOptions, call: Option<&ServiceCall>| {
            let used =
                named(&pins.outputs).map(|(name, pin)| (name.clone(), pin.value_type.clone()));
            TaskInfo::from(TaskPlan {
                outputs: used.chain(unused_outputs).collect(),
                options: options.clone(),
                service_call: call.cloned(),
                ..self.task_plan(id, name)
            })
        };
        let behavior = match &node.kind {
            NodeKind::Eval(results) => Some(self.eval(node, results, &pins)),
            NodeKind::Wait(period) => Some(Behavior::Wait(*period)),
            NodeKind::Choice { question } => Some(self.choice(id, node, question, &pins)),
            NodeKind::Task { name, options, launch } => {
                tie = *launch;
                Some(Behavior::Task(task(name.clone(), options, None)))
            }
            NodeKind::Http { call, options, launch } => {
                tie = *launch;
                Some(Behavior::Task(task(format!("http:{}", call.service), options, Some(call))))
            }
            NodeKind::Call { activity, launch, .. } => {
                tie = *launch;
                self.call(node, activity, &mut pins)
            }
            _ => None,
        };
        for (name, pin) in named(&pins.outputs).filter(|_| tie.asynchronous) {
            let message = format!(
                "`{}` doesn't wait for its result, so `{name}` would never get a value",
                node.name
            );
            self.findings.error(
                "async_output",
                pin.span,
                message,
                "write `async: false`, or remove this edge's pin",
            );
        }

        for (queue, pin) in queues.into_iter().zip(pins.outputs) {
            self.plan.output_queues[queue].pin = pin;
        }
        self.plan.nodes[id].inputs = pins.inputs;
        if let (Role::Action(action), Some(behavior)) = (&mut self.plan.nodes[id].role, behavior) {
            (action.behavior, action.launch) = (behavior, tie);
        }
    }

    /// Returns the declared pins that have no edge.
    fn declare_types(
        &mut self,
        node: &Node,
        declared: &[PinType],
        pins: &mut [Pin],
        input: bool,
    ) -> Vec<(Arc<str>, Option<Type>)> {
        let mut by_name: HashMap<_, _> =
            pins.iter_mut().filter_map(|pin| Some((pin.name.clone()?, pin))).collect();
        let mut unused = Vec::new();
        for PinType { pin: name, type_name } in declared {
            let value_type = self.catalog.types.resolve(type_name, self.findings);
            match by_name.get_mut(name.text.as_str()) {
                Some(pin) => pin.value_type = value_type,
                None if input && self.all_edges_known => {
                    let message =
                        format!("no edge enters `{}.{name}`, so there is no such pin", node.name);
                    self.findings.warn(
                        "loose_end",
                        name.span,
                        message,
                        "lead an edge to it, or remove its type",
                    );
                }
                None => unused.push((name.text.as_str().into(), value_type)),
            }
        }
        unused
    }

    /// A `noop` or `wait` passes each value on to the pin of the same name.
    fn check_passed_types(&mut self, node: &Node, pins: &Pins) {
        let inputs: HashMap<_, _> = named(&pins.inputs).collect();
        for (name, pin) in named(&pins.outputs) {
            let passed = inputs.get(name).and_then(|input| input.value_type.as_ref());
            if let Some((from, to)) =
                passed.zip(pin.value_type.as_ref()).filter(|(from, to)| !from.agrees_with(to))
            {
                self.report_mismatch(
                    to,
                    to.declared_at,
                    format!(
                        "`{}` passes {from} on to its pin `{name}` of the type {to}",
                        node.name
                    ),
                );
            }
        }
    }

    fn eval(&mut self, node: &Node, results: &[(Text, Text)], pins: &Pins) -> Behavior {
        let computed: HashMap<_, _> =
            results.iter().map(|(pin, source)| (pin.text.as_str(), source)).collect();
        for (name, pin) in named(&pins.outputs).filter(|(name, _)| !computed.contains_key(&***name))
        {
            let suggestion =
                self.findings.suggestion(name, results.iter().map(|(pin, _)| pin.text.as_str()));
            let message = format!("`{}` doesn't compute `{name}`{suggestion}", node.name);
            self.findings.error(
                "unknown_pin",
                pin.span,
                message,
                format!("add `{name}: …` to its `eval`"),
            );
        }
        let variables: Vec<_> = named(&pins.inputs).map(|(name, _)| &**name).collect();
        let remedy =
            format!("lead an edge to `{}.NAME`, or put 'quotes' around a string", node.name);
        let parse = |(pin, source): &(Text, Text)| {
            Some((pin.text.as_str().into(), self.expression(source, &variables, &remedy)?))
        };
        Behavior::Eval(results.iter().filter_map(parse).collect())
    }

    fn choice(&mut self, id: NodeId, node: &Node, question: &str, pins: &Pins) -> Behavior {
        if pins.outputs.is_empty() && self.all_edges_known {
            let message = format!("the choice `{}` has no answers", node.name);
            let help = format!("add edges like `{} -> next [yes]`", node.name);
            self.findings.error("bad_node", node.name.span, message, help);
        }
        let choice = TaskPlan {
            question: Some(question.to_owned()),
            answers: named(&pins.outputs).map(|(answer, _)| answer.to_string()).collect(),
            outputs: vec![(ANSWER_PIN.into(), None)],
            ..self.task_plan(id, format!("{}.{}", self.plan.name, node.name))
        };
        Behavior::Choice(choice.into())
    }

    fn task_plan(&self, id: NodeId, name: String) -> TaskPlan {
        TaskPlan {
            name,
            activity: self.plan.name.clone(),
            node: self.plan.nodes[id].name.clone(),
            label: self.plan.nodes[id].label.clone(),
            question: None,
            answers: Vec::new(),
            service_call: None,
            outputs: Vec::new(),
            options: TaskOptions::default(),
        }
    }

    fn call(&mut self, node: &Node, name: &Text, pins: &mut Pins) -> Option<Behavior> {
        let Some(&(index, callee)) = self.catalog.activities.get(name.text.as_str()) else {
            let suggestion =
                self.findings.suggestion(&name.text, self.catalog.activities.keys().copied());
            let message = format!("there is no activity `{name}`{suggestion}");
            self.findings.error(
                "unknown_activity",
                name.span,
                message,
                "correct the name, or add the activity to this file",
            );
            return None;
        };
        let inputs = self.match_parameters(name, "input", &callee.inputs, &mut pins.inputs);
        let outputs = self.match_parameters(name, "output", &callee.outputs, &mut pins.outputs);
        let connected: HashMap<_, _> = inputs.iter().cloned().collect();
        let missing = |input: &&Parameter| {
            !input.optional && !connected.contains_key(input.name.text.as_str())
        };
        for input in callee.inputs.iter().filter(missing).filter(|_| self.all_edges_known) {
            let message =
                format!("`{}` calls `{name}` without its input `{}`", node.name, input.name);
            let help = format!(
                "lead an edge to `{}.{}`, or make the input `optional`",
                node.name, input.name
            );
            self.findings.error("missing_input", node.name.span, message, help);
        }
        Some(Behavior::Call(Call { callee: index, inputs, outputs }))
    }

    /// Pairs pins with their parameters' keys. A pin without a type takes its parameter's.
    fn match_parameters(
        &mut self,
        callee: &Text,
        side: &str,
        parameters: &[Parameter],
        pins: &mut [Pin],
    ) -> Vec<(Arc<str>, Arc<str>)> {
        let names = || parameters.iter().map(|parameter| parameter.name.text.as_str());
        let by_name: HashMap<_, _> = names().zip(parameters).collect();
        let mut keys = Vec::new();
        for pin in pins {
            let Some(name) = pin.name.clone() else { continue };
            let Some(parameter) = by_name.get(&*name) else {
                let suggestion = self.findings.suggestion(&name, names());
                let message = format!("`{callee}` has no {side} `{name}`{suggestion}");
                self.findings.error(
                    "unknown_pin",
                    pin.span,
                    message,
                    format!("its {side}s are: {}", quoted_list(names())),
                );
                continue;
            };
            let type_name = if parameter.many {
                Some(&Text::new("list", pin.span))
            } else {
                parameter.type_name.as_ref()
            };
            match (&pin.value_type, type_name.and_then(|name| self.catalog.types.get(name))) {
                (None, theirs) => pin.value_type = theirs,
                (Some(ours), Some(theirs)) => {
                    let (from, to) =
                        if side == "input" { (ours, &theirs) } else { (&theirs, ours) };
                    if !from.agrees_with(to) {
                        let message = format!(
                            "the pin `{name}` has the type {ours}, but that {side} of `{callee}` has {theirs}"
                        );
                        self.report_mismatch(ours, ours.declared_at, message);
                    }
                }
                (Some(_), None) => {}
            }
            keys.push((name, parameter.key().into()));
        }
        keys
    }
}

fn named(pins: &[Pin]) -> impl Iterator<Item = (&Arc<str>, &Pin)> {
    pins.iter().filter_map(|pin| Some((pin.name.as_ref()?, pin)))
}
