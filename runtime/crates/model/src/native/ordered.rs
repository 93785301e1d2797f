//! A schema that remembers the order of its `properties`, which forms show their fields in.

use serde::{Serialize, Serializer, ser::SerializeMap};
use serde_json::Value as Json;

/// Lists the `properties` beside it, for a reader that would move names like `2030` to the front.
/// JavaScript does that.
const ORDER_KEYWORD: &str = "x-order";

/// JSON whose `properties` are in the order that they were written in. All other keys are sorted, so
/// that their order doesn't make a new version of a model.
#[derive(Clone, Debug)]
pub enum OrderedJson {
    Scalar(Json),
    List(Vec<OrderedJson>),
    Map(Vec<(String, OrderedJson)>),
}

impl OrderedJson {
    /// For JSON that has lost its order. Recurses no deeper than a `Value` nests.
    pub fn sorted(json: &Json) -> Self {
        match json {
            Json::Array(items) => Self::List(items.iter().map(Self::sorted).collect()),
            Json::Object(fields) => Self::Map(
                fields.iter().map(|(name, field)| (name.clone(), Self::sorted(field))).collect(),
            ),
            scalar => Self::Scalar(scalar.clone()),
        }
    }

    /// Whether it is the same JSON, apart from the order.
    pub fn equals(&self, json: &Json) -> bool {
        match (self, json) {
            (Self::Scalar(scalar), _) => scalar == json,
            (Self::List(items), Json::Array(others)) => {
                items.len() == others.len()
                    && items.iter().zip(others).all(|(it, other)| it.equals(other))
            }
            (Self::Map(entries), Json::Object(others)) => {
                let is_there = |(key, it): &(String, Self)| {
                    others.get(key).is_some_and(|other| it.equals(other))
                };
                entries.len() == others.len() && entries.iter().all(is_there)
            }
            _ => false,
        }
    }

    /// Its keys, if some are numbers.
    fn keys_with_numbers(&self) -> Option<Vec<&str>> {
        let Self::Map(entries) = self else { return None };
        let keys = || entries.iter().map(|(key, _)| key.as_str());
        keys().any(|key| key.parse::<u32>().is_ok()).then(|| keys().collect())
    }
}

impl Serialize for OrderedJson {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let entries = match self {
            Self::Scalar(json) => return json.serialize(serializer),
            Self::List(items) => return items.serialize(serializer),
            Self::Map(entries) => entries,
        };
        let mut map = serializer.serialize_map(None)?;
        for (key, value) in entries {
            map.serialize_entry(key, value)?;
            if key == "properties"
                && let Some(order) = value.keys_with_numbers()
                && entries.iter().all(|(key, _)| key != ORDER_KEYWORD)
            {
                map.serialize_entry(ORDER_KEYWORD, &order)?;
            }
        }
        map.end()
    }
}
