//! Writes a program in the model format.

use std::{collections::BTreeMap, time::Duration};

use crate::models::block::{ASYNC_TASK, Block, DETACHED_TASK, MODULUS, Program, Step};

/// The id of the instance to which `Block::Send` sends.
pub const SINK: &str = "sink";
/// Every activity ends with this action, whose label is the version's.
pub const LAST_ACTION: &str = "last";

/// What the checks need to know of an action. They find it by its name, which both versions share.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Role {
    Task,
    Call,
    Wait(Duration),
    /// An `accept` that races with that `wait`.
    RacesWith(String),
}

pub type Roles = BTreeMap<String, Role>;

#[derive(Default)]
struct Renderer {
    roles: Roles,
    names_used: usize,
    activity: Activity,
}

#[derive(Default)]
struct Activity {
    nodes: Vec<String>,
    edges: Vec<String>,
    regions: Vec<String>,
    variables: Vec<String>,
}

/// The pins at which a block takes and gives its number.
struct Pins {
    entry: String,
    exit: String,
}

pub fn activity_name(index: usize) -> String {
    format!("A{index}")
}

/// With `is_shifted`, each activity begins with one more action, so that all nodes get other numbers.
pub fn render(program: &Program, label: &str, is_shifted: bool) -> (String, Roles) {
    let mut renderer = Renderer::default();
    let mut text = String::new();
    for (index, block) in program.0.iter().enumerate() {
        let Pins { entry, exit } = renderer.block(block);
        let Activity { mut nodes, mut edges, regions, variables } =
            std::mem::take(&mut renderer.activity);
        nodes.push(format!("{LAST_ACTION}: {{ noop: null, label: {label} }}"));
        edges.extend([format!("{exit} -> {LAST_ACTION}.y"), format!("{LAST_ACTION}.y -> y")]);
        if is_shifted {
            nodes.insert(0, "first: noop".into());
            edges.extend(["x -> first.x".into(), format!("first.x -> {entry}")]);
        } else {
            edges.push(format!("x -> {entry}"));
        }
        text += &format!("  {}:\n    inputs: [x]\n    outputs: [y]\n", activity_name(index));
        text += &format!("    vars: {{ {} }}\n", variables.join(", "));
        text += &format!("    regions: {{ {} }}\n", regions.join(", "));
        text += &format!("    nodes:\n      {}\n", nodes.join("\n      "));
        text += &format!("    edges:\n      - {}\n", edges.join("\n      - "));
    }
    (text, renderer.roles)
}

impl Renderer {
    fn block(&mut self, block: &Block) -> Pins {
        match block {
            Block::Do(step) => {
                let action = self.step(*step, "");
                Pins {
                    entry: format!("{action}.x"),
                    exit: self.reduce(&format!("{action}.y"), "it"),
                }
            }
            Block::Each { step, count, concurrency } => self.each(*step, *count, *concurrency),
            Block::Wait { millis } => through(&self.wait(*millis)),
            Block::Sequence(blocks) => self.sequence(blocks),
            Block::Fork(branches) => self.fork(branches),
            Block::Decide { even, odd } => self.decide(even, odd),
            Block::Repeat { times, body } => self.repeat(*times, body),
            Block::Accept { signal } => through(&self.accept(signal)),
            Block::Race { signal, millis } => {
                let accept = self.accept(signal);
                let wait = self.wait(*millis);
                self.roles.insert(accept.clone(), Role::RacesWith(wait.clone()));
                self.race([(&accept, "x"), (&wait, "x")])
            }
            Block::Deadline { step, millis } => {
                let action = self.step(*step, "");
                let wait = self.wait(*millis);
                self.race([(&action, "y"), (&wait, "x")])
            }
            Block::Catch(step) => {
                let action = self.step(*step, "");
                let (entry, end) = self.beside(&[&action]);
                self.edge(&format!("{action}.y"), &format!("{end}.done"));
                self.edge(&format!("{action}.error"), &format!("{end}.done"));
                Pins { entry, exit: format!("{end}.x") }
            }
            Block::Background { step, is_detached } => {
                let action = self.background(*step, *is_detached);
                let (entry, end) = self.beside(&[&action]);
                self.edge(&action, &end);
                Pins { entry, exit: format!("{end}.x") }
            }
            Block::Send => {
                let values = format!("{{ eval: {{ to: \"'{SINK}'\", signal: x, x: x }} }}");
                let address = self.node("address", &values);
                let send = self.node("send", "{ send: note }");
                for pin in ["to", "signal", "x"] {
                    self.edge(&format!("{address}.{pin}"), &format!("{send}.{pin}"));
                }
                Pins { entry: format!("{address}.x"), exit: format!("{send}.x") }
            }
        }
    }

