//! What there is to draw: shapes, the links between them, and the lanes and regions around them.

use std::collections::{BTreeSet, HashMap, VecDeque};

use advm_model::{
    native::{Activity, End, NodeKind},
    plan::Plan,
};

use super::{
    paths::{self, Engines},
    shape::{Heat, Shape},
    symbols::Symbol,
    text::{self, Block, SMALL},
};

/// The most nodes and edges in a picture. Nobody could read a larger one.
const MAX_PARTS: usize = 5000;
const MAX_NESTING: usize = 8;
const GUARD_WIDTH: f64 = 150.0;
const MAX_PIN_CHARACTERS: usize = 20;
/// The room that an edge without a pin takes on a shape's side.
pub(super) const PORT_WIDTH: f64 = 16.0;
/// The room for pins and their names above and below a shape.
const PIN_HEIGHT: f64 = 14.0;

pub(super) struct Figure<'a> {
    pub title: &'a str,
    pub shapes: Vec<Shape<'a>>,
    pub links: Vec<Link<'a>>,
    pub lanes: Vec<&'a str>,
    /// Sorted so that a group comes after the group that contains it.
    pub groups: Vec<Group<'a>>,
}

/// A region, or the part of it that lies in one lane or in another region.
pub(super) struct Group<'a> {
    pub name: &'a str,
    pub lane: Option<usize>,
    pub parent: Option<usize>,
}

/// An edge, from its upper end to its lower one.
#[derive(Clone, Default)]
pub(super) struct Link<'a> {
    pub ends: [LinkEnd<'a>; 2],
    /// Whether its tokens go up.
    pub leads_back: bool,
    pub label: Block,
    pub interrupts: bool,
    pub engines: Engines,
}

#[derive(Clone, Copy, Default)]
pub(super) struct LinkEnd<'a> {
    pub shape: usize,
    pub pin: Option<&'a str>,
}

impl<'a> Figure<'a> {
    pub fn of(
        activity: &'a Activity,
        plan: &Plan,
        heat: &HashMap<String, Heat>,
    ) -> Result<Self, String> {
        let parameters = activity.inputs.len() + activity.outputs.len();
        if parameters + activity.nodes.len() + activity.edges.len() > MAX_PARTS {
            return Err(format!("it has more than {MAX_PARTS} nodes and edges"));
        }
        let title = activity.label.as_deref().unwrap_or(&activity.name.text);
        let mut figure = Self {
            title,
            shapes: Vec::new(),
            links: Vec::new(),
            lanes: Vec::new(),
            groups: Vec::new(),
        };
        figure.shapes.extend(activity.inputs.iter().map(Shape::parameter));
        let has_pins: BTreeSet<_> = (activity.edges.iter().flat_map(|edge| [&edge.from, &edge.to]))
            .filter_map(|end| end.pin.as_ref().map(|_| &end.node.text))
            .collect();
        for node in &activity.nodes {
            let heat = heat.get(&node.name.text);
            let lane = node.lane.as_deref().map(|lane| figure.lane(lane));
            let shape = Shape::node(node, has_pins.contains(&node.name.text), heat);
            figure.shapes.push(Shape { lane, ..shape });
        }
        figure.shapes.extend(activity.outputs.iter().map(Shape::parameter));
        figure.link(activity, plan);
        figure.spread_lanes();
        figure.group(plan, activity);
        figure.turn_loops();
        figure.make_room_for_ports();
        Ok(figure)
    }

    fn lane(&mut self, name: &'a str) -> usize {
        self.lanes.iter().position(|lane| *lane == name).unwrap_or_else(|| {
            self.lanes.push(name);
            self.lanes.len() - 1
        })
    }

