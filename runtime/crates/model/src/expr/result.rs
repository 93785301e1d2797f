//! Turns the result of an evaluation into JSON.

use advm_protocol::{Value, ValueError};
use serde_json::{Number, Value as Json};

use super::{datum::Datum, duration, failure::Failure};
use crate::budget::Budget;

/// To make a value, and later to measure it.
const WORK_PER_VALUE: u64 = 50;
const WORK_PER_FIELD: u64 = 150;

pub(super) fn to_value(result: &Datum, budget: &mut Budget) -> Result<Value, Failure> {
    let json = Converter { budget, bytes: 0 }.convert(result)?;
    Value::try_from(json).map_err(|error| error.to_string().into())
}

struct Converter<'b> {
    budget: &'b mut Budget,
    /// The JSON text so far has at least this length. Lists that share their members may be small in
    /// the evaluation and huge as JSON, so the limit is checked on the way.
    bytes: usize,
}

impl Converter<'_> {
    /// Recurses no deeper than a `Datum` nests.
    fn convert(&mut self, datum: &Datum) -> Result<Json, Failure> {
        self.pay(WORK_PER_VALUE, 1 + datum.text_bytes())?;
        Ok(match datum {
            Datum::Null => Json::Null,
            Datum::Bool(boolean) => (*boolean).into(),
            Datum::Int(int) => (*int).into(),
            Datum::UInt(uint) => (*uint).into(),
            Datum::Double(double) => Number::from_f64(*double)
                .ok_or_else(|| format!("JSON has no number {double}"))?
                .into(),
            Datum::Text(text) => (**text).into(),
            Datum::Timestamp(time) => {
                self.pay(WORK_PER_FIELD, 25)?;
                time.to_rfc3339().into()
            }
            Datum::Duration(length) => duration::write(*length).into(),
            Datum::List(list) => {
                self.pay(0, list.len())?;
                list.iter().map(|item| self.convert(&item)).collect::<Result<_, _>>()?
            }
            Datum::Map(map) => {
                let mut fields = serde_json::Map::new();
                for (key, value) in map.iter() {
                    self.pay(WORK_PER_FIELD, 4 + key.text_bytes())?;
                    let name = match &key {
                        Datum::Text(text) => (**text).to_owned(),
                        Datum::UInt(uint) => uint.to_string(),
                        other => other.to_string(),
                    };
                    if fields.contains_key(&name) {
                        let cause = format!("two keys of a map are both written `{name}` in JSON");
                        return Err(cause.into());
                    }
                    fields.insert(name, self.convert(&value)?);
                }
                fields.into()
            }
            Datum::Type(name) => (*name).into(),
            Datum::Bytes(_) => {
                return Err("JSON can't hold bytes; convert them with string()".into());
            }
        })
    }

    fn pay(&mut self, work: u64, bytes: usize) -> Result<(), Failure> {
        self.bytes += bytes;
        if self.bytes > Value::MAX_BYTES {
            return Err(ValueError::TooLarge.to_string().into());
        }
        Ok(self.budget.spend(work + bytes as u64)?)
    }
}
