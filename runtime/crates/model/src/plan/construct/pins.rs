//! An action's pins while their types are worked out.

use std::sync::Arc;

use crate::plan::queues::Pin;

/// An action's pins, out of the plan while they get their types.
pub(super) struct Pins {
    pub inputs: Vec<Pin>,
    /// Those with an edge by slot, where `error` is blank. Then those without one.
    pub outputs: Vec<Pin>,
}

pub(super) fn named(pins: &[Pin]) -> impl Iterator<Item = (&Arc<str>, &Pin)> {
    pins.iter().filter_map(|pin| Some((pin.name.as_ref()?, pin)))
}
