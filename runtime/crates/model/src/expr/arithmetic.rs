//! The operators `+`, `-`, `*`, `/` and `%`.

use chrono::{DateTime, Datelike, FixedOffset, TimeDelta};

use super::{
    datum::{Datum, HEADER_BYTES, MEMBER_BYTES},
    failure::Failure,
};
use crate::budget::Budget;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
}

impl Arithmetic {
    pub fn apply<'a>(
        self,
        left: &Datum<'a>,
        right: &Datum<'a>,
        budget: &mut Budget,
    ) -> Result<Datum<'a>, Failure> {
        use Datum::{Bytes, Double, Duration, Int, List, Text, Timestamp, UInt};
        let is_fractional = self != Self::Remainder;
        match (self, left, right) {
            (_, Int(left), Int(right)) => {
                if self == Self::Remainder && *left == i64::MIN && *right == -1 {
                    return Err(overflow());
                }
                let result = self.of_whole((*left).into(), (*right).into())?;
                result.try_into().map(Int).map_err(|_| overflow())
            }
            (_, UInt(left), UInt(right)) => {
                let result = self.of_whole((*left).into(), (*right).into())?;
                result.try_into().map(UInt).map_err(|_| overflow())
            }
            // JSON doesn't tell 5 from 5.0, so unlike in CEL an int and a double mix.
            (_, Double(left), Double(right)) if is_fractional => Ok(self.of_doubles(*left, *right)),
            (_, Int(left), Double(right)) if is_fractional => {
                Ok(self.of_doubles(*left as f64, *right))
            }
            (_, Double(left), Int(right)) if is_fractional => {
                Ok(self.of_doubles(*left, *right as f64))
            }
            (Self::Add, Text(left), Text(right)) => {
                budget.allocate(HEADER_BYTES + left.len() + right.len())?;
                budget.spend(60)?;
                Ok(Datum::text(&[&**left, &**right].concat()))
            }
            (Self::Add, Bytes(left), Bytes(right)) => {
                budget.allocate(HEADER_BYTES + left.len() + right.len())?;
                budget.spend(60)?;
                Ok(Bytes([&**left, &**right].concat().into()))
            }
            (Self::Add, List(left), List(right)) => {
                budget.allocate((left.len() + right.len()) * MEMBER_BYTES)?;
                let mut members = Vec::with_capacity(left.len() + right.len());
                members.extend(left.iter().chain(right.iter()));
                Datum::list(members, budget)
            }
            (Self::Add, Timestamp(time), Duration(length))
            | (Self::Add, Duration(length), Timestamp(time)) => {
                timestamp(time.checked_add_signed(*length))
            }
            (Self::Subtract, Timestamp(time), Duration(length)) => {
                timestamp(time.checked_sub_signed(*length))
            }
            (Self::Subtract, Timestamp(left), Timestamp(right)) => {
                duration(Some(left.signed_duration_since(right)))
            }
            (Self::Add, Duration(left), Duration(right)) => duration(left.checked_add(right)),
            (Self::Subtract, Duration(left), Duration(right)) => duration(left.checked_sub(right)),
            _ => Err(self.mismatch(left, right)),
        }
    }

    fn of_whole(self, left: i128, right: i128) -> Result<i128, Failure> {
        match self {
            Self::Add => Ok(left + right),
            Self::Subtract => Ok(left - right),
            Self::Multiply => left.checked_mul(right).ok_or_else(overflow),
            Self::Divide => left.checked_div(right).ok_or_else(|| "division by zero".into()),
            Self::Remainder => left.checked_rem(right).ok_or_else(|| "division by zero".into()),
        }
    }

    fn of_doubles(self, left: f64, right: f64) -> Datum<'static> {
        Datum::Double(match self {
            Self::Add => left + right,
            Self::Subtract => left - right,
            Self::Multiply => left * right,
            Self::Divide => left / right,
            Self::Remainder => left % right,
        })
    }

    fn mismatch(self, left: &Datum, right: &Datum) -> Failure {
        let symbol = match self {
            Self::Add => '+',
            Self::Subtract => '-',
            Self::Multiply => '*',
            Self::Divide => '/',
            Self::Remainder => '%',
        };
        let is_text = |side: &Datum| matches!(side, Datum::Text(_));
        let is_number = |side: &Datum| side.as_double().is_some();
        let mixes = is_text(left) && is_number(right) || is_number(left) && is_text(right);
        let hint = if mixes { "; convert one with string(), int() or double()" } else { "" };
        let types = format!("{} and {}", left.described_type(), right.described_type());
        format!("'{symbol}' can't take {types}{hint}").into()
    }
}

pub(super) fn negate(operand: &Datum) -> Result<Datum<'static>, Failure> {
    match operand {
        Datum::Int(int) => int.checked_neg().map(Datum::Int).ok_or_else(overflow),
        Datum::Double(double) => Ok(Datum::Double(-double)),
        other => Err(format!("'-' can't take {}", other.described_type()).into()),
    }
}

fn overflow() -> Failure {
    "the result does not fit 64 bits".into()
}

fn timestamp(time: Option<DateTime<FixedOffset>>) -> Result<Datum<'static>, Failure> {
    let time = time.filter(|time| (1..=9999).contains(&time.naive_utc().year()));
    time.map(Datum::Timestamp).ok_or_else(|| "the time is outside the years 1 to 9999".into())
}

fn duration(length: Option<TimeDelta>) -> Result<Datum<'static>, Failure> {
    let length = length.filter(|length| length.num_nanoseconds().is_some());
    length.map(Datum::Duration).ok_or_else(|| "the duration is longer than 292 years".into())
}
