//! Builds small XMI files in Eclipse's manner.

pub const INTEGER: &str =
    r#"<type href="pathmap://UML_LIBRARIES/UMLPrimitiveTypes.library.uml#Integer"/>"#;
pub const STRING: &str =
    r#"<type href="pathmap://UML_LIBRARIES/UMLPrimitiveTypes.library.uml#String"/>"#;

pub fn uml(activities: &[(&str, &[String])]) -> String {
    let activities = activities.iter().map(|(name, parts)| {
        format!("<packagedElement xmi:type=\"uml:Activity\" xmi:id=\"{name}\" name=\"{name}\">\n{}\n</packagedElement>\n", parts.join("\n"))
    });
    format!(
        "<?xml version=\"1.0\"?>\n<uml:Model xmlns:uml=\"urn:any\" xmlns:xmi=\"urn:xmi\">\n{}</uml:Model>\n",
        activities.collect::<String>()
    )
}

/// An element whose id is also its name.
pub fn element(tag: &str, class: &str, id: &str, attributes: &str, body: &str) -> String {
    format!(
        r#"<{tag} xmi:type="uml:{class}" xmi:id="{id}" name="{id}" {attributes}>{body}</{tag}>"#
    )
}

pub fn node(class: &str, id: &str) -> String {
    element("node", class, id, "", "")
}

pub fn pin(tag: &str, id: &str, body: &str) -> String {
    format!(r#"<{tag} xmi:id="{id}" name="{id}">{body}</{tag}>"#)
}

/// A parameter, and its node `@id`.
pub fn parameter(id: &str, direction: &str, body: &str) -> String {
    element("ownedParameter", "Parameter", id, &format!(r#"direction="{direction}""#), body)
        + &element(
            "node",
            "ActivityParameterNode",
            &format!("@{id}"),
            &format!(r#"parameter="{id}""#),
            "",
        )
}

pub fn flow(class: &str, from: &str, to: &str, body: &str) -> String {
    format!(
        r#"<edge xmi:type="uml:{class}Flow" name="{class}Flow7" source="{from}" target="{to}">{body}</edge>"#
    )
}

pub fn literal(tag: &str, class: &str, value: Option<&str>) -> String {
    let value = value.map(|value| format!(r#"value="{value}""#)).unwrap_or_default();
    format!(r#"<{tag} xmi:type="uml:Literal{class}" {value}/>"#)
}

pub fn prose(text: &str) -> String {
    format!(r#"<guard xmi:type="uml:OpaqueExpression"><body>{text}</body></guard>"#)
}

pub fn control(from: &str, to: &str) -> String {
    flow("Control", from, to, "")
}

pub fn object(from: &str, to: &str) -> String {
    flow("Object", from, to, "")
}

/// Control flows written like `a>b>c b>d`.
pub fn controls(chains: &str) -> String {
    let chains = chains.split(' ').map(|chain| chain.split('>').collect::<Vec<_>>());
    let pairs = |chain: Vec<&str>| {
        chain.windows(2).map(|pair| control(pair[0], pair[1]) + "\n").collect::<String>()
    };
    chains.map(pairs).collect()
}

pub fn actions(names: &str) -> String {
    names.split(' ').map(|name| node("OpaqueAction", name) + "\n").collect()
}

/// An action that yields a whole number at the pin `name.out`.
pub fn number(name: &str, value: i64) -> String {
    let body = pin("result", &format!("{name}.out"), "")
        + &literal("value", "Integer", Some(&value.to_string()));
    element("node", "ValueSpecificationAction", name, "", &body)
}

/// A call of a function of fUML's library, with the pins `name.x`, `name.y` and `name.out`.
pub fn operator(name: &str, function: &str) -> String {
    let link =
        format!(r#"<behavior href="lib.uml#PrimitiveBehaviors-IntegerFunctions-{function}"/>"#);
    let pins = [("argument", "x"), ("argument", "y"), ("result", "out")];
    let pins = pins.map(|(tag, suffix)| pin(tag, &format!("{name}.{suffix}"), "")).concat();
    element("node", "CallBehaviorAction", name, "", &(link + &pins))
}

pub fn main(parts: &[String]) -> String {
    uml(&[("Main", parts)])
}

/// The file as the tool `exporter` would wrap it, with `extension` after the model.
pub fn exported_by(exporter: &str, file: &str, extension: &str) -> String {
    let (_, model) = file.split_once('\n').unwrap();
    format!(
        "<xmi:XMI>\n<xmi:Documentation exporter=\"{exporter}\"/>\n{model}{extension}</xmi:XMI>\n"
    )
}

/// A node whose name is not its id.
pub fn titled(class: &str, id: &str, name: &str, attributes: &str) -> String {
    format!(r#"<node xmi:type="uml:{class}" xmi:id="{id}" name="{name}" {attributes}/>"#)
}