    fn each(&mut self, step: Step, count: i64, concurrency: u64) -> Pins {
        let elements = Vec::from_iter((0..count).map(|index| format!("x + {index}"))).join(", ");
        let list = self.node("list", &format!("{{ eval: {{ xs: '[{elements}]' }} }}"));
        let action = self.step(step, &format!(", each: x, concurrency: {concurrency}"));
        self.edge(&format!("{list}.xs"), &format!("{action}.x"));
        let terms = Vec::from_iter((0..count).map(|index| format!("it[{index}]")));
        // In short runs, because an expression's depth has a limit.
        let runs = Vec::from_iter(terms.chunks(6).map(|run| format!("({})", run.join(" + "))));
        let exit = self.reduce(&format!("{action}.y"), &runs.join(" + "));
        Pins { entry: format!("{list}.x"), exit }
    }

    fn sequence(&mut self, blocks: &[Block]) -> Pins {
        let pins = Vec::from_iter(blocks.iter().map(|block| self.block(block)));
        for pair in pins.windows(2) {
            self.edge(&pair[0].exit, &pair[1].entry);
        }
        Pins { entry: pins[0].entry.clone(), exit: pins[pins.len() - 1].exit.clone() }
    }

    fn fork(&mut self, branches: &[Block]) -> Pins {
        let (entry, fork) = self.control_node("fork");
        let join = self.node("join", "join");
        let mut terms = Vec::new();
        for (index, branch) in branches.iter().enumerate() {
            let pins = self.block(branch);
            self.edge(&fork, &pins.entry);
            self.edge(&pins.exit, &format!("{join}.b{index}"));
            terms.push(format!("it.b{index}"));
        }
        Pins { entry, exit: self.reduce(&join, &terms.join(" + ")) }
    }

    fn decide(&mut self, even: &Block, odd: &Block) -> Pins {
        let (entry, decision) = self.control_node("decision");
        let merge = self.node("merge", "merge");
        for (branch, guard) in [(even, "token % 2 == 0"), (odd, "else")] {
            let pins = self.block(branch);
            self.edge(&decision, &format!("{} [{guard}]", pins.entry));
            self.edge(&pins.exit, &merge);
        }
        let end = through(&self.node("end", "noop"));
        self.edge(&merge, &end.entry);
        Pins { entry, exit: end.exit }
    }

    fn repeat(&mut self, times: u64, body: &Block) -> Pins {
        let rounds = self.name("rounds");
        self.activity.variables.push(format!("{rounds}: 0"));
        let body = self.block(body);
        let count = self
            .node("count", &format!("{{ noop: null, set: {{ {rounds}: vars.{rounds} + 1 }} }}"));
        let again = self.node("again", "decision");
        let end = through(&self.node("end", "noop"));
        self.edge(&body.exit, &format!("{count}.x"));
        self.edge(&format!("{count}.x"), &again);
        self.edge(&again, &format!("{} [vars.{rounds} % {times} != 0]", body.entry));
        self.edge(&again, &format!("{} [else]", end.entry));
        Pins { entry: body.entry, exit: end.exit }
    }

