//! Several edges into an action wait for each other in UML, but people mostly mean "any of these".
//! Where they can't hold tokens together, waiting would hang, so they are merged.

use std::collections::BTreeMap;

use super::{
    concurrency::{Arrows, Concurrency},
    context::Repair,
    defects::report_wait,
};
use crate::{
    drawing::{Drawing, Links, ShapeId, ShapeKind},
    order::flow_order,
};

/// The analysis keeps a bit for each pair.
const MAX_ARROWS: usize = 5000;

/// How the edges at one shape are to be put together.
enum Regrouping {
    /// Any of these groups will do, and the edges of each wait for each other.
    AnyOf(Vec<Vec<usize>>),
    /// All of these groups are needed, and any edge of each will do.
    AllOf(Vec<Vec<usize>>),
}

/// Follows the tokens from the starts, taking each shape once.
struct Walk<'a> {
    drawing: &'a Drawing,
    links: &'a Links,
    /// For each shape, whether its incoming edges may be merged.
    is_open: Vec<bool>,
    tokens: Concurrency,
    is_done: Vec<bool>,
    unreached: Vec<usize>,
    ready: Vec<ShapeId>,
    /// By region: the first arrow that was reached in it.
    entries: Vec<Option<usize>>,
    entered: Vec<(usize, usize)>,
    /// By region: the actions that start when it is entered.
    listeners: Vec<Vec<ShapeId>>,
    regroupings: Vec<(ShapeId, Regrouping)>,
    /// Shapes that wait for edges that are alternatives.
    stalls: Vec<ShapeId>,
    /// Whether tokens may follow each other along one way, and so take several alternatives.
    has_streams: bool,
}

pub(super) fn merge_alternatives(repair: &mut Repair<'_>) {
    let drawing = &*repair.drawing;
    let links = drawing.links();
    let is_open = |id: ShapeId| {
        let bare =
            links.incoming[id].iter().filter(|&&arrow| drawing.arrows[arrow].to.pin.is_none());
        (drawing.shapes[id].kind.is_action() || repair.inferred_joins.contains(&id))
            && bare.count() > 1
    };
    let is_open: Vec<_> = (0..drawing.shapes.len()).map(is_open).collect();
    if drawing.arrows.len() > MAX_ARROWS {
        for id in (0..is_open.len()).filter(|&id| is_open[id]) {
            let reading = format!(
                "waits for all its edges: above {MAX_ARROWS} edges, merges are not inferred"
            );
            repair.guess_at(id, reading, "draw a merge, if any of them will do");
        }
        return;
    }
    let mut walk = Walk {
        drawing,
        links: &links,
        is_open,
        tokens: Concurrency::new(drawing.arrows.len()),
        is_done: vec![false; drawing.shapes.len()],
        unreached: links.incoming.iter().map(Vec::len).collect(),
        ready: Vec::new(),
        entries: vec![None; drawing.regions.len()],
        entered: Vec::new(),
        listeners: vec![Vec::new(); drawing.regions.len()],
        regroupings: Vec::new(),
        stalls: Vec::new(),
        has_streams: false,
    };
    let blocked = walk.run();
    let Walk { regroupings, stalls, .. } = walk;
    for id in stalls {
        report_wait(repair, id, "are alternatives, so that one token can't fill them all");
    }
    for id in blocked {
        report_wait(repair, id, "include one that no token can reach before it");
    }
    for (id, regrouping) in regroupings {
        regroup(repair, id, regrouping);
    }
}

fn regroup(repair: &mut Repair<'_>, id: ShapeId, regrouping: Regrouping) {
    let (groups, inner, target) = match regrouping {
        Regrouping::AllOf(groups) => (groups, ShapeKind::Merge, id),
        Regrouping::AnyOf(groups) if repair.inferred_joins.contains(&id) => {
            (groups, ShapeKind::Join, id)
        }
        Regrouping::AnyOf(groups) => {
            let merge = repair.drawing.insert_before(id.into(), ShapeKind::Merge, &groups.concat());
            (groups, ShapeKind::Join, merge)
        }
    };
    for group in groups.iter().filter(|group| group.len() > 1) {
        repair.drawing.insert_before(target.into(), inner.clone(), group);
    }
    let reading = "has incoming edges that never hold tokens together, so they are merged";
    repair.guess_at(id, reading, "draw the merge");
    if inner == ShapeKind::Join && target == id {
        repair.drawing.shapes[id].kind = ShapeKind::Merge;
    }
}

