//! Tells a file's format by its content.

use serde::{Deserialize, de::IgnoredAny};

/// The formats besides the native one.
#[derive(Clone, Copy, Debug)]
pub enum Format {
    Xmi,
    StarUml,
    PlantUml,
}

impl Format {
    pub fn of(text: &str) -> Option<Self> {
        let text = text.trim_start();
        let lines = || text.split(['\n', '\r']);
        // No YAML has `@` at the start of a line.
        let is_plantuml = lines().any(|line| line.starts_with("@start"));
        let is_snippet = || {
            lines().any(|line| line.trim() == "start" || line.trim_start().starts_with("@startuml"))
                && lines().any(|line| line.trim_start().starts_with(':'))
                && !text.contains("activities")
        };
        if text.starts_with('<')
            && (!is_plantuml || text.starts_with("<?xml") || text.contains("xmi:"))
        {
            Some(Self::Xmi)
        } else if text.strip_prefix('{').is_some_and(|fields| is_staruml(text, fields.trim_start()))
        {
            Some(Self::StarUml)
        } else {
            (is_plantuml || is_snippet()).then_some(Self::PlantUml)
        }
    }
}

/// StarUML writes `_type` as the first key, which identifies even a damaged file. If a tool has
/// sorted the keys, the whole file must be parsed.
fn is_staruml(text: &str, fields: &str) -> bool {
    #[derive(Deserialize)]
    struct Root {
        _type: IgnoredAny,
    }
    fields.starts_with("\"_type\"")
        || (text.contains("\"_type\"") && serde_json::from_str::<Root>(text).is_ok())
}

/// Names the kind of a binary file that people may mistake for their diagram. Without this, the
/// error would only tell them to save it as UTF-8.
pub fn binary_kind(bytes: &[u8]) -> Option<&'static str> {
    let kinds: [(&[u8], _); 6] = [
        (b"\x89PNG", "a PNG picture"),
        (b"\xFF\xD8\xFF", "a JPEG picture"),
        (b"%PDF-", "a PDF document"),
        (b"\x1F\x8B", "packed with gzip"),
        (b"SQLite format 3", "a tool's own database, such as a `.qea` or `.vpp`"),
        (b"\0\x01\0\0Standard ", "a tool's own database, such as an `.eap`"),
    ];
    kinds.into_iter().find(|(mark, _)| bytes.starts_with(mark)).map(|(_, kind)| kind)
}
