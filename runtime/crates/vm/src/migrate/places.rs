//! Finds what in a newer plan stands for the nodes and pins of an older one.

use std::collections::{BTreeMap, BTreeSet, HashMap, VecDeque};

use advm_model::{
    native::VARS,
    plan::{InputQueue, NodeId, Plan, QueueId, Role, Source, Target},
};

use crate::migrate::feeders::Feeders;

pub(super) struct Places<'a> {
    pub old: &'a Plan,
    pub new: &'a Plan,
    mapping: &'a BTreeMap<String, String>,
    /// By old node.
    nodes: Vec<Option<NodeId>>,
    old_sources: HashMap<InputQueue, Source>,
    new_sources: HashMap<InputQueue, Source>,
    old_feeders: Feeders<'a>,
    new_feeders: Feeders<'a>,
}

/// What tells one pin of a node from the others.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Mark<'a> {
    Name(&'a str),
    /// A pin without a name goes by the node at the other end of its edge.
    Peer(&'a str),
}

/// Nodes may share a name if they differ in this.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Family {
    Input,
    Output,
    Relay,
    Gate,
    Declared,
}

impl<'a> Places<'a> {
    /// The errors name the entries of `mapping` that refer to nothing.
    pub fn new(
        old: &'a Plan,
        new: &'a Plan,
        mapping: &'a BTreeMap<String, String>,
    ) -> Result<Self, Vec<String>> {
        let mut unknown = Vec::new();
        for (from, to) in mapping {
            for (plan, name, version) in [(old, from, "the instance's"), (new, to, "the new")] {
                let message =
                    || format!("the mapping names `{name}`, which {version} version doesn't have");
                unknown.extend((!has(plan, name)).then(message));
            }
        }
        let old_sources = old.pin_sources();
        let new_sources = new.pin_sources();
        let mut places = Self {
            old,
            new,
            mapping,
            nodes: vec![None; old.nodes.len()],
            old_sources,
            new_sources,
            old_feeders: Feeders::new(old),
            new_feeders: Feeders::new(new),
        };
        places.pair_nodes();
        for (from, to) in mapping {
            let owner = |name: &'a String| name.split_once('.').map(|(owner, _)| owner);
            if owner(from).map(|node| if node == VARS { node } else { places.renamed(node) })
                != owner(to)
            {
                unknown.push(format!(
                    "`{from}` can't become `{to}`: map a node to a node, a variable to a variable, and a pin to a pin of the node that its own becomes"
                ));
            }
        }
        if unknown.is_empty() { Ok(places) } else { Err(unknown) }
    }

    pub fn node(&self, old: NodeId) -> Option<NodeId> {
        *self.nodes.get(old)?
    }

    pub fn renamed(&self, name: &'a str) -> &'a str {
        self.mapping.get(name).map_or(name, String::as_str)
    }

    /// The new name of a node's pin, or of a variable.
    pub fn renamed_part<'p>(&self, owner: &str, part: &'p str) -> &'p str
    where
        'a: 'p,
    {
        let renamed = self.mapping.get(&format!("{owner}.{part}"));
        renamed.and_then(|name| name.split_once('.')).map_or(part, |(_, part)| part)
    }

