//! A structured node becomes an activity of its own and a call of it, so that it starts and ends as
//! a whole. Its pins, and the edges that cross its border, become parameters.

use std::{collections::HashMap, mem};

use super::{borders::clear_borders, context::Repair};
use crate::{
    drawing::{Arrow, Drawing, End, MAX_FRAMES, Parameter, Role, Shape, ShapeId, ShapeKind, Slot},
    names::{Style, identifier},
};

/// The drawings made from frames, until they are appended to the file's list.
pub(super) struct ExtractedFrames {
    drawings: Vec<Drawing>,
    first_index: usize,
    /// How often each name has been asked for.
    names: HashMap<String, usize>,
}

impl ExtractedFrames {
    pub fn new(drawings: &[Drawing]) -> Self {
        let names = drawings.iter().map(|drawing| (drawing.name.clone(), 1)).collect();
        Self { drawings: Vec::new(), first_index: drawings.len(), names }
    }

    pub fn append_to(&mut self, drawings: &mut Vec<Drawing>) {
        drawings.append(&mut self.drawings);
        self.first_index = drawings.len();
    }

    fn name(&mut self, parent: &str, title: &str) -> String {
        let stem = format!("{parent}_{}", identifier(title, "Part", Style::Pascal));
        let mut name = stem.clone();
        while self.names.contains_key(&name) {
            let count = self.names.entry(stem.clone()).or_default();
            *count += 1;
            name = format!("{stem}_{count}");
        }
        self.names.insert(name.clone(), 1);
        name
    }
}

/// The inside of one frame.
struct Inside {
    drawing: Drawing,
    /// The parameter node of each of the frame's pins.
    pins: HashMap<usize, ShapeId>,
}

/// Extracts only the outermost frames. Inner ones are extracted when the new drawings are repaired.
pub(super) fn extract_frames(repair: &mut Repair<'_>, extracted: &mut ExtractedFrames) {
    let all = 0..repair.drawing.shapes.len();
    if let Some(id) = all.clone().find(|&id| repair.drawing.frames_around(id).count() > MAX_FRAMES)
    {
        return repair.refuse(
            id,
            &format!("lies more than {MAX_FRAMES} structured nodes deep"),
            "flatten them",
        );
    }
    let expansions = |shape: &Shape| shape.pins.iter().filter(|pin| pin.expands).count();
    if let Some(id) = repair.drawing.shapes.iter().position(|shape| expansions(shape) > 1) {
        return repair.refuse(
            id,
            "expands several lists at once",
            "pair their elements in one list",
        );
    }
    while dissolve_mere_borders(repair) {}
    let mut outermost: Vec<_> = all.map(|id| repair.drawing.frames_around(id).last()).collect();
    if let Err((id, fault, remedy)) = clear_borders(repair, &mut outermost) {
        return repair.refuse(id, &fault, remedy);
    }
    let (mut insides, moved) = move_shapes(repair, &outermost);
    for arrow in mem::take(&mut repair.drawing.arrows) {
        move_arrow(repair, arrow, &outermost, &moved, &mut insides);
    }
    for id in 0..outermost.len() {
        let shape = &mut repair.drawing.shapes[id];
        if let Some(Inside { drawing, .. }) = insides.remove(&id) {
            let callee = extracted.first_index + extracted.drawings.len();
            shape.kind = ShapeKind::Call { callee, asynchronous: false };
            let name = extracted.name(&repair.drawing.name, &shape.title);
            extracted.drawings.push(Drawing { name, ..drawing });
        } else if shape.kind == ShapeKind::Frame {
            shape.kind = ShapeKind::STEP;
            repair.guess_at(
                id,
                "is a structured node with nothing in it, so it is read as a task",
                "draw its steps",
            );
        }
    }
}

