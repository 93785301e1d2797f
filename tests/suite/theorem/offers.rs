//! UML's standard semantics (the paper's section III.A), with no paths and no engines.
//!
//! A token stays at the pin that yielded it. Control nodes only make it visible further on, and an
//! action takes the tokens for all its pins at once, or none.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use serde_json::{Value as Json, json};

use super::diagram::{Diagram, End, Guard, Node, activity_name};

/// A token, with the fork edges by which it is seen. Each branch of a fork may take it once.
type Claim = (usize, Vec<usize>);

#[derive(Clone)]
struct Offer {
    /// Empty for a control token.
    data: Vec<Json>,
    claims: Vec<Claim>,
    /// The round from which it could be seen, and the newest token that it waited for.
    round: usize,
    newest: usize,
}

impl Offer {
    fn value(&self) -> Json {
        if self.data.len() > 1 {
            json!(self.data)
        } else {
            self.data.first().cloned().unwrap_or_default()
        }
    }
}

struct Run<'a> {
    diagram: &'a Diagram,
    /// Oldest first, each with its pin and round.
    tokens: Vec<(End, Option<Json>, usize)>,
    taken: HashSet<Claim>,
}

/// Returns whether the activity completes, and what reached its output.
pub fn run(
    diagrams: &[Diagram],
    index: usize,
    input: Json,
    trace: &mut Vec<String>,
) -> (bool, Vec<Json>) {
    let diagram = &diagrams[index];
    let mut run = Run { diagram, tokens: vec![((0, None), Some(input), 0)], taken: HashSet::new() };
    let mut results = Vec::new();
    for round in 1.. {
        let mut ended = false;
        for (id, node) in diagram.nodes.iter().enumerate() {
            if matches!(node, Node::Output | Node::FlowFinal | Node::Final) {
                for offer in run.offers_at((id, None)) {
                    ended |= *node == Node::Final;
                    results.extend(offer.data.into_iter().filter(|_| *node == Node::Output));
                    run.taken.extend(offer.claims);
                }
            }
        }
        if ended {
            return (true, results);
        }
        let mut yielded = Vec::new();
        for (id, node) in diagram.nodes.iter().enumerate() {
            let Some(inputs) =
                matches!(node, Node::Action(_) | Node::Call(_)).then(|| run.take_all(id)).flatten()
            else {
                continue;
            };
            trace.push(format!("{}.n{id} {inputs}", activity_name(index)));
            let result = match node {
                Node::Action(computation) => computation.apply(&inputs),
                Node::Call(callee) => {
                    let (_, data) = self::run(diagrams, *callee, inputs["x"].clone(), trace);
                    Offer { data, claims: Vec::new(), round, newest: 0 }.value()
                }
                _ => unreachable!(),
            };
            let pins = diagram.edges.iter().map(|edge| edge.from).filter(|pin| pin.0 == id);
            yielded.extend(pins.map(|pin| (pin, pin.1.map(|_| result.clone()), round)));
        }
        if yielded.is_empty() {
            break;
        }
        run.tokens.extend(yielded);
    }
    (!run.has_leftovers(), results)
}

