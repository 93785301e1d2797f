//! Files as people save them: packed, in any encoding, or no model at all.

use advm_runtime::Model;
use serde_json::json;

use super::{assert_refused, plantuml, staruml_sample, tools};
use crate::support::*;

const MODEL_ENTRY: &str = "com.nomagic.magicdraw.uml_model.model";

fn zip(entries: &[(&str, &[u8])]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut archive = rawzip::ZipArchiveWriter::new(&mut bytes);
    for &(name, contents) in entries {
        let file = archive.new_file(name).compression_method(rawzip::CompressionMethod::DEFLATE);
        let (mut entry, config) = file.start().unwrap();
        let mut counter = config.wrap(std::io::sink());
        std::io::copy(&mut &*contents, &mut counter).unwrap();
        let packed = miniz_oxide::deflate::compress_to_vec(contents, 1);
        std::io::copy(&mut &*packed, &mut entry).unwrap();
        entry.finish(counter.finish().unwrap().1).unwrap();
    }
    archive.finish().unwrap();
    bytes
}

pub fn mdzip() -> Vec<u8> {
    zip(&[
        ("com.nomagic.ci.metamodel.project", b"<project/>"),
        ("com.nomagic.magicdraw.uml_model.shared_model", tools::MAGICDRAW_SHARED.as_bytes()),
        (MODEL_ENTRY, tools::MAGICDRAW.as_bytes()),
    ])
}

fn yaml(source: impl AsRef<[u8]>) -> String {
    Model::parse("test", source).unwrap().to_yaml()
}

#[test]
fn an_mdzip_is_read_with_its_shared_packages() {
    let expected = r#"activities:
  Heat:
    nodes:
      Messen: { task: Messen }
      after_messen: { choice: "t < 20°?" }
      Burn: { call: Burn }
      Rest: { task: Rest }
    edges:
      - Messen -> after_messen
      - after_messen -> Burn [t < 20°]
      - after_messen -> Rest [else]
  Burn:
    nodes:
      Light: { task: Light }
"#;
    let printed = advm_on("convert", mdzip(), &[]);
    assert_eq!(printed.stdout, expected);
    assert!(printed.stderr.contains("has an end in another activity"), "{printed:?}");
    assert_eq!(yaml(zip(&[("old.mdxml", tools::MAGICDRAW.as_bytes())])), yaml(tools::MAGICDRAW));
}

#[test]
fn an_archive_that_is_no_model_or_is_damaged_or_too_large_is_refused() {
    assert_refused(zip(&[("notes.txt", b"hello")]), "no_activity", "it holds `notes.txt`");
    assert_refused(zip(&[("a.xmi", b"<a/>"), ("b.xmi", b"<b/>")]), "no_activity", "more than one");
    assert_refused(&mdzip()[..200], "syntax", "damaged");

    let mut bytes = zip(&[(MODEL_ENTRY, b"<a/>")]);
    let header = bytes.windows(4).position(|mark| mark == b"PK\x01\x02").unwrap();
    bytes[header + 16] ^= 1;
    assert_refused(&bytes, "syntax", "checksum");
    bytes[header + 24..header + 28].copy_from_slice(&(1_u32 << 30).to_le_bytes());
    assert_refused(&bytes, "too_large", "more than 128 MiB");
}

#[test]
fn an_entry_is_not_unpacked_beyond_the_size_that_it_declares() {
    let mut bytes = zip(&[(MODEL_ENTRY, &[b' '; 100_000])]);
    let header = bytes.windows(4).position(|mark| mark == b"PK\x01\x02").unwrap();
    bytes[header + 24..header + 28].copy_from_slice(&10_u32.to_le_bytes());
    assert_refused(&bytes, "syntax", "larger than it declares");
}

/// With a mark, in UTF-16 and UTF-32, and with other line ends.
fn savings(text: &str) -> Vec<Vec<u8>> {
    let marked = format!("\u{FEFF}{}", text.replace('\n', "\r\n"));
    vec![
        marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        marked.chars().flat_map(|c| u32::from(c).to_be_bytes()).collect(),
        text.replace('\n', "\r").into(),
        marked.into(),
    ]
}

#[test]
fn every_format_gives_the_same_model_however_it_is_saved() {
    let native = "activities:\n  Größe:\n    nodes:\n      検査: { task: проверка }\n";
    for text in [
        native,
        tools::MAGICDRAW,
        &staruml_sample::project(),
        plantuml::EVERYTHING,
        plantuml::MACROS,
    ] {
        savings(text).iter().for_each(|saved| assert_eq!(yaml(saved), yaml(text)));
    }
}

#[test]
fn inputs_are_the_same_however_they_are_saved() {
    let echo = main_activity("inputs: [名前], outputs: [out]", "", "名前 -> out");
    for saved in savings("{\n\"名前\": \"Zoë\"\n}\n") {
        let input = file(saved);
        let printed = advm_on("run", &echo, &["--input", &format!("@{}", input.path().display())]);
        assert_eq!(printed.json(), json!({ "out": "Zoë" }));
    }
}

#[test]
fn a_code_page_is_read_only_where_it_is_declared() {
    let text = tools::ENTERPRISE_ARCHITECT.replace("Depot", "Dépôt");
    let latin = |text: &str| text.chars().map(|c| c as u8).collect::<Vec<_>>();
    assert!(yaml(latin(&text)).contains("lane: Dépôt"));
    let saved_again = model(&text);
    assert!(
        saved_again.to_yaml().contains("lane: Dépôt")
            && saved_again.warnings()[0].code == "encoding"
    );
    assert_refused(latin("@startuml\n:Dépôt;\n@enduml"), "encoding", "line 2 is not valid UTF-8");
}

#[test]
fn a_file_without_an_activity_says_what_it_holds() {
    assert_refused(b"\x89PNG\r\n", "no_activity", "a PNG picture");
    assert_refused("<bpmn:definitions/>", "no_activity", "BPMN");
    let classes = json!({ "_type": "Project", "ownedElements": [{ "_type": "UMLClassDiagram" }] });
    assert_refused(classes.to_string(), "no_activity", "it holds `UMLClassDiagram`");
    for (body, kind) in [
        ("Alice -> Bob: hello", "a sequence diagram"),
        ("class Order {\n- id\n}", "a class diagram"),
        ("[*] --> Idle", "a state diagram"),
        (":Clerk: --> (Pay)", "a use case diagram"),
    ] {
        assert_refused(format!("@startuml\n{body}\n@enduml"), "no_activity", kind);
    }
    assert_refused("@startmindmap\n* a\n@endmindmap", "no_activity", "mindmap");
}

#[cfg(unix)]
#[tokio::test]
async fn a_node_takes_every_format_and_a_charset_for_what_declares_none() {
    use crate::node::{Node, send};
    let node = Node::start(&[]);
    let post = async |body: Vec<u8>, content_type: &str| {
        let request = node
            .api
            .request(reqwest::Method::POST, "/v1/models")
            .header("content-type", content_type);
        send(request.body(body)).await.unwrap()
    };
    for sample in super::samples() {
        let first = Model::parse("test", &sample).unwrap().default_activity().unwrap();
        let deployed = post(sample, "text/plain; charset=iso-8859-1").await.ok();
        assert_eq!(deployed["activities"][0]["name"], first.name());
    }
    let latin = b"@startuml\ntitle Caf\xE9\n:a;\n@enduml".to_vec();
    assert_eq!(
        post(latin.clone(), "text/plain; charset=latin1").await.ok()["activities"][0]["name"],
        "Café"
    );
    assert_eq!(post(latin, "text/plain").await.status, 422);
}