/// Removes each frame that edges cross but never touch, since it only groups steps visually.
/// Returns whether there was one.
fn dissolve_mere_borders(repair: &mut Repair<'_>) -> bool {
    let links = repair.drawing.links();
    let mut is_crossed = vec![false; repair.drawing.shapes.len()];
    for arrow in &repair.drawing.arrows {
        let [from, to] =
            [arrow.from, arrow.to].map(|end| repair.drawing.frames_around(end.shape).last());
        if from != to {
            for frame in [from, to].into_iter().flatten() {
                is_crossed[frame] = true;
            }
        }
    }
    let is_border = |id: ShapeId| {
        is_crossed[id] && links.incoming[id].is_empty() && links.outgoing[id].is_empty()
    };
    let borders: Vec<_> = (0..is_crossed.len()).filter(|&id| is_border(id)).collect();
    for &id in &borders {
        repair.guess_at(
            id,
            "has no edges of its own, so its nodes are read as if it weren't there",
            "lead the edges to its border",
        );
        repair.drawing.shapes[id].kind = ShapeKind::Gone;
    }
    for id in 0..is_crossed.len() {
        if let Some(frame) = repair.drawing.shapes[id].frame.take_if(|frame| is_border(*frame)) {
            let Shape { lane, regions, .. } = &repair.drawing.shapes[frame];
            let lane = lane.clone();
            let regions = regions.clone();
            let shape = &mut repair.drawing.shapes[id];
            shape.lane = shape.lane.take().or(lane);
            shape.regions.extend(regions);
            shape.regions.sort_unstable();
            shape.regions.dedup();
        }
    }
    !borders.is_empty()
}

/// Moves each frame's shapes into a new drawing. Also returns each shape's index in its new
/// drawing.
fn move_shapes(
    repair: &mut Repair<'_>,
    outermost: &[Option<ShapeId>],
) -> (HashMap<ShapeId, Inside>, Vec<ShapeId>) {
    let mut insides: HashMap<ShapeId, Inside> = HashMap::new();
    let mut moved = vec![0; outermost.len()];
    let members = || outermost.iter().enumerate().filter_map(|(id, frame)| Some((id, (*frame)?)));
    for (id, frame) in members() {
        let gone = Shape::new("", repair.drawing.shapes[id].span, ShapeKind::Gone);
        let mut shape = mem::replace(&mut repair.drawing.shapes[id], gone);
        let outer = &repair.drawing.shapes[frame];
        shape.regions.retain(|region| !outer.regions.contains(region));
        shape.lane = shape.lane.or_else(|| outer.lane.clone());
        if matches!(shape.kind, ShapeKind::Parameter { .. }) {
            shape.kind = ShapeKind::Object(None);
        }
        let inside = insides.entry(frame).or_insert_with(|| Inside::of(outer));
        if !shape.regions.is_empty() && inside.drawing.regions.is_empty() {
            inside.drawing.regions = repair.drawing.regions.clone();
        }
        moved[id] = inside.drawing.add(shape);
    }
    for (id, frame) in members() {
        if let Some(inside) = insides.get_mut(&frame) {
            let around = &mut inside.drawing.shapes[moved[id]].frame;
            *around = around.filter(|&around| around != frame).map(|around| moved[around]);
        }
    }
    (insides, moved)
}