    /// Each of the actions, with the pin at which it ends, interrupts the other.
    fn race(&mut self, rivals: [(&str, &str); 2]) -> Pins {
        let actions = rivals.map(|(action, _)| action);
        let (entry, end) = self.beside(&actions);
        let region = self.name("region");
        self.activity.regions.push(format!("{region}: [{}]", actions.join(", ")));
        for (action, pin) in rivals {
            let edge = format!("{{ from: {action}.{pin}, to: {end}.done, interrupts: {region} }}");
            self.activity.edges.push(edge);
        }
        Pins { entry, exit: format!("{end}.x") }
    }

    /// Gives the number to the actions, and takes a copy past them. Returns the entry, and the action at
    /// which that copy waits.
    fn beside(&mut self, actions: &[&str]) -> (String, String) {
        let (entry, fork) = self.control_node("fork");
        let end = self.node("end", "noop");
        for action in actions.iter().copied().chain([&*end]) {
            self.edge(&fork, &format!("{action}.x"));
        }
        (entry, end)
    }

    /// Returns the entry of an action that leads to the node, and the node.
    fn control_node(&mut self, kind: &str) -> (String, String) {
        let begin = through(&self.node("begin", "noop"));
        let node = self.node(kind, kind);
        self.edge(&begin.exit, &node);
        (begin.entry, node)
    }

    /// Returns a pin with `sum`, below the modulus. In `sum`, `it` is the value from `source`.
    fn reduce(&mut self, source: &str, sum: &str) -> String {
        let reduce = self.node("reduce", &format!("{{ eval: {{ x: '({sum}) % {MODULUS}' }} }}"));
        self.edge(source, &format!("{reduce}.it"));
        format!("{reduce}.x")
    }

    fn step(&mut self, step: Step, options: &str) -> String {
        match step {
            Step::Task { name, has_timeout } => {
                let timeout = if has_timeout { ", timeout: 3s" } else { "" };
                self.task(name, &format!(", out: {{ y: int }}{timeout}{options}"))
            }
            Step::Call { callee, placement } => {
                let callee = activity_name(callee);
                let call = format!("{{ call: {callee}, placement: {placement}{options} }}");
                self.action("call", &call, Role::Call)
            }
        }
    }

    fn background(&mut self, step: Step, is_detached: bool) -> String {
        let options = if is_detached { ", detach: true" } else { ", async: true" };
        match step {
            Step::Task { .. } if is_detached => self.task(DETACHED_TASK, options),
            Step::Task { .. } => self.task(ASYNC_TASK, options),
            Step::Call { .. } => self.step(step, options),
        }
    }

    fn task(&mut self, name: &str, options: &str) -> String {
        let task = format!("{{ task: {name}, retry: {{ attempts: 2, delay: 200ms }}{options} }}");
        self.action("task", &task, Role::Task)
    }

    fn wait(&mut self, millis: u64) -> String {
        let role = Role::Wait(Duration::from_millis(millis));
        self.action("wait", &format!("{{ wait: {millis}ms }}"), role)
    }

    fn accept(&mut self, signal: &str) -> String {
        self.node("accept", &format!("{{ accept: {signal}, out: {{ signal: int }} }}"))
    }

    fn action(&mut self, prefix: &str, definition: &str, role: Role) -> String {
        let name = self.node(prefix, definition);
        self.roles.insert(name.clone(), role);
        name
    }

    fn node(&mut self, prefix: &str, definition: &str) -> String {
        let name = self.name(prefix);
        self.activity.nodes.push(format!("{name}: {definition}"));
        name
    }

    fn name(&mut self, prefix: &str) -> String {
        self.names_used += 1;
        format!("{prefix}{}", self.names_used)
    }

    fn edge(&mut self, from: &str, to: &str) {
        self.activity.edges.push(format!("{from} -> {to}"));
    }
}

/// For an action that passes its pin `x` on.
fn through(action: &str) -> Pins {
    Pins { entry: format!("{action}.x"), exit: format!("{action}.x") }
}
