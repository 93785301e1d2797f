//! The small parts of a scenario: numbers, lengths of time, and sample values.

use std::{fmt::Display, time::SystemTime};

use advm_model::{
    diagnostic::{Findings, Span, quoted_list},
    native::{Content, Period, Text, Yaml},
};
use advm_protocol::Value;

use crate::simulate::{
    distribution::{Distribution, Weighted},
    scenario::Samples,
};

const DURATION_HELP: &str = "write `5m`, `{ exponential: 5m }`, `{ uniform: [1m, 9m] }`, \
                       `{ triangular: [1m, 2m, 9m] }` or `{ lognormal: { mean: 5m, deviation: 2m } }`";
const ONE_OF: &str = "one_of";

/// Each method reports what is wrong, and then returns nothing.
pub(super) struct Reader<'a>(pub &'a mut Findings);

/// A map's entries, all with known keys.
pub(super) struct Fields<'a>(&'a [(Text, Yaml)]);

impl<'a> Fields<'a> {
    pub fn get(&self, key: &str) -> Option<&'a Yaml> {
        self.0.iter().find(|(known, _)| known.text == key).map(|(_, value)| value)
    }
}

impl Reader<'_> {
    pub fn refuse<T>(&mut self, span: Span, what: impl Display, help: impl Display) -> Option<T> {
        self.0.error("bad_scenario", span, what, help);
        None
    }

    pub fn unknown<'n, T>(
        &mut self,
        what: &str,
        name: &Text,
        known: impl Iterator<Item = &'n str> + Clone,
    ) -> Option<T> {
        let suggestion = self.0.suggestion(&name.text, known.clone());
        let message = format!("there is no {what} `{name}`{suggestion}");
        self.refuse(name.span, message, format!("there are: {}", quoted_list(known)))
    }

    pub fn entries<'y>(&mut self, yaml: Option<&'y Yaml>) -> &'y [(Text, Yaml)] {
        let Some(yaml) = yaml.filter(|yaml| !yaml.is_null()) else { return &[] };
        match &*yaml.content {
            Content::Map(entries) => entries,
            _ => self
                .refuse(yaml.span, "a map is expected here", "write `name: value`")
                .unwrap_or_default(),
        }
    }

    pub fn fields<'y>(&mut self, yaml: &'y Yaml, keys: &[&str]) -> Fields<'y> {
        let entries = self.entries(Some(yaml));
        for (key, _) in entries.iter().filter(|(key, _)| !keys.contains(&&*key.text)) {
            self.unknown::<()>("key", key, keys.iter().copied());
        }
        Fields(entries)
    }

    pub fn count(&mut self, yaml: &Yaml, least: u64, most: u64) -> Option<u64> {
        let digits = text(yaml).replace('_', "");
        let count = digits.strip_suffix(".0").unwrap_or(&digits).parse().ok();
        count.filter(|count| (least..=most).contains(count)).or_else(|| {
            let message = format!("`{}` is not a whole number from {least} to {most}", text(yaml));
            self.refuse(yaml.span, message, "write it in digits alone")
        })
    }

    pub fn probability(&mut self, yaml: &Yaml) -> Option<f64> {
        let written = text(yaml);
        let share = match written.strip_suffix('%') {
            Some(percent) => number(percent).map(|percent| percent / 100.0),
            None => number(&written),
        };
        share.filter(|share| *share <= 1.0).or_else(|| {
            let message = format!("`{written}` is not a probability");
            self.refuse(yaml.span, message, "write a number from 0 to 1, like `0.25`, or `25%`")
        })
    }

    /// `30/h` is a Poisson stream. Anything else is the time between two arrivals.
    pub fn arrivals(&mut self, yaml: &Yaml) -> Option<Distribution> {
        let written = text(yaml);
        let Some((count, unit)) = written.split_once('/') else {
            return match number(&written) {
                Some(_) => {
                    self.refuse(yaml.span, "the rate has no unit", format!("write `{written}/h`"))
                }
                None => self.length(yaml),
            };
        };
        let per = seconds(unit).or_else(|| seconds(&format!("1{}", unit.trim())));
        let mean = number(count).zip(per).map(|(count, per)| per / count);
        mean.filter(|mean| mean.is_normal() && *mean < 1e15)
            .map(|mean| Distribution::Exponential { mean })
            .or_else(|| {
                let message = format!("`{written}` is not a rate above zero");
                self.refuse(yaml.span, message, "write it like `30/h`, `0.5/s` or `100/8h`")
            })
    }

    pub fn length(&mut self, yaml: &Yaml) -> Option<Distribution> {
        let Content::Map(entries) = &*yaml.content else {
            return self.seconds(yaml).map(Distribution::Fixed);
        };
        let [(kind, given)] = &entries[..] else {
            return self.refuse(yaml.span, "a length of time has one distribution", DURATION_HELP);
        };
        match &*kind.text {
            "exponential" => self.seconds(given).map(|mean| Distribution::Exponential { mean }),
            "uniform" => {
                self.ascending(given).map(|[least, most]| Distribution::Uniform { least, most })
            }
            "triangular" => (self.ascending(given)).map(|[least, likeliest, most]| {
                Distribution::Triangular { least, likeliest, most }
            }),
            "lognormal" => {
                let fields = self.fields(given, &["mean", "deviation"]);
                let both = ["mean", "deviation"].map(|key| self.seconds(fields.get(key)?));
                match both {
                    [Some(mean), Some(deviation)] if mean > 0.0 => {
                        Some(Distribution::LogNormal { mean, deviation })
                    }
                    _ => self.refuse(
                        given.span,
                        "it needs a `mean` above zero and a `deviation`",
                        DURATION_HELP,
                    ),
                }
            }
            _ => {
                let known = ["exponential", "uniform", "triangular", "lognormal"];
                self.unknown("distribution", kind, known.into_iter())
            }
        }
    }

    /// Reads sample values by name. `check` says why a value doesn't fit.
    pub fn samples(
        &mut self,
        yaml: Option<&Yaml>,
        (what, names): (&str, &[&str]),
        check: impl Fn(&str, &Value) -> Result<(), String>,
    ) -> Samples {
        let mut samples = Samples::default();
        for (name, given) in self.entries(yaml) {
            let values = match names.contains(&&*name.text) {
                true => self.weighted(given, &|value| check(&name.text, value)),
                false => self.unknown(what, name, names.iter().copied()),
            };
            samples.0.extend(values.map(|values| (name.text.as_str().into(), values)));
        }
        samples
    }

    /// One value, or `{ one_of: [{ value, weight }] }`.
    fn weighted(&mut self, yaml: &Yaml, check: Check<'_>) -> Option<Weighted<Value>> {
        let options = match &*yaml.content {
            Content::Map(entries) if entries.len() == 1 && entries[0].0.text == ONE_OF => {
                &entries[0].1
            }
            Content::Map(entries) if entries.iter().any(|(key, _)| key.text == ONE_OF) => {
                let message = "`one_of` has other keys beside it, so the whole map is one value";
                let help = "to draw a value, leave `one_of` alone in its map, with a `weight` in each option";
                self.0.warn("literal_one_of", yaml.span, message, help);
                return Weighted::new([(self.value(yaml, check)?, 1.0)]);
            }
            _ => return Weighted::new([(self.value(yaml, check)?, 1.0)]),
        };
        let help = "write `one_of: [{ value: 5, weight: 3 }, { value: 500, weight: 1 }]`";
        let mut values = Vec::new();
        for option in list(options) {
            let fields = self.fields(option, &["value", "weight"]);
            let weight = fields.get("weight").map_or(Some(1.0), |weight| number(&text(weight)));
            let Some((value, weight)) = fields.get("value").zip(weight) else {
                return self.refuse(
                    option.span,
                    "an option has a `value`, and a number as `weight`",
                    help,
                );
            };
            values.push((self.value(value, check)?, weight));
        }
        Weighted::new(values)
            .or_else(|| self.refuse(options.span, "no option has any weight", help))
    }

    fn value(&mut self, yaml: &Yaml, check: Check<'_>) -> Option<Value> {
        let value = yaml.to_json().and_then(Value::try_from).map_err(|error| error.to_string());
        match value.and_then(|value| check(&value).map(|()| value)) {
            Ok(value) => Some(value),
            Err(cause) => {
                self.refuse(yaml.span, cause, "give a value that a real run would accept")
            }
        }
    }

    fn seconds(&mut self, yaml: &Yaml) -> Option<f64> {
        let written = text(yaml);
        let zero = number(&written).filter(|number| *number == 0.0);
        seconds(&written).or(zero).or_else(|| {
            self.refuse(
                yaml.span,
                format!("`{written}` is not a length of time with its unit"),
                DURATION_HELP,
            )
        })
    }

    fn ascending<const N: usize>(&mut self, yaml: &Yaml) -> Option<[f64; N]> {
        let lengths: Vec<_> =
            list(yaml).iter().map(|it| self.seconds(it)).collect::<Option<_>>()?;
        <[f64; N]>::try_from(lengths).ok().filter(|lengths| lengths.is_sorted()).or_else(|| {
            self.refuse(
                yaml.span,
                format!("it needs a list of {N} lengths, the shortest first"),
                DURATION_HELP,
            )
        })
    }
}

type Check<'a> = &'a dyn Fn(&Value) -> Result<(), String>;

/// A scalar as it was written.
pub(super) fn text(yaml: &Yaml) -> String {
    yaml.text().map_or("…".into(), |text| text.text.trim().to_owned())
}

fn list(yaml: &Yaml) -> &[Yaml] {
    if let Content::List(items) = &*yaml.content { items } else { &[] }
}

fn number(text: &str) -> Option<f64> {
    text.trim().parse().ok().filter(|number: &f64| (0.0..1e15).contains(number))
}

fn seconds(text: &str) -> Option<f64> {
    // A `Period` has no fractions of days.
    let days = text.trim().strip_suffix('d').and_then(number).map(|days| days * 86_400.0);
    days.or_else(|| {
        Some(text.parse::<Period>().ok()?.starting(SystemTime::UNIX_EPOCH).as_secs_f64())
    })
}
