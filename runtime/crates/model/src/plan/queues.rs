//! Pins, and the input and output queues that they stand for.

use std::sync::Arc;

use super::{
    ids::{EdgeId, NodeId},
    types::Type,
};
use crate::{diagnostic::Span, native::Text};

#[derive(Clone, Default)]
pub struct Pin {
    /// `None` for a control pin, and for the queue of a node that is no action.
    pub name: Option<Arc<str>>,
    pub value_type: Option<Type>,
    /// `node.pin`, or `node` where that is enough.
    pub title: Arc<str>,
    /// The data store that an input pin reads. It then holds no tokens.
    pub store: Option<NodeId>,
    /// Where its first edge names it.
    pub span: Span,
}

pub struct OutputQueue {
    pub node: NodeId,
    /// Its place among the node's outputs.
    pub slot: usize,
    pub pin: Pin,
    pub edge: Option<EdgeId>,
    /// Whether a push path starts here.
    pub has_push_engine: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InputQueue {
    pub node: NodeId,
    /// Its place among the node's inputs.
    pub slot: usize,
}

impl Pin {
    pub(super) fn named(name: &Text) -> Self {
        Self { name: Some(name.text.as_str().into()), span: name.span, ..Self::default() }
    }
}