    /// A node that a token at `old` hasn't come through, though one at `new` would have had to.
    pub fn skipped(&self, old: InputQueue, new: InputQueue) -> Option<&'a str> {
        let pin = &self.old.nodes[old.node].inputs[old.slot];
        // Renaming a node says nothing of its pins.
        let mapped = self.mapping.get(&*pin.title);
        if mapped.is_some_and(|to| pin.name.is_some() || **to == *pin.title) {
            return None;
        }
        let before = self.old_feeders.of(old).0.into_iter();
        let before: BTreeSet<_> = before.map(|name| self.renamed(name)).collect();
        let (now, joins) = self.new_feeders.of(new);
        // One more alternative beside the old ways is no step on them.
        now.difference(&before).next().copied().filter(|_| joins || !before.is_subset(&now))
    }

    /// By old slot.
    pub fn inputs(&self, old: NodeId, new: NodeId) -> Vec<Option<usize>> {
        let marks = |plan: &'a Plan, sources: &HashMap<_, _>, node: NodeId| -> Vec<_> {
            let peer =
                |slot| sources.get(&InputQueue { node, slot }).map_or("", |&it| plan.node_name(it));
            let pins = plan.nodes[node].inputs.iter().enumerate();
            pins.map(|(slot, pin)| {
                pin.name.as_deref().map_or_else(|| Mark::Peer(peer(slot)), Mark::Name)
            })
            .collect()
        };
        let olds = marks(self.old, &self.old_sources, old);
        pair(&self.translated(old, olds), &marks(self.new, &self.new_sources, new))
    }

    pub fn outputs(&self, old: NodeId, new: NodeId) -> Vec<Option<usize>> {
        let marks = |plan: &'a Plan, node: NodeId| -> Vec<_> {
            plan.nodes[node].outputs.iter().map(|&queue| output_mark(plan, queue)).collect()
        };
        pair(&self.translated(old, marks(self.old, old)), &marks(self.new, new))
    }

    fn translated(&self, node: NodeId, marks: Vec<Mark<'a>>) -> Vec<Mark<'a>> {
        let translate = |mark| match mark {
            Mark::Name(pin) => Mark::Name(self.renamed_part(&self.old.nodes[node].name, pin)),
            Mark::Peer(peer) => Mark::Peer(self.renamed(peer)),
        };
        marks.into_iter().map(translate).collect()
    }

    /// Only invisible nodes have namesakes in their family, and go by where they lead.
    fn pair_nodes(&mut self) {
        let old = self.old;
        let new = self.new;
        let mut namesakes: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (id, node) in new.nodes.iter().enumerate() {
            namesakes.entry((family(&node.role), &*node.name)).or_default().push(id);
        }
        let mut groups: BTreeMap<_, Vec<_>> = BTreeMap::new();
        for (id, node) in old.nodes.iter().enumerate() {
            groups.entry((family(&node.role), &*node.name)).or_default().push(id);
        }
        for ((family, name), olds) in groups {
            let Some(new_tokens) = namesakes.get(&(family, self.renamed(name))) else { continue };
            let marks = |plan: &'a Plan, nodes: &[NodeId]| -> Vec<_> {
                let exit = |&id: &NodeId| {
                    plan.nodes[id].outputs.first().filter(|_| plan.nodes[id].is_invisible())
                };
                nodes
                    .iter()
                    .map(|id| exit(id).map_or(Mark::Peer(""), |&queue| output_mark(plan, queue)))
                    .collect()
            };
            let paired =
                pair(&self.translated(olds[0], marks(old, &olds)), &marks(new, new_tokens));
            for (id, at) in olds.into_iter().zip(paired) {
                self.nodes[id] = at.map(|at| new_tokens[at]);
            }
        }
    }
}

/// For each old mark, the place of its equal among the new. If one unnamed pin is then left on each
/// side, its edge has been led elsewhere, and they are the same pin.
fn pair(old: &[Mark<'_>], new: &[Mark<'_>]) -> Vec<Option<usize>> {
    let mut free: HashMap<_, VecDeque<_>> = HashMap::new();
    for (at, mark) in new.iter().enumerate() {
        free.entry(*mark).or_default().push_back(at);
    }
    let mut paired: Vec<_> = old.iter().map(|mark| free.get_mut(mark)?.pop_front()).collect();
    let is_unnamed = |mark: &Mark<'_>| matches!(mark, Mark::Peer(_));
    let old_left: Vec<_> =
        (0..old.len()).filter(|&at| paired[at].is_none() && is_unnamed(&old[at])).collect();
    let new_left: Vec<_> =
        free.into_values().flatten().filter(|&at| is_unnamed(&new[at])).collect();
    if let (&[old], &[new]) = (&old_left[..], &new_left[..]) {
        paired[old] = Some(new);
    }
    paired
}

fn output_mark(plan: &Plan, mut queue: QueueId) -> Mark<'_> {
    if let Some(name) = &plan.output_queues[queue].pin.name {
        return Mark::Name(name);
    }
    loop {
        match plan.target_of(queue) {
            Some(Target::Queue(to)) if plan.nodes[to.node].is_invisible() => {
                queue = plan.nodes[to.node].outputs[0]
            }
            Some(Target::Queue(to)) => return Mark::Peer(&plan.nodes[to.node].name),
            Some(Target::Control(to)) => return Mark::Peer(&plan.controls[to].name),
            None => return Mark::Peer(""),
        }
    }
}

fn family(role: &Role) -> Family {
    match role {
        Role::Input(_) => Family::Input,
        Role::Output(_) => Family::Output,
        Role::Relay => Family::Relay,
        Role::Gate { .. } => Family::Gate,
        _ => Family::Declared,
    }
}

/// Whether `name` is a node, a `node.pin` or a `vars.name`.
fn has(plan: &Plan, name: &str) -> bool {
    let is_variable = |(owner, variable)| owner == VARS && plan.vars.get(variable).is_some();
    let pins = plan.nodes.iter().flat_map(|node| &node.inputs);
    let mut names = (plan.nodes.iter().map(|node| &node.name))
        .chain(plan.controls.iter().map(|control| &control.name))
        .chain(pins.chain(plan.output_queues.iter().map(|queue| &queue.pin)).map(|pin| &pin.title));
    name.split_once('.').is_some_and(is_variable) || names.any(|known| &**known == name)
}
