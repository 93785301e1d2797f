//! Reads and writes CEL's durations, exactly.

use chrono::TimeDelta;

const SECOND: i128 = 1_000_000_000;

/// Each unit's nanoseconds. CEL has only the first name of each, and `µs`. The others start with that
/// name, and models use them because the first release stopped reading after it.
const UNITS: [(i128, &[&str]); 6] = [
    (1, &["ns", "nsec"]),
    (1000, &["us", "µs", "μs", "usec"]),
    (1_000_000, &["ms", "msec", "msecs"]),
    (SECOND, &["s", "sec", "secs", "second", "seconds"]),
    (60 * SECOND, &["m", "min", "mins", "minute", "minutes"]),
    (3600 * SECOND, &["h", "hr", "hrs", "hour", "hours"]),
];

const FORM: &str = "write numbers with the units h, m, s, ms, us or ns and no spaces, like '1h30m'";
const TOO_LONG: &str = "it is longer than 292 years";

/// Reads all of `text`, or says what is wrong with it. What is less than a nanosecond is dropped.
pub(super) fn parse(text: &str) -> Result<TimeDelta, String> {
    let text = text.trim_end();
    let mut rest = text.strip_prefix(['-', '+']).unwrap_or(text);
    if rest.is_empty() {
        return Err(FORM.into());
    }
    if rest == "0" {
        return Ok(TimeDelta::zero());
    }
    let mut total: i128 = 0;
    while !rest.is_empty() {
        let (number, after) = Number::read(rest).ok_or(FORM)?;
        let name_length = after.find(|c: char| !c.is_alphabetic()).unwrap_or(after.len());
        let (name, after) = after.split_at(name_length);
        let part = number.times(unit(name)?).ok_or(TOO_LONG)?;
        total = total.checked_add(part).ok_or(TOO_LONG)?;
        rest = after;
    }
    let signed = if text.starts_with('-') { -total } else { total };
    Ok(TimeDelta::nanoseconds(signed.try_into().map_err(|_| TOO_LONG)?))
}

/// As seconds, with no more decimals than it needs.
pub(super) fn write(length: TimeDelta) -> String {
    let sign = if length < TimeDelta::zero() { "-" } else { "" };
    let seconds = length.num_seconds().unsigned_abs();
    let decimals = format!(".{:09}", length.subsec_nanos().unsigned_abs());
    format!("{sign}{seconds}{}s", decimals.trim_end_matches('0').trim_end_matches('.'))
}

fn unit(name: &str) -> Result<i128, String> {
    match UNITS.iter().find(|(_, names)| names.contains(&name)) {
        Some((nanoseconds, _)) => Ok(*nanoseconds),
        None if name.is_empty() => Err(FORM.into()),
        None => Err(format!("CEL has no unit `{name:.20}`, and none above hours; {FORM}")),
    }
}

/// `digits` times ten to the power of `exponent`.
struct Number {
    digits: i128,
    exponent: i64,
}

impl Number {
    /// More digits than these can't change the result, unless they make it too long.
    const PRECISE_UP_TO: i128 = 10_i128.pow(23);

    fn read(text: &str) -> Option<(Self, &str)> {
        let (whole, rest) = split_digits(text);
        let (decimals, rest) = rest.strip_prefix('.').map_or(("", rest), split_digits);
        if whole.is_empty() && decimals.is_empty() {
            return None;
        }
        let mut number = Self { digits: 0, exponent: -(decimals.len() as i64) };
        for digit in whole.bytes().chain(decimals.bytes()) {
            if number.digits < Self::PRECISE_UP_TO {
                number.digits = number.digits * 10 + i128::from(digit - b'0');
            } else {
                number.exponent += 1;
            }
        }
        let Some(signed) = rest.strip_prefix(['e', 'E']) else { return Some((number, rest)) };
        let (_, rest) = split_digits(signed.strip_prefix(['+', '-']).unwrap_or(signed));
        number.exponent += i64::from(signed[..signed.len() - rest.len()].parse::<i16>().ok()?);
        Some((number, rest))
    }

    /// `None` if it overflows.
    fn times(&self, unit: i128) -> Option<i128> {
        let product = self.digits * unit;
        let scale = u32::try_from(self.exponent.abs()).ok().and_then(|n| 10_i128.checked_pow(n));
        if self.exponent < 0 {
            return Some(scale.map_or(0, |scale| product / scale));
        }
        product.checked_mul(scale?)
    }
}

fn split_digits(text: &str) -> (&str, &str) {
    text.split_at(text.bytes().take_while(u8::is_ascii_digit).count())
}
