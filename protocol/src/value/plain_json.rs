//! Reads a JSON tree in which every key is only a key. `serde_json`'s own reader gives
//! `$serde_json::private::RawValue` a meaning, so it can't read back a value with that key.

use std::{fmt, sync::LazyLock};

use serde::de::{self, Deserialize, Deserializer, MapAccess, SeqAccess, Visitor};
use serde_json::{Map, Number, Value as Json, map::Entry};

/// If an object has a key twice with different values, `STRICT` makes that an error. Otherwise the
/// last value counts.
pub(crate) struct PlainJson<const STRICT: bool>(pub Json);

/// If another crate of the program turns on `arbitrary_precision`, fractions come as a map with this key.
const NUMBER_KEY: &str = "$serde_json::private::Number";
pub(super) static NUMBERS_COME_AS_MAPS: LazyLock<bool> = LazyLock::new(|| {
    "1.10".parse::<Number>().is_ok_and(|number| number.to_string().ends_with('0'))
});

impl<'de, const STRICT: bool> Deserialize<'de> for PlainJson<STRICT> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Reader::<STRICT>).map(Self)
    }
}

struct Reader<const STRICT: bool>;

macro_rules! scalars {
    ($($method:ident: $type:ty),*) => {$(
        fn $method<E>(self, scalar: $type) -> Result<Json, E> {
            Ok(scalar.into())
        }
    )*};
}

impl<'de, const STRICT: bool> Visitor<'de> for Reader<STRICT> {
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
            .map(|item| item.map(|PlainJson::<STRICT>(item)| item))
            .collect()
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Json, A::Error> {
        let mut fields = Map::new();
        while let Some((key, PlainJson::<STRICT>(value))) = entries.next_entry::<String, _>()? {
            if let Some(digits) =
                value.as_str().filter(|_| key == NUMBER_KEY && *NUMBERS_COME_AS_MAPS)
            {
                return digits.parse().map(Json::Number).map_err(de::Error::custom);
            }
            match fields.entry(key) {
                Entry::Vacant(entry) => _ = entry.insert(value),
                Entry::Occupied(entry) if STRICT && *entry.get() != value => {
                    return Err(de::Error::custom(format_args!(
                        "the key `{:.200}` is given twice, with different values,",
                        entry.key()
                    )));
                }
                Entry::Occupied(mut entry) => _ = entry.insert(value),
            }
        }
        Ok(fields.into())
    }
}
