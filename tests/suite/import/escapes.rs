//! Each tool's own escaping is decoded, and only in that tool's files.

use super::{diagram, edges, entry, tasks, uml::*};
use crate::support::*;

fn first_label(source: &str) -> String {
    let tasks = model(source).default_activity().unwrap().tasks();
    tasks[0].label().unwrap_or(tasks[0].node()).to_owned()
}

#[test]
fn a_name_in_xmi_reads_as_its_tool_shows_it() {
    let page = "&lt;html>&lt;head>&lt;style>p { margin: 0 }&lt;/style>&lt;/head>&lt;body>&lt;p>&lt;b>Pack&lt;/b>&#10;  &amp;amp;&amp;nbsp;go&lt;br>now&lt;/p>&lt;/body>&lt;/html>";
    for (exporter, written, shown) in [
        ("StarUML", "Caf%C3%A9%20%F0%9F%8D%B0", "Café 🍰"),
        ("StarUML", "Pick%20&%20pack", "Pick & pack"),
        ("StarUML", "Add%2010%2520+1%0Aagain", "Add 10%20+1\nagain"),
        ("StarUML", "Give 100% or 5%fe", "Give 100% or 5%fe"),
        ("StarUML", "a%20&amp;amp;%20b", "a &amp; b"),
        ("Enterprise Architect", "Pr&amp;#252;fen &amp;amp; &amp;Auml;ndern", "Prüfen & Ändern"),
        ("Enterprise Architect", "&lt;extend> R&amp;D%20", "<extend> R&D%20"),
        ("Visual Paradigm", "a &amp;lt; b", "a < b"),
        ("Visual Paradigm", page, "Pack & go\nnow"),
        ("MagicDraw UML", page, "Pack & go\nnow"),
        ("MagicDraw UML", "a%20&lt;b> &amp;amp;", "a%20<b> &amp;"),
        ("Papyrus", "&lt;html>a%20&amp;amp;\\n", "<html>a%20&amp;\\n"),
    ] {
        let source = exported_by(exporter, &main(&[titled("OpaqueAction", "a", written, "")]), "");
        assert_eq!(first_label(&source), shown, "{exporter}");
    }
}

#[test]
fn starumls_guards_lanes_and_references_are_decoded_too() {
    let guarded = |to, text| flow("Control", "d", to, &literal("guard", "String", Some(text)));
    let lane = element("groups", "ActivityPartition", "Front%20desk", "", &actions("a%20b"));
    let parts = [lane, node("DecisionNode", "d"), actions("c")];
    let flows = [guarded("a%20b", "%5Bsum%20%3E%205%5D"), guarded("c", "else")];
    let source = exported_by("StarUML", &main(&[parts.concat(), flows.concat()]), "");
    assert_eq!(edges(&source), "start -> d; d -> a_b [sum > 5]; d -> c [else]");
    assert_eq!(entry(&source, "a_b"), "{ task: a_b, label: a b, lane: Front desk }");
}

#[test]
fn magicdraw_may_write_its_name_and_html_in_elements_and_its_data_stays() {
    let value = literal("value", "String", Some("&lt;html>&lt;b>x&lt;/b>"));
    let file = main(&[
        node("DecisionNode", "d") + &actions("a") + &parameter("o", "out", ""),
        element("node", "ValueSpecificationAction", "v", "", &(pin("result", "r", "") + &value)),
        flow("Control", "d", "a", &prose("&lt;html>&lt;i>n&lt;/i> &amp;gt; 1&lt;/html>")),
        flow("Control", "d", "v", &prose("else")) + &object("r", "@o"),
    ]);
    let by_child = "><xmi:exporter>MagicDraw UML</xmi:exporter></xmi:Documentation>";
    let source = exported_by("?", &file, "").replace(r#" exporter="?"/>"#, by_child);
    assert!(edges(&source).contains("d -> a [n > 1]"), "{}", edges(&source));
    assert!(entry(&source, "v").contains("<html><b>x</b>"));
}

#[test]
fn a_plantuml_label_reads_as_it_is_shown() {
    for (written, shown) in [
        ("Caf&#233; <U+1F370>", "Café 🍰"),
        ("a &amp; &#x41; &#; &#99999999999; %20", "a &amp; &#x41; &#; &#99999999999; %20"),
        ("~**not bold~** ~__init__ ~<b>x ~[[y]]", "**not bold** __init__ <b>x [[y]]"),
        ("cd ~a ~~wavy~~ a~", "cd ~a wavy a~"),
        ("<U+002A><U+002A>x<U+002A><U+002A> &#60;b&#62; &#38;#65;", "**x** <b> &#65;"),
        ("C:\\\\new\\nline", "C:\\new\nline"),
        ("== Big heading", "Big heading"),
        ("a\n-- Part two --\nb", "a\nPart two\nb"),
        ("--old-- new --force --all a -- b -- c", "old new --force --all a -- b -- c"),
        ("Run\n<code>\n**a** <b>\n</code>\nit", "Run\n**a** <b>\nit"),
        ("5%percent()%tab()%chr(65)<space:9>b", "5% A b"),
        ("Open [[http://a.b{tip}]] now", "Open http://a.b now"),
    ] {
        assert_eq!(first_label(&diagram(&format!("start / :{written} ;"))), shown);
    }
}

#[test]
fn plantumls_answers_and_lanes_are_decoded_and_a_heading_does_not_rename() {
    let source = diagram(
        "|B&#252;ro| / start / if (q) then / -> s&#237;; / :a; / else (== null) / :== Ship; / endif",
    );
    assert_eq!(edges(&source), "start -> q; q -> a [sí]; q -> ship [== null]");
    assert_eq!(entry(&source, "ship"), "{ task: ship, label: Ship, lane: Büro }");
    assert_eq!(tasks(&diagram("start / :Pr&#252;fen;")), ["Prüfen"]);
}
