//! XMI files that use most of what the reader knows. They also seed the fuzzers, which compile this
//! file and `uml.rs` without the rest of the suite.

use super::uml::*;

pub fn calculator() -> String {
    let optional = literal("lowerValue", "Integer", None);
    let main = [
        parameter("test value", "in", INTEGER),
        parameter("Copier.zero", "out", &optional),
        parameter(
            "other",
            "return",
            &(optional.clone() + &literal("upperValue", "UnlimitedNatural", Some("*"))),
        ),
        node("DecisionNode", "which"),
        element(
            "node",
            "ValueSpecificationAction",
            "Value(text)",
            "",
            &(pin("result", "text", STRING)
                + &literal("value", "String", Some("a &amp; &quot;b&quot;"))),
        ),
        element(
            "node",
            "CallBehaviorAction",
            "Call(Copy)",
            r#"behavior="Copy it""#,
            &(pin("argument", "arg", "") + &pin("result", "res", "")),
        ),
        flow(
            "Object",
            "@test value",
            "which",
            &(literal("guard", "Boolean", Some("true")) + &literal("weight", "Integer", None)),
        ),
        flow("Object", "which", "arg", &literal("guard", "Integer", None)),
        flow("Control", "which", "Value(text)", &prose("else")),
        flow("Object", "res", "@Copier.zero", ""),
        flow("Object", "text", "@other", ""),
    ];
    let copy = [
        parameter("in", "in", INTEGER),
        parameter("out", "out", INTEGER),
        flow("Object", "@in", "@out", ""),
    ];
    uml(&[("Main Activity", &main), ("Copy it", &copy)])
}

pub fn objects(pairs: &str) -> String {
    controls(pairs).replace("Control", "Object")
}

pub fn accept(name: &str, event: &str, body: &str) -> String {
    element("node", "AcceptEventAction", name, "", &format!(r#"<trigger event="{event}"/>{body}"#))
}

pub fn time_event(id: &str, time: &str) -> String {
    element(
        "event",
        "TimeEvent",
        id,
        "",
        &format!("<when>{}</when>", literal("expr", "String", Some(time))),
    )
}

pub fn signals() -> Vec<String> {
    let sent = pin("argument", "sum", "") + &pin("argument", "tip", "");
    let received = r#"<result xmi:id="r1" name="sum"/><result xmi:id="r2" name="tip"/>"#;
    vec![
        element("signal", "Signal", "Bill paid", "", ""),
        element("event", "SignalEvent", "paid", r#"signal="Bill paid""#, ""),
        element("node", "SendSignalAction", "pay", r#"signal="Bill paid""#, &sent),
        accept("hear", "paid", received),
        number("forty", 40) + &number("two", 2) + &operator("less", "minus"),
        parameter("total", "out", ""),
        objects("forty.out>sum two.out>tip r1>less.x r2>less.y less.out>@total"),
    ]
}

pub fn timeout() -> Vec<String> {
    vec![
        node("InitialNode", "start") + &actions("work escalate close"),
        time_event("soon", "after 10 ms") + &accept("late", "soon", ""),
        element("group", "InterruptibleActivityRegion", "In time", r#"node="work late""#, ""),
        controls("start>work>close escalate>close"),
        control("late", "escalate").replace("source", r#"interrupts="In time" source"#),
    ]
}

pub fn handled() -> Vec<String> {
    let handler = |body, kind| format!(r#"<handler handlerBody="{body}" exceptionType="{kind}"/>"#);
    let risky = handler("retreat", "Busy")
        + &handler("fallback", "Other")
        + &pin("outputValue", "risky.out", "");
    vec![
        element("type", "Class", "Busy", "", "") + &element("type", "Class", "Other", "", ""),
        element("node", "OpaqueAction", "risky", "", &risky),
        number("retreat", 1) + &number("fallback", 2),
        parameter("result", "out", "") + &object("risky.out", "@result"),
    ]
}

pub fn expansion() -> Vec<String> {
    let inside = operator("scale", "times") + &objects("items>scale.x by>scale.y scale.out>scaled");
    let region = pin("structuredNodeInput", "by", "") + &inside;
    vec![
        parameter("list", "in", "")
            + &parameter("factor", "in", "")
            + &parameter("products", "out", ""),
        element(
            "structuredNode",
            "ExpansionRegion",
            "Each item",
            r#"mode="parallel" inputElement="items""#,
            &region,
        ),
        node("ExpansionNode", "items")
            + &element("node", "ExpansionNode", "scaled", r#"regionAsOutput="Each item""#, ""),
        objects("@list>items @factor>by scaled>@products"),
    ]
}

/// Doubles `n` while it is below 100.
pub fn doubling(tested_first: bool) -> Vec<String> {
    let pins = pin("loopVariableInput", "first", "")
        + &pin("loopVariable", "v", "")
        + &pin("result", "last", "");
    let inside = number("limit", 100)
        + &operator("below", "lt")
        + &number("double", 2)
        + &operator("grow", "times");
    let flows = objects("v>below.x limit.out>below.y v>grow.x double.out>grow.y");
    let parts = format!(
        r#"isTestedFirst="{tested_first}" setupPart="limit" test="below" bodyPart="grow" decider="below.out" bodyOutput="grow.out""#
    );
    vec![
        parameter("n", "in", "") + &parameter("grown", "out", ""),
        element("structuredNode", "LoopNode", "Doubling", &parts, &(pins + &inside + &flows)),
        objects("@n>first last>@grown"),
    ]
}

/// 1 for a `k` below 10, and else 2.
pub fn conditional() -> Vec<String> {
    let clause = |test: &str, body: &str, more| {
        format!(
            r#"<clause xmi:id="if {body}" test="{test}" decider="{test}.out" body="{body}" bodyOutput="{body}.out" {more}/>"#
        )
    };
    let inside = [
        clause("always", "large", r#"predecessorClause="if small""#)
            + &clause("under", "small", ""),
        pin("structuredNodeInput", "given", "") + &pin("result", "which", ""),
        number("ten", 10) + &operator("under", "lt") + &number("small", 1) + &number("large", 2),
        number("always", 0).replace("Integer", "Boolean").replace("\"0\"", "\"true\""),
        objects("given>under.x ten.out>under.y"),
    ];
    vec![
        parameter("k", "in", "") + &parameter("size", "out", ""),
        element("structuredNode", "ConditionalNode", "Size", "", &inside.concat()),
        objects("@k>given which>@size"),
    ]
}

/// Passes on an `x` that is above `least`.
pub fn filter() -> Vec<String> {
    let flag = object("above.out", "keep").replace("source", r#"xmi:id="flag" source"#);
    vec![
        parameter("x", "in", "") + &parameter("least", "in", ""),
        parameter("kept", "out", &literal("lowerValue", "Integer", None)),
        node("ForkNode", "copy") + &operator("above", "gt") + &flag,
        element("node", "DecisionNode", "keep", r#"decisionInputFlow="flag""#, ""),
        objects("@x>copy>above.x copy>keep @least>above.y"),
        flow("Object", "keep", "@kept", &literal("guard", "Boolean", Some("true"))),
    ]
}

pub fn everything() -> String {
    let all =
        [signals(), timeout(), handled(), expansion(), doubling(true), conditional(), filter()];
    let names = ["Signals", "Timeout", "Handled", "Expansion", "Loop", "Conditional", "Filter"];
    uml(&names.into_iter().zip(all.iter().map(Vec::as_slice)).collect::<Vec<_>>())
        .replace("><", ">\n<")
}
