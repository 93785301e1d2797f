//! An action's pins while their types are worked out.

use std::sync::Arc;

use crate::plan::queues::Pin;

/// A copy of an action's pins, which is written back to the plan once they have their types.
pub(super) struct Pins {
    pub inputs: Vec<Pin>,
    /// First the pins that have an edge, in the order of their slots, and then those that have
    /// none. The `error` pin is left blank here, because it is not a result.
    pub outputs: Vec<Pin>,
}

pub(super) fn named(pins: &[Pin]) -> impl Iterator<Item = (&Arc<str>, &Pin)> {
    pins.iter().filter_map(|pin| Some((pin.name.as_ref()?, pin)))
}
