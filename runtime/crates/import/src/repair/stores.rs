//! Buffers and data stores: their values need pins, and only an action can read a store.

use std::collections::HashMap;

use super::{context::Repair, objects::give_pin};
use crate::drawing::{End, Guard, Parameter, ShapeId, ShapeKind, Slot};

pub(super) fn connect_stores(repair: &mut Repair<'_>) {
    let links = repair.drawing.links();
    let mut arrivals: HashMap<End, usize> = HashMap::new();
    for arrow in &repair.drawing.arrows {
        *arrivals.entry(arrow.to).or_default() += 1;
    }
    for (id, (incoming, outgoing)) in links.incoming.iter().zip(&links.outgoing).enumerate() {
        let shape = &mut repair.drawing.shapes[id];
        let is_store = shape.kind == ShapeKind::Store;
        if shape.kind == ShapeKind::Buffer && (incoming.is_empty() || outgoing.is_empty()) {
            shape.kind = ShapeKind::Object(None);
        }
        if !is_store && shape.kind != ShapeKind::Buffer {
            continue;
        }
        let title = if shape.title.is_empty() { "value" } else { &shape.title };
        let slot = Slot::new(title, shape.span, true);
        for &arrow in incoming {
            give_pin(repair, arrow, &slot, false);
        }
        for &arrow in outgoing {
            give_pin(repair, arrow, &slot, true);
        }
        if is_store && !outgoing.is_empty() {
            let mut readers = Vec::new();
            for &arrow in outgoing {
                let to = repair.drawing.arrows[arrow].to;
                let is_shared =
                    to.pin.is_some() && arrivals.get(&to).is_some_and(|&count| count > 1);
                let reader = read_through_action(repair, arrow, &slot.title, is_shared);
                if reader.is_none() && incoming.len() > 1 && links.incoming[to.shape].len() == 1 {
                    let reading = format!(
                        "keeps only its last value, so {} may read that twice and miss the one before",
                        repair.drawing.shapes[to.shape].mention()
                    );
                    repair.guess_at(id, reading, "use a central buffer to pass each value on");
                }
                readers.extend(reader);
            }
            let mut incoming = incoming.clone();
            if incoming.is_empty() {
                incoming.push(repair.drawing.arrows.len());
                fill_from_input(repair, id, slot);
            }
            copy_on_the_way_in(repair, id, &incoming, &readers);
        }
    }
}

/// A store keeps only its last value. Readers that must see every value get a copy from a fork
/// before the store.
fn copy_on_the_way_in(
    repair: &mut Repair<'_>,
    store: ShapeId,
    incoming: &[usize],
    readers: &[End],
) {
    if readers.is_empty() {
        return;
    }
    let fork = repair.drawing.insert_before(store.into(), ShapeKind::Fork, incoming);
    if incoming.len() > 1 {
        repair.drawing.insert_before(fork.into(), ShapeKind::Merge, incoming);
    }
    for &reader in readers {
        repair.drawing.connect(fork, reader);
    }
}

/// Puts a `noop` on a store's edge if the edge can't read the store directly. Returns the input pin
/// of that `noop`.
fn read_through_action(
    repair: &mut Repair<'_>,
    index: usize,
    title: &str,
    is_shared: bool,
) -> Option<End> {
    let arrow = &mut repair.drawing.arrows[index];
    arrow.guard.take_if(|guard| Guard::is_default(guard));
    let store = arrow.from;
    let is_plain = arrow.guard.is_none() && arrow.interrupts.is_none();
    if is_plain && !is_shared && repair.drawing.shapes[arrow.to.shape].kind.is_action() {
        return None;
    }
    let reader = repair.drawing.add_beside(store.shape, ShapeKind::Noop);
    repair.drawing.shapes[reader].title = format!("Read {title}");
    let [input, output] = [true, false].map(|side| repair.drawing.add_pin(reader, "value", side));
    repair.drawing.arrows[index].from = output;
    let reading = "has an edge that is guarded or has no action's pin to itself, so that edge gets each value once";
    repair.guess_at(store.shape, reading, "lead each of its edges to a pin of its own");
    Some(input)
}

/// A store that is only read would keep its readers waiting for ever.
fn fill_from_input(repair: &mut Repair<'_>, store: ShapeId, slot: Slot) {
    let input = Some(repair.drawing.parameters.len());
    repair.drawing.parameters.push(Parameter { slot, optional: true });
    let source = repair.drawing.add_beside(store, ShapeKind::Parameter { input, output: None });
    repair.drawing.connect(source, End::from(store)).is_object_flow = true;
    repair.guess_at(
        store,
        "is never filled, so its value is read as an optional input",
        "lead an edge into it",
    );
}
