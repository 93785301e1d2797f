use std::{collections::BTreeMap, fmt, sync::Arc};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::DeserializeOwned};
use serde_json::Value as Json;

use crate::value::{Value, error::ValueError, json_text};

/// Values by name: the inputs or outputs of an activity or action. Cloning them is cheap.
#[derive(Clone, Default, PartialEq, Eq)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema), schema(value_type = Object))]
pub struct Values(
    /// `None` if there are none.
    Option<Arc<Entries>>,
);

/// Sorted by name. A list, because most have one or two entries and a tree would waste memory.
type Entries = Vec<(Arc<str>, Value)>;

impl Values {
    /// Parses a JSON object. It refuses what [`Value::parse`] does.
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
        let fields =
            self.iter().map(|(name, value)| (name.to_owned(), value.to_json().into_owned()));
        serde_path_to_error::deserialize(Json::Object(fields.collect())).or_else(|error| {
            let unit = self.is_empty().then(|| T::deserialize(Json::Null).ok()).flatten();
            unit.ok_or_else(|| ValueError::Malformed(error.to_string()))
        })
    }

    /// The value of that name.
    pub fn get(&self, name: &str) -> Option<&Value> {
        position(self.entries(), name).ok().map(|at| &self.entries()[at].1)
    }

    /// Sets the value of that name.
    pub fn insert(&mut self, name: impl Into<Arc<str>>, value: Value) {
        let entries = Arc::make_mut(self.0.get_or_insert_default());
        let name = name.into();
        match position(entries, &name) {
            Ok(at) => entries[at].1 = value,
            Err(at) => entries.insert(at, (name, value)),
        }
    }

    /// The names and values, sorted by name.
    pub fn iter(&self) -> impl Iterator<Item = (&str, &Value)> {
        self.entries().iter().map(|(name, value)| (&**name, value))
    }

    /// The values, sorted by name, to change them.
    #[doc(hidden)]
    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        self.0
            .iter_mut()
            .flat_map(|entries| Arc::make_mut(entries).iter_mut())
            .map(|(_, value)| value)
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

    fn entries(&self) -> &[(Arc<str>, Value)] {
        self.0.as_deref().map_or(&[], Vec::as_slice)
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
        let mut entries: Entries =
            entries.into_iter().map(|(name, value)| (name.into(), value)).collect();
        // Of several with one name, the last counts.
        entries.reverse();
        entries.sort_by(|one, other| one.0.cmp(&other.0));
        entries.dedup_by(|one, other| one.0 == other.0);
        Self((!entries.is_empty()).then(|| entries.into()))
    }
}

impl Serialize for Values {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.iter())
    }
}

impl<'de> Deserialize<'de> for Values {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        BTreeMap::<Arc<str>, Value>::deserialize(deserializer).map(Self::from_iter)
    }
}

impl fmt::Debug for Values {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_map().entries(self.iter()).finish()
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

fn position(entries: &[(Arc<str>, Value)], name: &str) -> Result<usize, usize> {
    entries.binary_search_by(|(other, _)| (**other).cmp(name))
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
    fn names_are_sorted_and_the_last_value_of_each_counts() {
        let entries = [("b", "1"), ("a", "2"), ("b", "3")]
            .map(|(name, text)| (name, Value::parse(text).unwrap()));
        let mut inserted = Values::default();
        for (name, value) in &entries {
            inserted.insert(*name, value.clone());
        }
        assert_eq!(inserted.to_string(), r#"{"a":2,"b":3}"#);
        assert_eq!(Values::from_iter(entries), inserted);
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
