//! Reads a JSON tree in which every key is only a key. `serde_json`'s own reader gives
//! `$serde_json::private::RawValue` a meaning, so it can't read back a value with that key.

use std::{fmt, sync::LazyLock};

use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Number, Value as Json};

pub(crate) struct PlainJson(pub Json);

/// If another crate of the program turns on `arbitrary_precision`, fractions come as a map with this key.
const NUMBER_KEY: &str = "$serde_json::private::Number";
static NUMBERS_COME_AS_MAPS: LazyLock<bool> = LazyLock::new(|| {
    "1.10".parse::<Number>().is_ok_and(|number| number.to_string().ends_with('0'))
});

impl<'de> Deserialize<'de> for PlainJson {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Reader).map(Self)
    }
}

struct Reader;

macro_rules! scalars {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E>(self, scalar: $type) -> Result<Json, E> {
            Ok(scalar.into())
        }
    )*};
}

impl<'de> Visitor<'de> for Reader {
    type Value = Json;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    scalars!(visit_bool: bool, visit_i64: i64, visit_u64: u64, visit_f64: f64, visit_str: &str);

    fn visit_unit<E>(self) -> Result<Json, E> {
        Ok(Json::Null)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<Json, A::Error> {
        std::iter::from_fn(|| items.next_element().transpose())
            .map(|item| item.map(|PlainJson(item)| item))
            .collect()
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Json, A::Error> {
        let mut fields = Map::new();
        while let Some((key, PlainJson(value))) = entries.next_entry::<String, _>()? {
            if let Some(digits) =
                value.as_str().filter(|_| key == NUMBER_KEY && *NUMBERS_COME_AS_MAPS)
            {
                return digits.parse().map(Json::Number).map_err(de::Error::custom);
            }
            fields.insert(key, value);
        }
        Ok(fields.into())
    }
}
