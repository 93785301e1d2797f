//! Other people's diagrams, which the project may not hold. To run these, name their folder:
//! `ADVM_CORPUS=DIR cargo test --test suite -- --ignored corpus`.

use std::{collections::BTreeSet, fs, path::PathBuf};

use serde_json::Value as Json;

use crate::support::{advm, file};

fn corpus(path: &str) -> PathBuf {
    PathBuf::from(std::env::var_os("ADVM_CORPUS").expect("ADVM_CORPUS names the corpus")).join(path)
}

fn flattened(value: &Json) -> Vec<Json> {
    match value {
        Json::Array(items) => items.iter().flat_map(flattened).collect(),
        other => vec![other.clone()],
    }
}

#[test]
#[ignore = "needs ADVM_CORPUS"]
fn fuml_activities_give_the_reference_results() {
    let cases: Vec<Json> =
        serde_json::from_slice(&fs::read(corpus("fuml/expected.json")).unwrap()).unwrap();
    assert_eq!(cases.len(), 8);
    let original = corpus("fuml/fUML-Tests.uml");
    let converted = file(advm("convert", &original, &[]).stdout);
    for model in [&original, converted.path()] {
        for case in &cases {
            let printed = advm(
                "run",
                model,
                &[
                    "--json",
                    "--activity",
                    case["activity"].as_str().unwrap(),
                    "--input",
                    &case["inputs"].to_string(),
                ],
            );
            assert_eq!(printed.code, 0, "{printed:?}");
            let (report, expected) = (printed.json(), case["outputs"].as_object().unwrap());
            assert!(
                report["outputs"]
                    .as_object()
                    .unwrap()
                    .keys()
                    .all(|name| expected.contains_key(name)),
                "{report}"
            );
            for (name, tokens) in expected {
                assert_eq!(
                    report["outputs"].get(name).map(flattened).unwrap_or_default(),
                    flattened(tokens),
                    "{case}: {name}"
                );
            }
        }
    }
}

#[test]
#[ignore = "needs ADVM_CORPUS"]
fn the_specifications_process_order_completes_along_both_branches() {
    let walk = |seed: u8| {
        let printed = advm(
            "run",
            &corpus("xmi/spec-process-order.uml"),
            &["--json", "--dry-run", "--seed", &seed.to_string()],
        );
        assert_eq!(printed.code, 0, "{printed:?}");
        printed.actions().join(" ")
    };
    let accepted =
        "receive_order fill_order ship_order send_invoise make_payment accept_payment close_order";
    assert_eq!(
        Vec::from_iter((0..8).map(walk).collect::<BTreeSet<_>>()),
        ["receive_order close_order", accepted]
    );
}

#[test]
#[ignore = "needs ADVM_CORPUS"]
fn every_file_converts_to_a_valid_model_or_is_refused() {
    let mut converted = 0;
    for entry in ["xmi", "fuml", "plantuml", "staruml"]
        .iter()
        .flat_map(|folder| fs::read_dir(corpus(folder)).unwrap())
    {
        let path = entry.unwrap().path();
        let printed = advm("convert", &path, &[]);
        if printed.code == 0 {
            assert_eq!(
                advm("convert", file(&printed.stdout).path(), &[]).stdout,
                printed.stdout,
                "{}",
                path.display()
            );
            converted += 1;
        } else {
            assert!(
                printed.code == 2 && printed.stderr.contains("= help: "),
                "{}: {printed:?}",
                path.display()
            );
        }
    }
    assert!(converted >= 20, "{converted}");
}
