use std::{collections::BTreeMap, fmt, sync::Arc};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::DeserializeOwned};
use serde_json::Value as Json;

use crate::{Value, ValueError, value::json_text};

/// Values by name: the inputs or outputs of an activity or action. Cloning them is cheap.
#[derive(Clone, Default, PartialEq, Eq)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(value_type = Object))]
pub struct Values(
    /// `None` if there are none.
    Option<Arc<Map>>,
);

type Map = BTreeMap<Arc<str>, Value>;

impl Values {
    /// Parses a JSON object. A whole number that doesn't fit is refused, never rounded.
    pub fn parse(text: &str) -> Result<Self, ValueError> {
        Self::from_json(json_text::parse(text, Value::MAX_DEPTH + 1)?)
    }

    /// Takes the fields of a struct or map. `()` and `None` have none.
    pub fn from_fields(fields: impl Serialize) -> Result<Self, ValueError> {
        let json = serde_json::to_value(fields);
        Self::from_json(json.map_err(|error| ValueError::Malformed(error.to_string()))?)
    }

    /// Reads the values as the fields of a `T`. Where there are none, `T` may be `()`.
    pub fn to<T: DeserializeOwned>(&self) -> Result<T, ValueError> {
        let fields = self.iter().map(|(name, value)| (name.to_owned(), value.as_json().clone()));
        serde_path_to_error::deserialize(Json::Object(fields.collect())).or_else(|error| {
            let unit = self.is_empty().then(|| T::deserialize(Json::Null).ok()).flatten();
            unit.ok_or_else(|| ValueError::Malformed(error.to_string()))
        })
    }

    /// The value of that name.
    pub fn get(&self, name: &str) -> Option<&Value> {
        self.map().get(name)
    }

    /// Sets the value of that name.
    pub fn insert(&mut self, name: impl Into<Arc<str>>, value: Value) {
        Arc::make_mut(self.0.get_or_insert_default()).insert(name.into(), value);
    }

    /// The names and values, sorted by name.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.map().iter().map(|(name, value)| (&**name, value))
    }

    /// The values, sorted by name, to change them.
    #[doc(hidden)]
    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        self.0.iter_mut().flat_map(|map| Arc::make_mut(map).values_mut())
    }

    /// Roughly the length of its JSON text.
    #[doc(hidden)]
    pub fn byte_len(&self) -> usize {
        self.iter().map(|(name, value)| name.len() + value.byte_len()).sum()
    }

    /// Whether there are no values.
    pub fn is_empty(&self) -> bool {
        self.0.is_none()
    }

    fn map(&self) -> &Map {
        static EMPTY: Map = Map::new();
        self.0.as_deref().unwrap_or(&EMPTY)
    }

    fn from_json(json: Json) -> Result<Self, ValueError> {
        let found = match json {
            Json::Null => return Ok(Self::default()),
            Json::Object(fields) => {
                let convert = |(name, json): (String, Json)| {
                    Value::named(&name, json).map(|value| (name, value))
                };
                return fields.into_iter().map(convert).collect();
            }
            Json::Array(_) => "a list",
            Json::String(_) => "a string",
            Json::Number(_) => "a number",
            Json::Bool(_) => "a boolean",
        };
        Err(ValueError::Malformed(format!("expected an object of named values, found {found}")))
    }
}

impl<N: Into<Arc<str>>> FromIterator<(N, Value)> for Values {
    fn from_iter<I: IntoIterator<Item = (N, Value)>>(entries: I) -> Self {
        let mut values = Self::default();
        entries.into_iter().for_each(|(name, value)| values.insert(name, value));
        values
    }
}

impl Serialize for Values {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.map().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Values {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Map::deserialize(deserializer).map(|map| Self((!map.is_empty()).then(|| map.into())))
    }
}

impl fmt::Debug for Values {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Values").field(self.map()).finish()
    }
}

/// Writes a JSON object; `{:#}` indents it.
impl fmt::Display for Values {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let write =
            if f.alternate() { serde_json::to_string_pretty } else { serde_json::to_string };
        f.write_str(&write(self).map_err(|_| fmt::Error)?)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(Debug, PartialEq, Serialize, Deserialize)]
    struct Invoice {
        amounts: Vec<u64>,
    }

    #[test]
    fn structs_and_the_unit_make_the_round_trip() {
        let values = Values::from_fields(Invoice { amounts: vec![5] }).unwrap();
        assert_eq!(values.to_string(), r#"{"amounts":[5]}"#);
        assert_eq!(values.to(), Ok(Invoice { amounts: vec![5] }));
        assert_eq!(Values::from_fields(()).unwrap().to(), Ok(()));
    }

    #[test]
    fn errors_name_the_field() {
        let wrong = Values::parse(r#"{"amounts": [1, "two"]}"#).unwrap().to::<Invoice>();
        assert!(wrong.unwrap_err().to_string().starts_with("amounts[1]: invalid type"));
        let large = Values::from_fields(Invoice { amounts: vec![u64::MAX] });
        assert!(large.unwrap_err().to_string().contains("at `amounts[0]`"));
        assert!(Values::parse("[1]").unwrap_err().to_string().contains("found a list"));
    }
}
