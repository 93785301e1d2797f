//! The generated activities. Each computation is given twice: in CEL for the engine, and in Rust for
//! the reference, which so shares no code with the engine.
//!
//! A value is `100 * fuel + n`. Loops burn the fuel, and `n` steers the decisions.

use serde_json::{Value as Json, json};

#[derive(Default)]
pub struct Diagram {
    pub nodes: Vec<Node>,
    pub edges: Vec<Edge>,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Node {
    Input,
    Output,
    Final,
    FlowFinal,
    Decision,
    Merge,
    Fork,
    Join(Option<Pairing>),
    Action(Computation),
    Call(usize),
}

#[derive(Clone, Copy)]
pub struct Edge {
    pub from: End,
    pub to: End,
    pub guard: Option<Guard>,
}

pub type End = (usize, Option<&'static str>);

#[derive(Clone, Copy, PartialEq)]
pub enum Guard {
    Remainder { divisor: i64, is: i64 },
    HasFuel,
    Else,
}

/// The specification of a join with the entries `l` and `r`.
#[derive(Clone, Copy, PartialEq)]
pub enum Pairing {
    SameParity,
    Ordered,
}

/// From the pin `x` to the pin `y`.
#[derive(Clone, Copy, PartialEq)]
pub enum Computation {
    Mix(i64),
    Refuel(i64),
    Burn,
    /// Reads the object of a named join.
    Pair,
    /// Reads the pin `z` as well.
    Both,
}

fn first(value: &Json) -> i64 {
    value.as_array().map_or(value, |group| &group[0]).as_i64().unwrap()
}

fn last(value: &Json) -> i64 {
    value.as_array().map_or(value, |group| &group[group.len() - 1]).as_i64().unwrap()
}

fn cel_first(name: &str) -> String {
    format!("(type({name}) == list ? {name}[0] : {name})")
}

fn cel_last(name: &str) -> String {
    format!("(type({name}) == list ? {name}[size({name}) - 1] : {name})")
}

impl Guard {
    /// `Else` depends on the other guards, and is the caller's to decide.
    pub fn holds(self, token: &Json) -> bool {
        match self {
            Self::Remainder { divisor, is } => last(token) % divisor == is,
            Self::HasFuel => first(token) >= 100,
            Self::Else => false,
        }
    }

    fn cel(self) -> String {
        match self {
            Self::Remainder { divisor, is } => format!("{} % {divisor} == {is}", cel_last("token")),
            Self::HasFuel => format!("{} >= 100", cel_first("token")),
            Self::Else => "else".into(),
        }
    }
}

impl Pairing {
    pub fn holds(self, l: &Json, r: &Json) -> bool {
        match self {
            Self::SameParity => first(l) % 2 == first(r) % 2,
            Self::Ordered => first(l) % 100 <= first(r) % 100 + 30,
        }
    }

    fn cel(self) -> String {
        let (l, r) = (cel_first("l"), cel_first("r"));
        match self {
            Self::SameParity => format!("{l} % 2 == {r} % 2"),
            Self::Ordered => format!("{l} % 100 <= {r} % 100 + 30"),
        }
    }
}

impl Computation {
    pub fn apply(self, pins: &Json) -> Json {
        let x = &pins["x"];
        let mix = |a: i64, b: i64, k: i64| a / 100 * 100 + (a * 3 + b * 5 + k) % 97;
        json!(match self {
            Self::Mix(k) => mix(first(x), last(x), k),
            Self::Refuel(fuel) => fuel * 100 + first(x) % 100,
            Self::Burn => first(x) - if first(x) >= 100 { 100 } else { 0 },
            Self::Pair => mix(first(&x["l"]), last(&x["r"]), 0),
            Self::Both => mix(first(x), last(&pins["z"]), 1),
        })
    }

    fn cel(self) -> String {
        let x = cel_first("x");
        let mix = |a: &str, b: String, k: i64| {
            format!("{a} / 100 * 100 + ({a} * 3 + {b} * 5 + {k}) % 97")
        };
        match self {
            Self::Mix(k) => mix(&x, cel_last("x"), k),
            Self::Refuel(fuel) => format!("{fuel} * 100 + {x} % 100"),
            Self::Burn => format!("{x} - ({x} >= 100 ? 100 : 0)"),
            Self::Pair => mix(&cel_first("x.l"), cel_last("x.r"), 0),
            Self::Both => mix(&x, cel_last("z"), 1),
        }
    }
}

pub fn activity_name(index: usize) -> String {
    if index == 0 { "Main".into() } else { format!("Callee{index}") }
}

pub fn to_yaml(diagrams: &[Diagram]) -> String {
    let mut text = String::from("activities:\n");
    for (index, diagram) in diagrams.iter().enumerate() {
        let outputs = if index == 0 { "{ y: { many: true } }" } else { "[y]" };
        text += &format!(
            "  {}:\n    inputs: [x]\n    outputs: {outputs}\n    nodes:\n",
            activity_name(index)
        );
        for (id, node) in diagram.nodes.iter().enumerate() {
            let kind = match node {
                Node::Input | Node::Output => continue,
                Node::Final => json!("final"),
                Node::FlowFinal => json!("flow_final"),
                Node::Decision => json!("decision"),
                Node::Merge => json!("merge"),
                Node::Fork => json!("fork"),
                Node::Join(pairing) => json!({ "join": pairing.map(Pairing::cel) }),
                Node::Action(computation) => json!({ "eval": { "y": computation.cel() } }),
                Node::Call(callee) => json!({ "call": activity_name(*callee) }),
            };
            text += &format!("      n{id}: {kind}\n");
        }
        let name = |(node, pin): End| match (diagram.nodes[node], pin) {
            (Node::Input, _) => "x".to_owned(),
            (Node::Output, _) => "y".to_owned(),
            (_, Some(pin)) => format!("n{node}.{pin}"),
            (_, None) => format!("n{node}"),
        };
        text += "    edges:\n";
        for edge in &diagram.edges {
            let guard = edge.guard.map(|guard| format!(" [{}]", guard.cel())).unwrap_or_default();
            text += &format!(
                "      - {}\n",
                json!(format!("{} -> {}{guard}", name(edge.from), name(edge.to)))
            );
        }
    }
    text
}
