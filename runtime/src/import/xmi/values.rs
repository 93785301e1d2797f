//! Literals, guards, types and multiplicities. Eclipse leaves out a value that is 0 or false.

use serde_json::{Number, Value as Json};

use crate::import::{
    drawing::{Guard, ValueType},
    xml::Element,
};

/// The error says what the value is instead.
pub(super) fn literal(value: Element<'_>) -> Result<Json, String> {
    let text = value.property("value");
    let number = text.map_or("0", str::trim);
    let parsed = match value.class() {
        "LiteralNull" => Some(Json::Null),
        "LiteralString" => Some(text.unwrap_or_default().into()),
        "LiteralBoolean" => {
            text.map_or(Some(false), |text| text.trim().to_lowercase().parse().ok()).map(Json::from)
        }
        "LiteralUnlimitedNatural" if matches!(number, "*" | "-1") => Some("*".into()),
        "LiteralInteger" | "LiteralUnlimitedNatural" => number.parse::<i64>().ok().map(Json::from),
        "LiteralReal" => number.parse().ok().and_then(Number::from_f64).map(Json::from),
        "InstanceValue" => match value.reference("instance") {
            Some(instance) if instance.tag() == "ownedLiteral" => Some(instance.name().into()),
            _ => return Err("an instance of a class".into()),
        },
        "OpaqueExpression" => {
            let body = value.property("body").unwrap_or_default().trim();
            let json = advm_protocol::Value::parse(body).ok().map(|value| value.as_json().clone());
            return json
                .filter(|json| !json.is_array() && !json.is_object())
                .ok_or_else(|| format!("the expression `{body:.80}`"));
        }
        other => return Err(format!("a value of the kind {other}")),
    };
    parsed.ok_or_else(|| format!("`{number:.80}`, which is no {} of 64 bits", value.class()))
}

/// `None` for a guard that says nothing.
pub(super) fn guard(value: Element<'_>) -> Result<Option<Guard>, String> {
    let words = match value.class() {
        "LiteralString" => value.property("value"),
        "OpaqueExpression" => value
            .property("body")
            .or(value.property("name").filter(|name| !name.ends_with("_guard"))),
        "Expression" => value.property("symbol"),
        "LiteralNull" => return Ok(None),
        _ => return literal(value).map(|literal| Some(Guard::Literal(literal))),
    };
    let words = words.unwrap_or_default().trim();
    let words =
        words.strip_prefix('[').and_then(|inner| inner.strip_suffix(']')).map_or(words, str::trim);
    Ok(match literal(value) {
        _ if words.is_empty() => None,
        _ if words.eq_ignore_ascii_case("else") => Some(Guard::Else),
        _ if words == "true" => Some(Guard::Literal(true.into())),
        Ok(literal) => Some(Guard::Literal(literal)),
        Err(_) => Some(Guard::Prose(words.to_owned())),
    })
}

pub(super) fn value_type(typed: Element<'_>) -> Option<ValueType> {
    let declared = typed.reference("type");
    let name = declared.map(Element::name).or_else(|| typed.link("type"))?;
    Some(match name {
        "Integer" | "int" | "long" | "EInt" | "ELong" => ValueType::BuiltIn("int"),
        "Real" | "double" | "float" | "EDouble" | "EFloat" => ValueType::BuiltIn("number"),
        "Boolean" | "boolean" | "bool" | "EBoolean" => ValueType::BuiltIn("bool"),
        "String" | "string" | "EString" => ValueType::BuiltIn("string"),
        _ => ValueType::Class(declared.filter(|_| !name.is_empty())?.name().to_owned()),
    })
}

/// Whether the lower bound is zero, and whether the upper one is above one.
pub(super) fn multiplicity(element: Element<'_>) -> (bool, bool) {
    let bound =
        |name| element.child(name).map(|bound| bound.property("value").map_or("0", str::trim));
    (
        bound("lowerValue") == Some("0"),
        bound("upperValue").is_some_and(|upper| !matches!(upper, "0" | "1" | "")),
    )
}
