//! The error for arguments of the wrong type or number.

use crate::expr::{datum::Datum, failure::Failure};

pub(super) fn mismatch(function: &str, arguments: &[Datum]) -> Failure {
    const SHOWN: usize = 6;
    let types: Vec<_> = arguments.iter().take(SHOWN).map(Datum::described_type).collect();
    let given = match types.as_slice() {
        [] => "no argument".to_owned(),
        [only] => (*only).to_owned(),
        [first @ .., last] => format!("{} and {last}", first.join(", ")),
    };
    let hint = match arguments {
        [Datum::Int(_)] if function.starts_with("math.") => "; convert it with double()",
        [Datum::Text(_), ..] if function.starts_with("get") => "; convert it with timestamp()",
        _ => "",
    };
    format!("`{function}` can't take {given}{hint}").into()
}
