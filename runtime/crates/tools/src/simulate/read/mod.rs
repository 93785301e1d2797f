//! Reads a scenario file, and reports all its mistakes at once.

mod answers;
mod names;
mod profiles;
mod values;

use std::{
    collections::BTreeMap,
    time::{Duration, SystemTime},
};

use advm_load::Activity;
use advm_model::{diagnostic::Findings, native, plan};
use advm_protocol::Value;

use self::{
    profiles::ProfileReader,
    values::{Reader, text},
};
use super::{
    distribution::Distribution,
    scenario::{MAX_INSTANCES, Scenario},
};

const KEYS: [&str; 12] = [
    "instances",
    "warm_up",
    "seed",
    "arrivals",
    "inputs",
    "workers",
    "tasks",
    "default_duration",
    "answers",
    "signals",
    "start",
    "step_limit",
];
/// The start of 2030. Starting at the current time would make a seed's results depend on the date.
const DEFAULT_START: Duration = Duration::from_secs(1_893_456_000);

pub(super) fn scenario(
    activity: &Activity,
    source: &str,
    findings: &mut Findings,
) -> Option<Scenario> {
    let root = native::parse_yaml(source, findings)?;
    let mut reader = Reader(findings);
    let fields = reader.fields(&root, &KEYS);
    let mut count = |key, least, most, default| {
        fields.get(key).and_then(|it| reader.count(it, least, most)).unwrap_or(default)
    };
    let seed = count("seed", 0, u64::MAX, 0);
    let instances = count("instances", 1, MAX_INSTANCES, 1000);
    let warm_up = count("warm_up", 0, MAX_INSTANCES, 0);
    let step_limit = count("step_limit", 1, 100_000_000, 10_000);
    let arrivals = fields.get("arrivals").and_then(|it| reader.arrivals(it));
    let start = fields.get("start").and_then(|it| {
        let help = "write it like `2030-01-31T09:00:00Z`";
        let time = native::parse_moment(&text(it)).and_then(|time| {
            SystemTime::try_from(time).map_err(|_| "which the clock can't hold".to_owned())
        });
        match time {
            Ok(time) => Some(time),
            Err(cause) => {
                reader.refuse(it.span, format!("`start` is `{}`, {cause}", text(it)), help)
            }
        }
    });

    let parameters = &activity.plan().inputs;
    let keys: Vec<_> = parameters.iter().map(|input| &*input.key).collect();
    let inputs = reader.samples(fields.get("inputs"), ("input", &keys), |key, value: &Value| {
        let wanted =
            parameters.iter().find(|it| *it.key == *key).and_then(|it| it.value_type.as_ref());
        wanted
            .map_or(Ok(()), |it| it.check(value))
            .map_err(|cause| format!("the input `{key}` {cause}"))
    });

    let mut definition = activity.model_definition().clone();
    let used = activity.callee_places();
    let answers = answers::read(fields.get("answers"), &mut definition, &used, &mut reader);
    let mut trial = Findings::default();
    let program = plan::compile(&definition, false, &mut trial).program.or_else(|| {
        let cause = trial.errors().next().map_or("", |error| &error.message);
        let help = "steer that decision with `inputs` or a task's `outputs`";
        let span = fields.get("answers").unwrap_or(&root).span;
        reader.refuse(span, format!("a decision can't be left to chance: {cause}"), help)
    })?;
    let mut found = ProfileReader {
        reader: &mut reader,
        program: &program,
        used: &used,
        pools: Vec::new(),
        profiles: BTreeMap::new(),
    };
    found.read(&fields, &definition, &answers);
    let ProfileReader { pools, profiles, .. } = found;
    if fields.get("arrivals").is_none() && !pools.is_empty() {
        let message = "one arrival a minute is assumed, and waiting times depend on that";
        reader.0.warn("assumed_arrivals", root.span, message, "write one like `arrivals: 30/h`");
    }
    Some(Scenario {
        program,
        activity: used[0],
        seed,
        instances,
        warm_up,
        step_limit,
        start: start.unwrap_or(SystemTime::UNIX_EPOCH + DEFAULT_START),
        arrivals: arrivals.unwrap_or(Distribution::Exponential { mean: 60.0 }),
        inputs,
        pools,
        profiles,
    })
}
