//! Finds the parts of a schema that a validator passes over in silence.

use std::collections::BTreeSet;

use referencing::Draft;

use super::graph::Subschema;

const MAX_REMARKS: usize = 20;

/// Keywords that describe, and are not expected to constrain.
const ANNOTATIONS: [&str; 13] = [
    "title",
    "description",
    "default",
    "examples",
    "example",
    "deprecated",
    "readOnly",
    "writeOnly",
    "contentEncoding",
    "contentMediaType",
    "$comment",
    "$defs",
    "$vocabulary",
];

pub(super) fn of(subschemas: &[Subschema], is_format: impl Fn(Draft, &str) -> bool) -> Vec<String> {
    let mut remarks = BTreeSet::new();
    for Subschema { keywords, draft, .. } in subschemas {
        let is_only_reference = *draft <= Draft::Draft7 && keywords.contains_key("$ref");
        let constraints = keywords.iter().filter(|(keyword, _)| {
            !ANNOTATIONS.contains(&keyword.as_str()) && !keyword.starts_with("x-")
        });
        for (keyword, argument) in constraints {
            let format = argument.as_str().filter(|_| keyword == "format");
            let needs = match keyword.as_str() {
                "then" | "else" => Some("if"),
                "minContains" | "maxContains" => Some("contains"),
                _ => None,
            };
            if !draft.is_known_keyword(keyword) {
                remarks
                    .insert(format!("`{keyword:.60}` is no keyword of its draft of JSON Schema"));
            } else if is_only_reference && !keyword.starts_with('$') && keyword != "definitions" {
                remarks.insert(format!("its draft ignores `{keyword}` beside `$ref`"));
            } else if let Some(format) = format.filter(|format| !is_format(*draft, format)) {
                remarks.insert(format!("the format `{format:.60}` is unknown"));
            } else if let Some(needed) = needs.filter(|needed| !keywords.contains_key(*needed)) {
                remarks.insert(format!("`{keyword}` stands without `{needed}`"));
            }
        }
    }
    remarks.into_iter().take(MAX_REMARKS).collect()
}
