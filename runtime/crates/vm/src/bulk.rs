//! The large parts of a snapshot. None of them ever changes, so a host can store each once, apart
//! from the pages that it rewrites.

use std::sync::Arc;

use advm_protocol::{Value, Values};
use serde::{Deserialize, Serialize};

use super::{
    seals::Bundle,
    token::{Payload, Token, TokenGroup},
};

/// Smaller values cost less to write again than to keep track of.
pub(super) const LARGE_BYTES: usize = 4 << 10;

/// The results of some elements of a list, each with its place.
pub(super) type Batch = Arc<[(usize, Values)]>;

/// A place that may hold something large.
pub enum Bulk<'a> {
    Value(&'a mut Value),
    Batch(&'a mut Batch),
    Bundle(&'a mut Bundle),
}

/// What was taken from such a place.
#[derive(Clone, Serialize, Deserialize)]
pub enum Parcel {
    Value(Value),
    Batch(Batch),
    Bundle(Bundle),
}

pub trait HoldsBulk {
    /// Visits the same places in the same order, whatever they hold.
    fn visit(&mut self, visitor: &mut dyn FnMut(Bulk<'_>));
}

impl Bulk<'_> {
    pub fn take_if_large(self) -> Option<Parcel> {
        match self {
            Self::Value(value) if value.byte_len() < LARGE_BYTES => None,
            Self::Value(value) => Some(Parcel::Value(std::mem::take(value))),
            Self::Batch(batch) => Some(Parcel::Batch(std::mem::take(batch))),
            Self::Bundle(bundle) if bundle.is_empty() => None,
            Self::Bundle(bundle) => Some(Parcel::Bundle(std::mem::take(bundle))),
        }
    }

    /// Whether the parcel is of the kind that belongs here.
    pub fn put_back(self, parcel: Parcel) -> bool {
        match (self, parcel) {
            (Self::Value(place), Parcel::Value(value)) => *place = value,
            (Self::Batch(place), Parcel::Batch(batch)) => *place = batch,
            (Self::Bundle(place), Parcel::Bundle(bundle)) => *place = bundle,
            _ => return false,
        }
        true
    }
}

impl Parcel {
    /// The same for all its clones, and for nothing else while one of them lives.
    pub fn identity(&self) -> usize {
        match self {
            Self::Value(value) => std::ptr::from_ref(value.as_json()).addr(),
            Self::Batch(batch) => batch.as_ptr().addr(),
            Self::Bundle(bundle) => bundle.as_ptr().addr(),
        }
    }
}

impl HoldsBulk for Value {
    fn visit(&mut self, visitor: &mut dyn FnMut(Bulk<'_>)) {
        visitor(Bulk::Value(self));
    }
}

impl HoldsBulk for Bundle {
    fn visit(&mut self, visitor: &mut dyn FnMut(Bulk<'_>)) {
        visitor(Bulk::Bundle(self));
    }
}

impl HoldsBulk for Values {
    fn visit(&mut self, visitor: &mut dyn FnMut(Bulk<'_>)) {
        self.values_mut().for_each(|value| value.visit(visitor));
    }
}

impl HoldsBulk for Payload {
    fn visit(&mut self, visitor: &mut dyn FnMut(Bulk<'_>)) {
        match self {
            Self::Control => {}
            Self::Data(value) => value.visit(visitor),
            Self::Group(TokenGroup(members)) => Arc::make_mut(members).visit(visitor),
        }
    }
}

impl HoldsBulk for Token {
    fn visit(&mut self, visitor: &mut dyn FnMut(Bulk<'_>)) {
        self.payload.visit(visitor);
        self.seen.iter_mut().for_each(|seen| Arc::make_mut(seen).visit(visitor));
    }
}

impl<T: HoldsBulk> HoldsBulk for [T] {
    fn visit(&mut self, visitor: &mut dyn FnMut(Bulk<'_>)) {
        self.iter_mut().for_each(|item| item.visit(visitor));
    }
}

impl<T: HoldsBulk> HoldsBulk for Vec<T> {
    fn visit(&mut self, visitor: &mut dyn FnMut(Bulk<'_>)) {
        self.as_mut_slice().visit(visitor);
    }
}
