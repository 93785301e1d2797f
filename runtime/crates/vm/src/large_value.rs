//! The large parts of a snapshot. None of them ever changes, so a host can store each once, apart
//! from the pages that it rewrites.

use std::sync::Arc;

use advm_protocol::{Value, Values};
use serde::{Deserialize, Serialize};

use crate::{
    execution::{Completion, Execution, WaitingCompletion},
    segment::{LARGE_BYTES, Segment},
    token::{Payload, Token, TokenGroup},
};

/// The results of some elements of a list, each with its place.
pub(crate) type Batch = Arc<[(usize, Values)]>;

/// A place that may hold something large.
pub enum ValuePlace<'a> {
    Value(&'a mut Value),
    Batch(&'a mut Batch),
    Segment(&'a mut Segment),
}

/// What was taken out of a `ValuePlace`.
#[derive(Clone, Serialize, Deserialize)]
pub enum LargeValue {
    Value(Value),
    Batch(Batch),
    Segment(Segment),
}

pub trait HoldsLargeValues {
    /// Visits the same places in the same order, whatever they hold.
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>));
}

impl ValuePlace<'_> {
    pub fn take_if_large(self) -> Option<LargeValue> {
        match self {
            Self::Value(value) if value.byte_len() < LARGE_BYTES => None,
            Self::Value(value) => Some(LargeValue::Value(std::mem::take(value))),
            Self::Batch(batch) => Some(LargeValue::Batch(std::mem::take(batch))),
            Self::Segment(segment) if segment.is_empty() => None,
            Self::Segment(segment) => Some(LargeValue::Segment(std::mem::take(segment))),
        }
    }

    /// Returns false if the large value is not of the kind that belongs in this place.
    pub fn put_back(self, large: LargeValue) -> bool {
        match (self, large) {
            (Self::Value(place), LargeValue::Value(value)) => *place = value,
            (Self::Batch(place), LargeValue::Batch(batch)) => *place = batch,
            (Self::Segment(place), LargeValue::Segment(segment)) => *place = segment,
            _ => return false,
        }
        true
    }
}

impl LargeValue {
    /// An address that all its clones share. No other value has it while one of them lives.
    pub fn identity(&self) -> usize {
        match self {
            Self::Value(value) => value.address(),
            Self::Batch(batch) => batch.as_ptr().addr(),
            Self::Segment(segment) => segment.as_ptr().addr(),
        }
    }
}

impl HoldsLargeValues for Value {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        visitor(ValuePlace::Value(self));
    }
}

impl HoldsLargeValues for Segment {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        visitor(ValuePlace::Segment(self));
    }
}

impl HoldsLargeValues for Values {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        self.values_mut().for_each(|value| value.visit(visitor));
    }
}

impl HoldsLargeValues for Payload {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        match self {
            Self::Control => {}
            Self::Data(value) => value.visit(visitor),
            Self::Group(TokenGroup(members)) => Arc::make_mut(members).visit(visitor),
        }
    }
}

impl HoldsLargeValues for Token {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        self.payload.visit(visitor);
        if let Some(seen) = &mut self.seen {
            Arc::make_mut(seen).visit(visitor);
        }
    }
}

impl<T: HoldsLargeValues> HoldsLargeValues for [T] {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        self.iter_mut().for_each(|item| item.visit(visitor));
    }
}

impl<T: HoldsLargeValues> HoldsLargeValues for Vec<T> {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        self.as_mut_slice().visit(visitor);
    }
}

impl HoldsLargeValues for Execution {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        self.tokens.visit(visitor);
        if let Some(results) = &mut self.results {
            results.visit(visitor);
        }
    }
}

impl HoldsLargeValues for WaitingCompletion {
    fn visit(&mut self, visitor: &mut dyn FnMut(ValuePlace<'_>)) {
        if let (.., Completion::Done(results)) = self {
            results.visit(visitor);
        }
    }
}
