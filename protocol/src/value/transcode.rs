//! Serialises JSON text as the data that it describes, without building a tree.

use std::{cell::Cell, fmt};

use serde::{
    de::{self, DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor},
    ser::{self, Serialize, SerializeMap, SerializeSeq, Serializer},
};

/// The caller has bounded the text's depth.
pub(super) struct JsonText<'a>(pub &'a str);

impl Serialize for JsonText<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut deserializer = serde_json::Deserializer::from_str(self.0);
        deserializer.disable_recursion_limit();
        let written = Unread::new(&mut deserializer).serialize(serializer)?;
        deserializer.end().map_err(ser::Error::custom)?;
        Ok(written)
    }
}

/// A value that is read as it is serialised, which can happen only once.
struct Unread<D>(Cell<Option<D>>);

impl<D> Unread<D> {
    fn new(deserializer: D) -> Self {
        Self(Cell::new(Some(deserializer)))
    }
}

impl<'de, D: Deserializer<'de>> Serialize for Unread<D> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let deserializer = self.0.take().ok_or_else(|| ser::Error::custom("it was read before"))?;
        deserializer.deserialize_any(Writer(serializer)).map_err(ser::Error::custom)
    }
}

/// Writes what it visits.
struct Writer<S>(S);

macro_rules! scalars {
    ($($visit:ident => $serialize:ident: $type:ty),*) => {$(
        fn $visit<E: de::Error>(self, scalar: $type) -> Result<S::Ok, E> {
            self.0.$serialize(scalar).map_err(E::custom)
        }
    )*};
}

impl<'de, S: Serializer> Visitor<'de> for Writer<S> {
    type Value = S::Ok;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON value")
    }

    scalars!(
        visit_bool => serialize_bool: bool,
        visit_i64 => serialize_i64: i64,
        visit_u64 => serialize_u64: u64,
        visit_f64 => serialize_f64: f64,
        visit_str => serialize_str: &str
    );

    fn visit_unit<E: de::Error>(self) -> Result<S::Ok, E> {
        self.0.serialize_unit().map_err(E::custom)
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut items: A) -> Result<S::Ok, A::Error> {
        let mut list = self.0.serialize_seq(None).map_err(de::Error::custom)?;
        while items.next_element_seed(ItemOf(&mut list))?.is_some() {}
        list.end().map_err(de::Error::custom)
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<S::Ok, A::Error> {
        let mut map = self.0.serialize_map(None).map_err(de::Error::custom)?;
        while entries.next_key_seed(KeyOf(&mut map))?.is_some() {
            entries.next_value_seed(ValueOf(&mut map))?;
        }
        map.end().map_err(de::Error::custom)
    }
}

/// Defines a seed that writes what it reads into a list or map.
macro_rules! member {
    ($name:ident, $container:ident, $serialize:ident) => {
        struct $name<'a, C>(&'a mut C);

        impl<'de, C: $container> DeserializeSeed<'de> for $name<'_, C> {
            type Value = ();

            fn deserialize<D: Deserializer<'de>>(self, member: D) -> Result<(), D::Error> {
                self.0.$serialize(&Unread::new(member)).map_err(de::Error::custom)
            }
        }
    };
}

member!(ItemOf, SerializeSeq, serialize_element);
member!(KeyOf, SerializeMap, serialize_key);
member!(ValueOf, SerializeMap, serialize_value);