    fn link(&mut self, activity: &'a Activity, plan: &Plan) {
        // An input and an output may share a name. Edges leave the first and enter the second.
        let names = || self.shapes.iter().enumerate().map(|(id, shape)| (shape.name, id));
        let places: [HashMap<_, _>; 2] = [names().rev().collect(), names().collect()];
        let joins = activity.nodes.iter().filter(|it| matches!(it.kind, NodeKind::Join { .. }));
        let joins: BTreeSet<_> = joins.map(|node| &node.name.text).collect();
        for (edge, engines) in activity.edges.iter().zip(paths::of_edges(plan)) {
            let end = |end: &'a End, side: usize| {
                let pin = end.pin.as_ref().filter(|_| !joins.contains(&end.node.text));
                Some(LinkEnd {
                    shape: *places[side].get(&*end.node.text)?,
                    pin: pin.map(|it| &*it.text),
                })
            };
            let Some((from, to)) = end(&edge.from, 0).zip(end(&edge.to, 1)) else { continue };
            let guard = edge.guard.as_ref().map(|guard| format!("[{guard}]")).unwrap_or_default();
            let entry = edge.to.pin.as_ref().filter(|_| to.pin.is_none()).map_or("", |it| &it.text);
            let label = Block::of(&guard, SMALL, GUARD_WIDTH).and(entry, SMALL, GUARD_WIDTH);
            let interrupts = edge.interrupts.is_some();
            self.links.push(Link {
                ends: [from, to],
                leads_back: false,
                label,
                interrupts,
                engines,
            });
        }
    }

    /// Control nodes and parameters join the lane before them, or else the one after. Actions
    /// without a lane get a nameless one.
    fn spread_lanes(&mut self) {
        if self.lanes.is_empty() {
            return;
        }
        let is_laneless = |shape: &Shape| shape.lane.is_none() && shape.symbol.is_action();
        for id in 0..self.shapes.len() {
            if is_laneless(&self.shapes[id]) {
                self.shapes[id].lane = Some(self.lane(""));
            }
        }
        for side in [0, 1] {
            let neighbours = self.neighbours(side);
            let mut pending: VecDeque<_> =
                (0..self.shapes.len()).filter(|&id| self.shapes[id].lane.is_some()).collect();
            while let Some(id) = pending.pop_front() {
                for &(_, next) in &neighbours[id] {
                    if self.shapes[next].lane.is_none() {
                        self.shapes[next].lane = self.shapes[id].lane;
                        pending.push_back(next);
                    }
                }
            }
        }
        let nameless = self.lanes.iter().position(|lane| lane.is_empty()).or(Some(0));
        for shape in &mut self.shapes {
            shape.lane = shape.lane.or(nameless);
        }
    }

    /// For each shape, the links that leave it (`side` 0) or enter it (`side` 1), each with the
    /// shape at its other end.
    fn neighbours(&self, side: usize) -> Vec<Vec<(usize, usize)>> {
        let mut neighbours = vec![Vec::new(); self.shapes.len()];
        for (id, link) in self.links.iter().enumerate() {
            neighbours[link.ends[side].shape].push((id, link.ends[1 - side].shape));
        }
        neighbours
    }

    /// Boxes must nest, so a region that crosses a lane or another region is drawn in parts.
    fn group(&mut self, plan: &Plan, activity: &'a Activity) {
        let stable = plan.nodes.iter().filter(|it| !it.is_invisible());
        let members: HashMap<_, _> = (stable.map(|it| (&*it.name, &it.regions)))
            .chain(plan.controls.iter().map(|it| (&*it.name, &it.regions)))
            .collect();
        let mut sizes = vec![0; plan.regions.len()];
        for &region in members.values().flat_map(|regions| *regions) {
            sizes[region] += 1;
        }
        let mut known = HashMap::new();
        for shape in &mut self.shapes {
            let mut regions = members.get(shape.name).map(|it| it.to_vec()).unwrap_or_default();
            regions.sort_by_key(|&region| std::cmp::Reverse(sizes[region]));
            for region in regions.into_iter().take(MAX_NESTING) {
                let name = &activity.regions[region].name.text;
                let lane = shape.lane;
                let parent = shape.group;
                shape.group = Some(*known.entry((region, lane, parent)).or_insert_with(|| {
                    self.groups.push(Group { name, lane, parent });
                    self.groups.len() - 1
                }));
            }
        }
    }

    /// Turns the links that close a loop around, so that the flow reads from the top down.
    fn turn_loops(&mut self) {
        let leaving = self.neighbours(0);
        let entering = self.neighbours(1);
        let mut roots: Vec<_> = (0..self.shapes.len()).collect();
        roots.sort_by_key(|&id| {
            (self.shapes[id].symbol != Symbol::Initial, !entering[id].is_empty())
        });
        let mut seen = vec![false; roots.len()];
        let mut on_way = vec![false; roots.len()];
        for root in roots {
            let mut way = Vec::from_iter((!seen[root]).then(|| (root, leaving[root].iter())));
            while let Some((shape, links)) = way.last_mut() {
                seen[*shape] = true;
                on_way[*shape] = true;
                match links.next() {
                    Some(&(link, next)) if on_way[next] => self.turn(link),
                    Some(&(_, next)) if !seen[next] => way.push((next, leaving[next].iter())),
                    Some(_) => {}
                    None => {
                        on_way[*shape] = false;
                        way.pop();
                    }
                }
            }
        }
    }

    fn turn(&mut self, id: usize) {
        let link = &mut self.links[id];
        let [from, to] = link.ends;
        if from.shape != to.shape {
            link.ends = [to, from];
            link.leads_back = true;
            return;
        }
        // A link from a shape to itself goes down to a bend, and back.
        let bend = LinkEnd { shape: self.shapes.len(), pin: None };
        link.ends = [from, bend];
        let back =
            Link { ends: [to, bend], leads_back: true, engines: link.engines, ..Link::default() };
        self.links.push(back);
        let Shape { lane, group, .. } = self.shapes[from.shape];
        self.shapes.push(Shape { symbol: Symbol::Bend, lane, group, ..Shape::default() });
    }

    fn make_room_for_ports(&mut self) {
        let mut needed = vec![[0.0, 0.0]; self.shapes.len()];
        let mut pins = BTreeSet::new();
        for link in &self.links {
            for (side, end) in link.ends.iter().enumerate() {
                if end.pin.is_none() || pins.insert((end.shape, side, end.pin, link.leads_back)) {
                    needed[end.shape][side] += port_width(end.pin);
                }
                if end.pin.is_some() {
                    self.shapes[end.shape].pin_room = PIN_HEIGHT;
                }
            }
        }
        for (shape, [below, above]) in self.shapes.iter_mut().zip(needed) {
            let ports = f64::max(below, above);
            shape.size.width = shape.size.width.max(match shape.symbol {
                Symbol::Bar => ports * 2.0 + PORT_WIDTH,
                symbol if symbol.has_corners() => 0.0,
                symbol => ports + 2.0 * symbol.inset(),
            });
        }
    }
}

pub(super) fn pin_name(pin: &str) -> String {
    text::shortened(pin, MAX_PIN_CHARACTERS)
}

/// A pin's name stands to its right.
pub(super) fn port_width(pin: Option<&str>) -> f64 {
    PORT_WIDTH + pin.map_or(0.0, |pin| text::width(&pin_name(pin), SMALL) + 6.0)
}
