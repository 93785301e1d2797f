//! An instance's events, in chunks of lines.
//!
//! | line | meaning |
//! |---|---|
//! | `@SEQ TIME` | comes before a commit's events: the number of the first, and microseconds since 1970 |
//! | `JSON` | an event |
//! | `-JSON` | an event whose values were left out |
//! | `*REFERENCES`, a tab, `JSON` | an event with nulls in place of large values that earlier events hold |

pub(crate) mod large_values;
pub(crate) mod read;
pub(crate) mod write;