impl Walk<'_> {
    /// Returns the shapes that got some of their tokens, but never all.
    fn run(&mut self) -> Vec<ShapeId> {
        let mut waiting = flow_order(self.drawing, self.links, |_, shape| shape);
        let mut started = self.tokens.none();
        for &id in &waiting {
            if self.starts_with_region(id) {
                for &region in &self.drawing.shapes[id].regions {
                    self.listeners[region].push(id);
                }
            } else if self.drawing.is_start(id, self.links) {
                self.fire(id, &started);
                for &arrow in &self.links.outgoing[id] {
                    started.insert(arrow);
                }
            }
        }
        waiting.retain(|&id| self.links.incoming[id].len() > 1);
        loop {
            self.start_listeners();
            if let Some(id) = self.ready.pop() {
                self.take(id);
                continue;
            }
            // Only loops are left. Prefer a shape that can already fire, and only then take one
            // that could fire if its edges were merged.
            let is_touched = |id: &ShapeId| self.unreached[*id] < self.links.incoming[*id].len();
            waiting.retain(|&id| !self.is_done[id]);
            let touched = || waiting.iter().copied().filter(is_touched);
            let can_go = |id: ShapeId, merged| {
                self.entrances(id, merged)
                    .iter()
                    .all(|arrows| arrows.iter().any(|&it| self.tokens.is_reached(it)))
            };
            match touched()
                .find(|&id| can_go(id, false))
                .or_else(|| touched().find(|&id| can_go(id, self.is_open[id])))
            {
                Some(id) => self.ready.push(id),
                None => return touched().collect(),
            }
        }
    }

    fn starts_with_region(&self, id: ShapeId) -> bool {
        let shape = &self.drawing.shapes[id];
        shape.kind.is_action() && !shape.regions.is_empty() && self.links.incoming[id].is_empty()
    }

    /// Groups a shape's incoming arrows into entrances. The shape needs a token at each entrance,
    /// along any one of that entrance's arrows.
    fn entrances(&self, id: ShapeId, merged: bool) -> Vec<Vec<usize>> {
        let kind = &self.drawing.shapes[id].kind;
        let waits = kind.is_action() || *kind == ShapeKind::Join;
        let mut entrances: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for &arrow in &self.links.incoming[id] {
            let pin = self.drawing.arrows[arrow].to.pin;
            entrances
                .entry((pin, (waits && pin.is_none() && !merged).then_some(arrow)))
                .or_default()
                .push(arrow);
        }
        entrances.into_values().collect()
    }

    fn take(&mut self, id: ShapeId) {
        if self.is_done[id] {
            return;
        }
        let mut entrances = self.entrances(id, self.is_open[id]);
        let mut beside = self.tokens.beside_all(&entrances);
        if self.is_open[id] {
            // The edges without a pin come first.
            let bare = entrances.remove(0);
            let with =
                |groups: &[Vec<usize>]| self.tokens.beside_all(&[&entrances[..], groups].concat());
            let alternatives = self.tokens.groups(&bare, true);
            if alternatives.len() > 1 {
                let each = alternatives.iter().map(|group| with(&self.tokens.groups(group, false)));
                beside = each.fold(self.tokens.none(), |all, one| all.union(&one));
                self.regroupings.push((id, Regrouping::AnyOf(alternatives)));
            } else {
                let needed = self.tokens.groups(&bare, false);
                beside = with(&needed);
                if needed.len() < bare.len() && needed.len() > 1 {
                    self.regroupings.push((id, Regrouping::AllOf(needed)));
                }
            }
        } else if !self.has_streams && self.are_alternatives(&entrances) {
            self.stalls.push(id);
        }
        self.has_streams |=
            entrances.iter().any(|arrows| self.tokens.groups(arrows, true).len() < arrows.len());
        self.fire(id, &beside);
    }

    /// Whether two entrances can never hold tokens together. A store keeps its value, so its edge
    /// is always available.
    fn are_alternatives(&self, entrances: &[Vec<usize>]) -> bool {
        let is_stored = |arrow: usize| {
            self.drawing.shapes[self.drawing.arrows[arrow].from.shape].kind == ShapeKind::Store
        };
        let single: Vec<_> = entrances
            .iter()
            .filter_map(|it| (it.len() == 1 && !is_stored(it[0])).then_some(it[0]))
            .collect();
        self.tokens.groups(&single, true).len() > 1
    }

    fn fire(&mut self, id: ShapeId, beside: &Arrows) {
        self.is_done[id] = true;
        let shape = &self.drawing.shapes[id];
        // Tokens leave together by the ordinary edges, or together by the error pin.
        let mut siblings = [beside.clone(), beside.clone()];
        for &index in &self.links.outgoing[id] {
            let arrow = &self.drawing.arrows[index];
            let siblings = &mut siblings
                [usize::from(arrow.from.pin.is_some_and(|pin| shape.pins[pin].is_error))];
            // An interruption takes the place of all that has come from the region's entry.
            let entry = arrow.interrupts.and_then(|region| self.entries[region]);
            let others =
                entry.map_or_else(|| siblings.clone(), |entry| self.tokens.beside_any(&[entry]));
            self.tokens.reach(index, others);
            if !shape.kind.picks_one() {
                siblings.insert(index);
            }
            self.arrive(index);
        }
    }

    fn arrive(&mut self, arrow: usize) {
        let target = self.drawing.arrows[arrow].to.shape;
        self.unreached[target] -= 1;
        if self.unreached[target] == 0 {
            self.ready.push(target);
        }
        for &region in &self.drawing.shapes[target].regions {
            if self.entries[region].is_none() {
                self.entries[region] = Some(arrow);
                self.entered.push((region, arrow));
            }
        }
    }

    /// Starts the actions that wait in the regions that have just been entered.
    fn start_listeners(&mut self) {
        while let Some((region, entry)) = self.entered.pop() {
            for id in std::mem::take(&mut self.listeners[region]) {
                let mut beside = self.tokens.beside_any(&[entry]);
                beside.insert(entry);
                if !self.is_done[id] {
                    self.fire(id, &beside);
                }
            }
        }
    }
}
