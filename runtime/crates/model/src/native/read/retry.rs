//! Reads a task's `retry`.

use std::time::UNIX_EPOCH;

use super::reader::Reader;
use crate::native::{definition::Retry, period::Period, yaml::Yaml};

pub(super) fn read_retry(reader: &mut Reader<'_>, yaml: &Yaml) -> Retry {
    let mut retry = Retry::default();
    let mut has_delay = false;
    for (key, value) in reader.map(yaml, "`retry`") {
        match key.text.as_str() {
            "attempts" => {
                retry.attempts =
                    reader.number(value, key, "a whole number from 1", |n| *n >= 1).unwrap_or(1);
            }
            "factor" => {
                let valid = |factor: &f64| factor.is_finite() && *factor >= 1.0;
                retry.factor = reader.number(value, key, "a number from 1", valid).unwrap_or(1.0);
            }
            "delay" => {
                has_delay = true;
                retry.delay = reader.period(value, key).unwrap_or(retry.delay);
            }
            "max_delay" => retry.max_delay = reader.period(value, key),
            _ => reader.unknown_key(key, "`retry`", &["attempts", "delay", "factor", "max_delay"]),
        }
    }
    warn_of_cut_pauses(reader, yaml, &retry, has_delay);
    retry
}

fn warn_of_cut_pauses(reader: &mut Reader<'_>, yaml: &Yaml, retry: &Retry, has_delay: bool) {
    let Some(longest) = retry.longest_pause().filter(|_| retry.attempts > 1) else { return };
    let seconds = |period: Period| period.starting(UNIX_EPOCH).as_secs_f64();
    let default = Retry::default();
    let sets_pauses = retry.delay != default.delay || retry.factor != default.factor;
    let last_pause = seconds(retry.delay) * retry.factor.powf(f64::from(retry.attempts - 2));
    let (message, help) = match retry.max_delay {
        Some(_) if has_delay && seconds(retry.delay) > seconds(longest) => (
            format!("`delay` is {}, but `max_delay` cuts every pause to {longest}", retry.delay),
            "raise `max_delay`, or leave it out",
        ),
        None if sets_pauses && last_pause > seconds(longest) => (
            "the later pauses are cut to 5m, the default of `max_delay`".to_owned(),
            "write `max_delay`, with the longest pause that you want",
        ),
        _ => return,
    };
    reader.findings.warn("cut_delay", yaml.span, message, help);
}
