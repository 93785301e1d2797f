//! Literals, guards, types and multiplicities. Eclipse leaves out a value that is 0 or false.

use serde_json::{Number, Value as Json};

use crate::{
    drawing::{Guard, Slot, ValueType},
    phrases, quoting,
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

/// What a value of any kind says. A time wraps its value, which may belong to another element.
pub(super) fn words(value: Element<'_>) -> &str {
    let wrapped = std::iter::successors(Some(value), |value| value.members("expr").next());
    let value = wrapped.take(4).last().unwrap_or(value);
    let named = || value.property("name").filter(|name| !name.ends_with("_guard"));
    let said = ["body", "value", "symbol"].iter().find_map(|name| value.property(name));
    said.or_else(|| {
        named()
            .filter(|_| value.class() == "LiteralString" || !value.class().starts_with("Literal"))
    })
    .unwrap_or_default()
    .trim()
}

/// `None` for a guard that says nothing.
pub(super) fn guard(value: Element<'_>) -> Option<Guard> {
    let is_text = matches!(value.class(), "LiteralString" | "OpaqueExpression" | "Expression" | "");
    match (phrases::guard(words(value)), literal(value)) {
        (_, Ok(Json::Null)) => None,
        (Some(Guard::Prose(words)), _) if words == "true" => Some(Guard::Literal(true.into())),
        // Tools save whatever is typed on an edge as a string, so only one word is taken for a value.
        (said @ Some(Guard::Prose(_)), Ok(Json::String(text)))
            if value.class() == "LiteralString" && !is_word(&text) =>
        {
            said
        }
        (Some(Guard::Prose(_)), Ok(literal)) if literal != "" => Some(Guard::Literal(literal)),
        (None, Ok(literal)) if !is_text => Some(Guard::Literal(literal)),
        (None, _) => phrases::guard(value.reference("instance")?.name()),
        (said, _) => said,
    }
}

fn is_word(text: &str) -> bool {
    text.chars().all(|c| c.is_alphanumeric() || matches!(c, '_' | '-'))
}

/// A pin that holds several values gets them as one list, so its declared type doesn't fit.
pub(super) fn slot(element: Element<'_>, is_input: bool) -> Slot {
    let (_, many) = multiplicity(element);
    let value_type = value_type(element).filter(|_| !many);
    Slot {
        value_type,
        many: many && !is_input,
        ..Slot::new(element.name(), element.span(), is_input)
    }
}

/// How a warning refers to an element.
pub(super) fn mention(element: Element<'_>) -> String {
    let class = Some(element.class()).filter(|class| !class.is_empty()).unwrap_or(element.tag());
    quoting::mention(class, element.name())
}

pub(super) fn value_type(typed: Element<'_>) -> Option<ValueType> {
    let declared = typed.reference("type");
    let name = declared.map(Element::name).or_else(|| typed.link("type"))?;
    let name = name.trim_start_matches("EAJava_").trim_start_matches("EAnone_");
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

/// Whether `child` is an input (or an output) pin of `action`. Eclipse may leave out a pin's class.
pub(super) fn pin_direction(action: Element<'_>, child: Element<'_>) -> Option<bool> {
    match (child.tag(), child.class()) {
        _ if child.is_pointer() => None,
        ("node" | "containedNode" | "loopVariable", _) => None,
        (_, "InputPin" | "ValuePin" | "ActionInputPin") => Some(true),
        (_, "OutputPin") => Some(false),
        (_, class) if !matches!(class, "" | "Pin" | "ExpansionNode") => None,
        ("result" | "outputValue" | "output" | "structuredNodeOutput" | "outputElement", _) => {
            Some(false)
        }
        ("returnInformation", _) => Some(action.class() == "ReplyAction"),
        (
            "argument"
            | "inputValue"
            | "input"
            | "object"
            | "target"
            | "value"
            | "first"
            | "second"
            | "insertAt"
            | "removeAt"
            | "exception"
            | "request"
            | "collection"
            | "replyValue"
            | "structuredNodeInput"
            | "loopVariableInput"
            | "inputElement",
            _,
        ) => Some(true),
        _ => None,
    }
}

/// An element's name after those of its owners, as in `Shop::billing::Service::cancel`.
pub(super) fn qualified_name(element: Element<'_>) -> String {
    /// The name is copied for each reference to the element, so it must stay short.
    const MAX_OWNERS: usize = 16;
    let owners = element.ancestors().take(MAX_OWNERS).map(|owner| quoting::brief(owner.name()));
    let mut names: Vec<_> = owners.filter(|name| !name.is_empty()).collect();
    names.reverse();
    names.push(element.name().trim().to_owned());
    names.join("::")
}
