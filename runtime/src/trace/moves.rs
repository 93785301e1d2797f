//! Describes a token's move. One that passed a guard or a join becomes a span, so that the path taken
//! can be read from the names alone. Any other is an event in the span that produced its token.

use advm_protocol::{EventKind, Producer};

use crate::trace::span::Attribute;

pub(super) const TOKEN_MOVED: &str = "token moved";

pub(super) struct Move<'a> {
    /// Only if it is to be a span.
    pub span_name: Option<String>,
    pub attributes: Vec<(&'static str, Attribute)>,
    pub producers: &'a [Producer],
}

impl<'a> Move<'a> {
    pub fn of(event: &'a EventKind) -> Option<Self> {
        let EventKind::TokenMoved { from, to, pulled, guards, joins, producers, .. } = event else {
            return None;
        };
        let mut attributes = vec![
            ("advm.from", Attribute::text(from.join(", "))),
            ("advm.to", Attribute::text(to)),
            ("advm.move", Attribute::text(if *pulled { "pull" } else { "push" })),
        ];
        for (key, texts) in [("advm.guard", guards), ("advm.join", joins)] {
            if !texts.is_empty() {
                attributes.push((key, Attribute::text(texts.join(", "))));
            }
        }
        let joins = joins.iter().map(|join| format!("join {join} "));
        let way: String =
            joins.chain(guards.iter().map(|guard| format!("[{guard:.60}] "))).collect();
        let span_name = (!way.is_empty()).then(|| format!("{way:.200}→ {to}"));
        Some(Self { span_name, attributes, producers })
    }
}
