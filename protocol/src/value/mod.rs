pub(crate) mod error;
pub(crate) mod json_text;
pub(crate) mod memory;
mod packed;
mod plain_json;
mod transcode;

use std::{borrow::Cow, fmt, io, sync::Arc};

use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error as _, ser};
use serde_json::Value as Json;

use self::{
    error::{Segment, ValueError, integer_too_large},
    memory::{Counted, LARGE_BYTES, own_structure_bytes, structure_bytes},
    packed::Packed,
    plain_json::{NUMBERS_COME_AS_MAPS, PlainJson},
    transcode::JsonText,
};

/// A JSON value within the engine's limits. Cloning one is cheap.
///
/// Its whole numbers fit an `i64`, and it respects [`Value::MAX_BYTES`] and [`Value::MAX_DEPTH`].
#[derive(Clone, Default)]
pub struct Value(Option<Arc<Content>>);

impl Value {
    /// JSON's `null`.
    pub const NULL: Self = Self(None);
    /// The most bytes that a value may take as compact JSON.
    pub const MAX_BYTES: usize = error::MAX_BYTES;
    /// The most lists and objects that a value may nest.
    pub const MAX_DEPTH: usize = error::MAX_DEPTH;

    /// Parses JSON text. It refuses a number that doesn't fit, a key with two different values, and
    /// text whose tree would take over 256 MiB.
    pub fn parse(text: &str) -> Result<Self, ValueError> {
        json_text::parse(text, Self::MAX_DEPTH)?.try_into()
    }

    /// The value as a `serde_json` tree.
    pub fn as_json(&self) -> &Json {
        match self.0.as_deref() {
            None => &Json::Null,
            Some(Content::Tree { json, .. }) => json,
            Some(Content::Packed(packed)) => packed.lasting_tree(),
        }
    }

    /// Like [`as_json`](Self::as_json), for a single look. A value that is kept as text stays so.
    #[doc(hidden)]
    pub fn to_json(&self) -> Cow<'_, Json> {
        self.packed().map_or_else(|| Cow::Borrowed(self.as_json()), Packed::passing_tree)
    }

    /// For telling what kind of value it is: a list or object may come without its members.
    #[doc(hidden)]
    pub fn outermost(&self) -> Cow<'_, Json> {
        match self.packed() {
            Some(packed) if packed.text().starts_with('[') => Cow::Owned(Json::Array(Vec::new())),
            Some(_) => Cow::Owned(Json::Object(serde_json::Map::new())),
            None => Cow::Borrowed(self.as_json()),
        }
    }

    /// An address that its clones share. No other value has it while one of them lives. Null has 0.
    #[doc(hidden)]
    pub fn address(&self) -> usize {
        self.0.as_ref().map_or(0, |content| Arc::as_ptr(content).addr())
    }

    /// The length of its compact JSON text.
    #[doc(hidden)]
    pub fn byte_len(&self) -> usize {
        match self.0.as_deref() {
            None => "null".len(),
            Some(Content::Tree { bytes, .. }) => *bytes,
            Some(Content::Packed(packed)) => packed.text().len(),
        }
    }

    /// Roughly the memory that its lists and objects take as a tree. Their strings come on top.
    #[doc(hidden)]
    pub fn structure_bytes(&self) -> usize {
        match self.0.as_deref() {
            None => 0,
            Some(Content::Tree { structure, .. }) => *structure,
            Some(Content::Packed(packed)) => packed.structure_bytes,
        }
    }

    /// Converts `json`, which an error calls `field`. One with much structure is kept as text.
    pub(crate) fn named(field: &str, json: Json) -> Result<Self, ValueError> {
        let structure = check_tree(field, &json)?;
        if !is_worth_packing(structure) {
            return Self::from_tree(json, structure);
        }
        let mut text = Limited::new(Vec::new());
        serde_json::to_writer(&mut text, &json).map_err(|_| ValueError::TooLarge)?;
        let text = String::from_utf8(text.inner).expect("`serde_json` writes UTF-8");
        Ok(Self::from_text(text, structure))
    }

    /// Reads what a binary format holds. The limit on structure is for new input only, so that all
    /// that was stored stays readable.
    fn from_stored(text: String) -> Result<Self, ValueError> {
        json_text::scan(&text, Self::MAX_DEPTH)?;
        let structure = structure_bytes(&text);
        if !is_worth_packing(structure) {
            return json_text::tree(&text)?.try_into();
        }
        if text.len() > Self::MAX_BYTES {
            return Err(ValueError::TooLarge);
        }
        serde_json::to_writer(io::sink(), &JsonText(&text))
            .map_err(|error| json_text::not_json(&error))?;
        Ok(Self::from_text(text, structure))
    }

    fn from_tree(json: Json, structure: usize) -> Result<Self, ValueError> {
        if json.is_null() {
            return Ok(Self::NULL);
        }
        let mut counter = Limited::new(io::sink());
        serde_json::to_writer(&mut counter, &json).map_err(|_| ValueError::TooLarge)?;
        let bytes = counter.written;
        let memory = Counted::new(structure + bytes);
        Ok(Self(Some(Arc::new(Content::Tree { json, bytes, structure, _memory: memory }))))
    }

    fn from_text(text: String, structure: usize) -> Self {
        Self(Some(Arc::new(Content::Packed(Box::new(Packed::new(text, structure))))))
    }

    fn packed(&self) -> Option<&Packed> {
        match self.0.as_deref()? {
            Content::Packed(packed) => Some(packed),
            Content::Tree { .. } => None,
        }
    }
}

