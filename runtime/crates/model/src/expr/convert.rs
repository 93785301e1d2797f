//! Converts between JSON and CEL. The `cel` crate's own conversion makes `150` a `uint`, so that
//! `150 + 1` fails.
//!
//! These functions recurse. That is safe, because both values and expressions have a depth limit.

use std::{
    collections::HashMap,
    hash::{DefaultHasher, Hash, Hasher},
};

use advm_protocol::Value;
use cel::common::{
    types::{CelBool, CelDouble, CelInt, CelList, CelMap, CelMapKey, CelNull, CelString, CelUInt},
    value::Val,
};
use serde_json::{Number, Value as Json};

pub(super) fn from_json(json: &Json) -> Box<dyn Val> {
    match json {
        Json::Null => Box::new(CelNull),
        Json::Bool(boolean) => Box::new(CelBool::from(*boolean)),
        Json::Number(number) => match number.as_i64() {
            Some(int) => Box::new(CelInt::from(int)),
            None => Box::new(CelDouble::from(number.as_f64().unwrap_or(f64::NAN))),
        },
        Json::String(text) => Box::new(CelString::from(text.clone())),
        Json::Array(items) => {
            Box::new(CelList::from(items.iter().map(from_json).collect::<Vec<_>>()))
        }
        Json::Object(fields) => from_fields(fields.iter().map(|(key, value)| (&**key, value))),
    }
}

pub(super) fn from_fields<'a>(fields: impl Iterator<Item = (&'a str, &'a Json)>) -> Box<dyn Val> {
    let entries = fields.map(|(key, value)| (CelMapKey::from(key.to_owned()), from_json(value)));
    Box::new(CelMap::from(entries.collect::<HashMap<_, _>>()))
}

pub(super) fn to_value(value: &dyn Val) -> Result<Value, String> {
    let plain = cel::Value::try_from(value).map_err(|error| error.to_string())?;
    to_json(&plain)?.try_into().map_err(|error: advm_protocol::ValueError| error.to_string())
}

fn to_json(value: &cel::Value) -> Result<Json, String> {
    use cel::Value::*;
    Ok(match value {
        Null => Json::Null,
        Bool(boolean) => (*boolean).into(),
        Int(int) => (*int).into(),
        UInt(uint) => (*uint).into(),
        Float(float) => {
            Number::from_f64(*float).ok_or_else(|| format!("JSON has no number {float}"))?.into()
        }
        String(text) => text.as_str().into(),
        Timestamp(time) => time.to_rfc3339().into(),
        Duration(duration) => format!("{}s", duration.as_seconds_f64()).into(),
        List(items) => items.iter().map(to_json).collect::<Result<_, _>>()?,
        Map(map) => {
            // Sorted, so that the first error is the same in every run.
            let mut entries: Vec<_> = map.map.iter().collect();
            entries.sort_by_key(|(key, _)| *key);
            let mut fields = serde_json::Map::new();
            for (key, value) in entries {
                if fields.insert(key.to_string(), to_json(value)?).is_some() {
                    return Err(format!("two keys of a map are both written `{key}` in JSON"));
                }
            }
            fields.into()
        }
        other => return Err(format!("JSON can't hold a value of the type {}", other.type_of())),
    })
}

pub(super) fn fingerprint(value: &dyn Val) -> u64 {
    let mut hasher = DefaultHasher::new();
    if let Some(number) = as_double(value) {
        // 1 equals 1.0, and adding zero turns -0.0 into 0.0.
        (number + 0.0).to_bits().hash(&mut hasher);
    } else if let Some(text) = value.downcast_ref::<CelString>() {
        text.inner().hash(&mut hasher);
    } else if let Some(boolean) = value.downcast_ref::<CelBool>() {
        boolean.inner().hash(&mut hasher);
    } else if let Some(list) = value.downcast_ref::<CelList>() {
        for item in list.inner() {
            fingerprint(item.as_ref()).hash(&mut hasher);
        }
    } else if let Some(map) = value.downcast_ref::<CelMap>() {
        let entries = map.inner().iter();
        let mut entries: Vec<_> =
            entries.map(|(k, v)| (fingerprint(k.inner()), fingerprint(v.as_ref()))).collect();
        entries.sort_unstable();
        entries.hash(&mut hasher);
    }
    hasher.finish()
}

fn as_double(value: &dyn Val) -> Option<f64> {
    (value.downcast_ref::<CelInt>().map(|int| *int.inner() as f64))
        .or_else(|| value.downcast_ref::<CelUInt>().map(|uint| *uint.inner() as f64))
        .or_else(|| value.downcast_ref::<CelDouble>().map(|double| *double.inner()))
}