impl Run<'_> {
    fn take_all(&mut self, action: usize) -> Option<Json> {
        let pins: BTreeSet<_> =
            self.diagram.edges.iter().map(|edge| edge.to).filter(|pin| pin.0 == action).collect();
        let oldest = |pin: End| Some((pin.1.unwrap(), self.offers_at(pin).into_iter().next()?));
        let offers: BTreeMap<_, _> = pins.into_iter().map(oldest).collect::<Option<_>>()?;
        self.taken.extend(offers.values().flat_map(|offer| offer.claims.clone()));
        Some(offers.iter().map(|(pin, offer)| (*pin, offer.value())).collect())
    }

    fn has_leftovers(&self) -> bool {
        let touched: HashSet<_> = self.taken.iter().map(|(token, _)| *token).collect();
        let at_action =
            |pin: &End| matches!(self.diagram.nodes[pin.0], Node::Action(_) | Node::Call(_));
        let mut pins = self.diagram.edges.iter().map(|edge| edge.to).filter(at_action);
        touched.len() < self.tokens.len() || pins.any(|pin| !self.offers_at(pin).is_empty())
    }

    fn offers_at(&self, pin: End) -> Vec<Offer> {
        self.open(
            self.edges_into(pin.0)
                .filter(|&edge| self.diagram.edges[edge].to == pin)
                .flat_map(|edge| self.offers_on(edge)),
        )
    }

    /// Those that nobody has taken, oldest first.
    fn open(&self, offers: impl IntoIterator<Item = Offer>) -> Vec<Offer> {
        let mut open: Vec<_> = offers
            .into_iter()
            .filter(|offer| !offer.claims.iter().any(|claim| self.taken.contains(claim)))
            .collect();
        open.sort_by_key(|offer| offer.newest);
        open
    }

    fn edges_into(&self, node: usize) -> impl Iterator<Item = usize> {
        (0..self.diagram.edges.len()).filter(move |&edge| self.diagram.edges[edge].to.0 == node)
    }

    fn offers_on(&self, id: usize) -> Vec<Offer> {
        let edge = self.diagram.edges[id];
        let source = edge.from.0;
        let passed_on = || self.edges_into(source).flat_map(|before| self.offers_on(before));
        let mut offers: Vec<_> = match self.diagram.nodes[source] {
            Node::Decision | Node::Merge => passed_on().collect(),
            Node::Fork => passed_on()
                .map(|offer| Offer {
                    claims: vec![(offer.claims[0].0, [&offer.claims[0].1[..], &[id]].concat())],
                    ..offer
                })
                .collect(),
            Node::Join(_) => self.joined(source),
            _ => (self.tokens.iter().enumerate().filter(|(_, (pin, ..))| *pin == edge.from))
                .map(|(token, (_, value, round))| Offer {
                    data: value.iter().cloned().collect(),
                    claims: vec![(token, Vec::new())],
                    round: *round,
                    newest: token,
                })
                .collect(),
        };
        let siblings = || {
            self.diagram
                .edges
                .iter()
                .filter(|other| other.from == edge.from)
                .filter_map(|other| other.guard)
        };
        offers.retain(|offer| match edge.guard {
            None => true,
            Some(Guard::Else) => !siblings().any(|guard| guard.holds(&offer.value())),
            Some(guard) => guard.holds(&offer.value()),
        });
        offers
    }

    /// A join offers a group from the moment that it can, and each token in one group only.
    fn joined(&self, join: usize) -> Vec<Offer> {
        let Node::Join(pairing) = self.diagram.nodes[join] else { unreachable!() };
        let mut entries: Vec<_> =
            self.edges_into(join).map(|edge| self.open(self.offers_on(edge))).collect();
        let mut groups: Vec<Offer> = Vec::new();
        for round in entries.iter().flatten().map(|offer| offer.round).collect::<BTreeSet<_>>() {
            loop {
                let visible = |entry: &Vec<Offer>| {
                    0..entry.iter().filter(|offer| offer.round <= round).count()
                };
                let combination = match pairing {
                    None => entries
                        .iter()
                        .map(|entry| visible(entry).next())
                        .collect::<Option<Vec<_>>>(),
                    Some(pairing) => (visible(&entries[0])
                        .flat_map(|l| visible(&entries[1]).map(move |r| vec![l, r])))
                    .find(|pair| {
                        pairing.holds(&entries[0][pair[0]].value(), &entries[1][pair[1]].value())
                    }),
                };
                let Some(combination) = combination else { break };
                let members: Vec<_> = entries
                    .iter_mut()
                    .zip(combination)
                    .map(|(entry, index)| entry.remove(index))
                    .collect();
                let data = match pairing {
                    Some(_) => vec![json!({ "l": members[0].value(), "r": members[1].value() })],
                    None => members.iter().flat_map(|member| member.data.clone()).collect(),
                };
                let newest =
                    members.iter().chain(groups.last()).map(|offer| offer.newest).max().unwrap();
                groups.push(Offer {
                    data,
                    claims: members.into_iter().flat_map(|member| member.claims).collect(),
                    round,
                    newest,
                });
            }
        }
        groups
    }
}