impl TryFrom<Json> for Value {
    type Error = ValueError;

    fn try_from(json: Json) -> Result<Self, ValueError> {
        let structure = check_tree("", &json)?;
        Self::from_tree(json, structure)
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        if self.0.is_none() || other.0.is_none() {
            return self.0.is_none() == other.0.is_none();
        }
        let texts = self.packed().zip(other.packed());
        // Equal values can differ in their texts, as `0.0` and `-0.0` do.
        texts.is_some_and(|(one, other)| one.text() == other.text())
            || self.to_json() == other.to_json()
    }
}

impl Eq for Value {}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.packed() {
            Some(packed) if !f.alternate() => f.write_str(packed.text()),
            _ => fmt::Display::fmt(&*self.to_json(), f),
        }
    }
}

impl fmt::Debug for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self}")
    }
}

/// A binary format gets JSON text, because it can't describe a value of unknown shape.
impl Serialize for Value {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match (self.packed(), serializer.is_human_readable()) {
            (Some(packed), true) => JsonText(packed.text()).serialize(serializer),
            (Some(packed), false) => serializer.serialize_str(packed.text()),
            (None, true) => self.as_json().serialize(serializer),
            (None, false) => serializer
                .serialize_str(&serde_json::to_string(self.as_json()).map_err(ser::Error::custom)?),
        }
    }
}

impl<'de> Deserialize<'de> for Value {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let value = if deserializer.is_human_readable() {
            Self::named("", PlainJson::<false>::deserialize(deserializer)?.0)
        } else {
            Self::from_stored(String::deserialize(deserializer)?)
        };
        value.map_err(D::Error::custom)
    }
}

enum Content {
    Tree { json: Json, bytes: usize, structure: usize, _memory: Counted },
    Packed(Box<Packed>),
}

/// Text can't be serialised faithfully where `serde_json` reads numbers as maps.
fn is_worth_packing(structure_bytes: usize) -> bool {
    structure_bytes >= LARGE_BYTES && !*NUMBERS_COME_AS_MAPS
}

/// Returns the memory that its lists and objects take.
fn check_tree(field: &str, root: &Json) -> Result<usize, ValueError> {
    let mut structure = 0;
    let mut path = Vec::new();
    let mut pending = Vec::new();
    let mut json = root;
    loop {
        let depth = path.len();
        structure += own_structure_bytes(json);
        match json {
            Json::Number(number) if number.is_u64() && !number.is_i64() => {
                return Err(integer_too_large(field, &path, &number.to_string()));
            }
            Json::Array(_) | Json::Object(_) if depth == Value::MAX_DEPTH => {
                return Err(ValueError::TooDeep);
            }
            Json::Array(items) => {
                pending
                    .extend(items.iter().enumerate().map(|(i, v)| (depth, Segment::Index(i), v)));
            }
            Json::Object(fields) => {
                pending.extend(fields.iter().map(|(key, v)| (depth, Segment::Key(key), v)));
            }
            _ => {}
        }
        let Some((depth, segment, next)) = pending.pop() else { return Ok(structure) };
        path.truncate(depth);
        path.push(segment);
        json = next;
    }
}

/// Fails once past the limit, so that a huge value isn't walked to its end.
struct Limited<W> {
    inner: W,
    written: usize,
}

impl<W> Limited<W> {
    fn new(inner: W) -> Self {
        Self { inner, written: 0 }
    }
}