fn move_arrow(
    repair: &mut Repair<'_>,
    mut arrow: Arrow,
    outermost: &[Option<ShapeId>],
    moved: &[ShapeId],
    insides: &mut HashMap<ShapeId, Inside>,
) {
    // An end on the frame itself is inside if the edge runs inwards from it.
    let side = |end: End, other: End, leaving: bool| {
        let faces_inwards = match end.pin {
            Some(pin) => repair.drawing.shapes[end.shape]
                .pins
                .get(pin)
                .is_some_and(|pin| pin.is_input == leaving),
            None => outermost[other.shape] == Some(end.shape),
        };
        outermost[end.shape]
            .or((faces_inwards && insides.contains_key(&end.shape)).then_some(end.shape))
    };
    let sides = [side(arrow.from, arrow.to, true), side(arrow.to, arrow.from, false)];
    let inner = |inside: &mut Inside, end: End, leaving: bool| match (outermost[end.shape], end.pin)
    {
        (Some(_), pin) => End { shape: moved[end.shape], pin },
        (None, Some(pin)) if inside.pins.contains_key(&pin) => inside.pins[&pin].into(),
        _ => {
            let kind = if leaving { ShapeKind::Initial } else { ShapeKind::FlowFinal };
            inside.drawing.add(Shape::new("", inside.drawing.span, kind)).into()
        }
    };
    // A region that doesn't hold the frame is interrupted within it.
    let interrupted = arrow.interrupts.zip(outermost[arrow.from.shape]);
    let interrupts_inside = interrupted
        .is_some_and(|(region, frame)| !repair.drawing.shapes[frame].regions.contains(&region));
    if let Some(inside) = sides[0].and_then(|frame| insides.get_mut(&frame))
        && interrupts_inside
        && inside.drawing.regions.is_empty()
    {
        inside.drawing.regions = repair.drawing.regions.clone();
    }
    if let Some(inside) =
        sides[0].filter(|_| sides[0] == sides[1]).and_then(|frame| insides.get_mut(&frame))
    {
        arrow.from = inner(inside, arrow.from, true);
        arrow.to = inner(inside, arrow.to, false);
        arrow.interrupts = arrow.interrupts.filter(|_| !inside.drawing.regions.is_empty());
        return inside.drawing.arrows.push(arrow);
    }
    for (frame, leaving) in sides.into_iter().zip([true, false]) {
        let Some((frame, inside)) = frame.and_then(|frame| Some((frame, insides.get_mut(&frame)?)))
        else {
            continue;
        };
        let end = inner(inside, if leaving { arrow.from } else { arrow.to }, leaving);
        let own = &inside.drawing.shapes[end.shape];
        let title = match end.pin {
            Some(pin) => own.pins[pin].title.clone(),
            None => format!("{} {}", if leaving { "from" } else { "to" }, own.title),
        };
        let pin = repair.drawing.add_pin(frame, &title, !leaving);
        let parameter = inside.add_parameter(&Slot::new(&title, arrow.span, !leaving)).into();
        let part = Arrow { interrupts: None, ..arrow.clone() };
        if leaving {
            inside.drawing.arrows.push(Arrow {
                from: end,
                to: parameter,
                role: Role::Flow,
                interrupts: arrow.interrupts.take_if(|_| interrupts_inside),
                ..part
            });
            arrow.from = pin;
            arrow.guard = None;
        } else {
            inside.drawing.arrows.push(Arrow { from: parameter, to: end, guard: None, ..part });
            arrow.to = pin;
            arrow.role = Role::Flow;
        }
    }
    repair.drawing.arrows.push(arrow);
}

impl Inside {
    fn of(frame: &Shape) -> Self {
        let drawing =
            Drawing { title: frame.title.clone(), span: frame.span, ..Drawing::default() };
        let mut inside = Self { drawing, pins: HashMap::new() };
        for (index, pin) in frame.pins.iter().enumerate().filter(|(_, pin)| !pin.is_error) {
            let node = inside.add_parameter(pin);
            inside.pins.insert(index, node);
        }
        inside
    }

    /// Outputs are optional, so that filling them doesn't end the activity early.
    fn add_parameter(&mut self, pin: &Slot) -> ShapeId {
        let index = Some(self.drawing.parameters.len());
        let slot = Slot { value_type: None, expands: false, ..pin.clone() };
        self.drawing.parameters.push(Parameter { slot, optional: !pin.is_input });
        let (input, output) = if pin.is_input { (index, None) } else { (None, index) };
        self.drawing.add(Shape::new(&pin.title, pin.span, ShapeKind::Parameter { input, output }))
    }
}
