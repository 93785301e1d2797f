//! The names that all activities of one file share.

use std::collections::{HashMap, HashSet};

use advm_model::{diagnostic::Findings, native::Text};

use super::tasks::TaskNames;
use crate::drawing::{Drawing, Slot, ValueType};

pub(super) struct Lowering<'a> {
    pub drawings: &'a [Drawing],
    pub classes: HashMap<&'a str, String>,
    /// The parameters' names, by drawing and parameter.
    pub parameters: Vec<Vec<String>>,
    pub tasks: TaskNames,
    /// The signals' names, by title.
    pub signals: HashMap<&'a str, String>,
    /// The inputs for which some call has no value, as drawing and parameter.
    pub left_out: HashSet<(usize, usize)>,
    pub findings: &'a mut Findings,
}

impl Lowering<'_> {
    pub fn type_name(&self, slot: &Slot) -> Option<Text> {
        let name = match slot.value_type.as_ref()? {
            ValueType::BuiltIn(name) => name,
            ValueType::Class(title) => self.classes.get(title.as_str())?.as_str(),
        };
        Some(Text::new(name, slot.span))
    }
}