impl<W: io::Write> io::Write for Limited<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.written += bytes.len();
        if self.written > Value::MAX_BYTES {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        self.inner.write_all(bytes)?;
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn whole_numbers_are_exact_to_64_bits() {
        for text in ["9223372036854775807", "-9223372036854775808", "9007199254740993"] {
            assert_eq!(Value::parse(text).unwrap().to_string(), text);
        }
        assert_eq!(Value::parse("1e30").unwrap().as_json(), &json!(1e30));
    }

    #[test]
    fn a_whole_number_that_does_not_fit_is_refused_by_field() {
        for number in ["9223372036854775808", "-9223372036854775809", &"9".repeat(30)] {
            let text = format!(r#"{{"note": "a \" 1e5 [", "lines": [1, {{"id": {number}}}]}}"#);
            let message = Value::parse(&text).unwrap_err().to_string();
            assert!(message.starts_with(&format!("{number} at `lines[1].id` ")), "{message}");
        }
        let message = Value::try_from(json!({"a": [0, u64::MAX]})).unwrap_err().to_string();
        assert!(message.contains("at `a[1]`"), "{message}");
    }

    #[test]
    fn nesting_stops_at_the_limit() {
        let nested = |depth: usize| "[".repeat(depth) + &"]".repeat(depth);
        let deepest = Value::parse(&nested(128)).unwrap();
        assert_eq!(Value::parse(&nested(129)), Err(ValueError::TooDeep));
        assert_eq!(Value::parse(&nested(1_000_000)), Err(ValueError::TooDeep));
        assert_eq!(Value::try_from(json!([deepest])), Err(ValueError::TooDeep));
    }

    #[test]
    fn size_stops_at_the_limit() {
        let text = |bytes: usize| Value::try_from(json!("x".repeat(bytes - 2)));
        assert_eq!(text(Value::MAX_BYTES).unwrap().byte_len(), Value::MAX_BYTES);
        assert_eq!(text(Value::MAX_BYTES + 1), Err(ValueError::TooLarge));
    }

    #[test]
    fn no_key_has_a_meaning_of_its_own() {
        for text in [
            r#"{"$serde_json::private::RawValue":"x"}"#,
            r#"{"$serde_json::private::RawValue":"[1]","a":0.5}"#,
        ] {
            assert_eq!(Value::parse(text).unwrap().to_string(), text);
            assert_eq!(serde_json::from_str::<Value>(text).unwrap().to_string(), text);
        }
    }

    #[test]
    fn a_number_that_a_float_cannot_hold_is_refused_by_field() {
        let tiny = format!("0.{}1", "0".repeat(400));
        for number in ["1e400", "-1E+400", "1e-400", "-0.5e-999", &tiny] {
            let message = Value::parse(&format!(r#"{{"a": [{number}]}}"#)).unwrap_err().to_string();
            assert!(message.contains("at `a[0]` is out of the range"), "{message}");
        }
        let extremes = Value::parse("[0e-400, 0.000e999, 5e-324, 1.5e308]").unwrap();
        assert_eq!(extremes.as_json(), &json!([0.0, 0.0, 5e-324, 1.5e308]));
    }

    #[test]
    fn a_key_may_not_have_two_values() {
        let message = Value::parse(r#"[{"a": 1, "\u0061": 2}]"#).unwrap_err().to_string();
        assert!(message.starts_with("the key `a` is given twice"), "{message}");
        assert_eq!(Value::parse(r#"{"a": 1, "a": 1}"#).unwrap().to_string(), r#"{"a":1}"#);
    }

    #[test]
    fn too_much_structure_is_refused_as_input_but_read_from_a_store() {
        let text = format!("[{}0]", r#"{"":0},"#.repeat(400_000));
        assert_eq!(Value::parse(&text), Err(ValueError::TooManyParts));
        let stored = Value::from_stored(text.clone()).unwrap();
        assert!(stored.packed().is_some());
        assert!(serde_json::to_string(&stored).unwrap() == text);
    }

    #[test]
    fn a_packed_value_behaves_as_its_tree() {
        let item = json!({ "é\n": [null, true, -1, 0.1, 1.0, "\"😀"], "a": {}, "": [[]] });
        let json = json!(vec![item; 200]);
        let tree = Value::try_from(json.clone()).unwrap();
        let packed = Value::named("", json.clone()).unwrap();
        assert!(packed.packed().is_some() && tree.packed().is_none());
        assert_eq!(check_tree("", &json), Ok(structure_bytes(&json.to_string())));
        assert_eq!(packed, tree);
        assert_ne!(packed, Value::NULL);
        assert_eq!(packed.byte_len(), tree.byte_len());
        assert_eq!(format!("{packed} {packed:#} {packed:?}"), format!("{tree} {tree:#} {tree:?}"));
        assert_eq!(serde_json::to_value(&packed).unwrap(), json);
        assert!(matches!(packed.to_json(), Cow::Owned(_)));
        assert_eq!(packed.as_json(), &json);
    }

    #[test]
    fn damaged_text_is_not_packed() {
        for end in ["0", "0]]", r#""\ud800"]"#, "1e999]", "9223372036854775808]"] {
            assert!(Value::from_stored(format!("[{}{end}", "[0],".repeat(1000))).is_err(), "{end}");
        }
    }

    #[test]
    fn text_after_the_value_is_refused() {
        assert!(matches!(Value::parse("{} {}"), Err(ValueError::Malformed(_))));
    }
}
