//! The limits on a value, and the error for JSON that breaks them.

pub(super) const MAX_BYTES: usize = 4 << 20;
pub(super) const MAX_DEPTH: usize = 128;
/// The most memory that the lists and objects of one JSON text may take once it is parsed.
pub const MAX_STRUCTURE_BYTES: usize = 256 << 20;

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
    /// The text has so many lists, objects and items that it would take too much memory.
    #[error(
        "the JSON has so many lists, objects and items that it would take over {} MiB of memory; \
         send less at once, or pass a reference to it",
        MAX_STRUCTURE_BYTES >> 20
    )]
    TooManyParts,
    /// A number is too large for a 64-bit float, or so small that it would become zero.
    #[error("{number}{} is out of the range of a 64-bit float; write it as a string", at(field))]
    #[non_exhaustive]
    NumberOutOfRange {
        /// Where it stands, as in `order.lines[2].price`. Empty for the value itself.
        field: String,
        /// The number as it was written.
        number: String,
    },
    /// An object has one key twice, with different values.
    #[error("{0}")]
    RepeatedKey(String),
}

/// One step of the way to a nested value.
#[derive(Clone, Copy)]
pub(crate) enum Segment<'a> {
    Key(&'a str),
    Index(usize),
}

pub(crate) fn integer_too_large(root: &str, path: &[Segment<'_>], number: &str) -> ValueError {
    ValueError::IntegerTooLarge { field: field_at(root, path), number: shortened(number) }
}

pub(crate) fn number_out_of_range(path: &[Segment<'_>], number: &str) -> ValueError {
    ValueError::NumberOutOfRange { field: field_at("", path), number: shortened(number) }
}

fn field_at(root: &str, path: &[Segment<'_>]) -> String {
    let mut field = root.to_owned();
    for segment in path {
        match segment {
            Segment::Key(key) if field.is_empty() => field += key,
            Segment::Key(key) => field += &format!(".{key}"),
            Segment::Index(index) => field += &format!("[{index}]"),
        }
    }
    field
}

fn shortened(number: &str) -> String {
    match number.get(..60) {
        Some(head) => format!("{head}…"),
        None => number.to_owned(),
    }
}

fn at(field: &str) -> String {
    if field.is_empty() { String::new() } else { format!(" at `{field}`") }
}
