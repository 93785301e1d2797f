//! The limits on a value, and the error for JSON that breaks them.

pub(super) const MAX_BYTES: usize = 4 << 20;
pub(super) const MAX_DEPTH: usize = 128;

/// Why some JSON can't be a [`Value`](crate::Value).
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ValueError {
    /// The text isn't JSON, or the data doesn't have the shape asked for.
    #[error("{0}")]
    Malformed(String),
    /// A whole number needs more than 64 bits.
    #[error("{number}{} does not fit a 64-bit integer; write it as a string", at(field))]
    #[non_exhaustive]
    IntegerTooLarge {
        /// Where it stands, as in `order.lines[2].id`. Empty for the value itself.
        field: String,
        /// Its digits.
        number: String,
    },
    /// The value nests deeper than [`Value::MAX_DEPTH`](crate::Value::MAX_DEPTH).
    #[error("the value nests more than {} levels deep", MAX_DEPTH)]
    TooDeep,
    /// The value is larger than [`Value::MAX_BYTES`](crate::Value::MAX_BYTES).
    #[error("the value is larger than {} MiB; pass a reference to it", MAX_BYTES >> 20)]
    TooLarge,
}

/// One step of the way to a nested value.
#[derive(Clone, Copy)]
pub(crate) enum Segment<'a> {
    Key(&'a str),
    Index(usize),
}

pub(crate) fn integer_too_large(root: &str, path: &[Segment<'_>], number: &str) -> ValueError {
    let mut field = root.to_owned();
    for segment in path {
        match segment {
            Segment::Key(key) if field.is_empty() => field += key,
            Segment::Key(key) => field += &format!(".{key}"),
            Segment::Index(index) => field += &format!("[{index}]"),
        }
    }
    let number = match number.get(..60) {
        Some(head) => format!("{head}…"),
        None => number.to_owned(),
    };
    ValueError::IntegerTooLarge { field, number }
}

fn at(field: &str) -> String {
    if field.is_empty() { String::new() } else { format!(" at `{field}`") }
}
