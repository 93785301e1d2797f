//! The cases in `tests/conformance`: `NAME.yaml` is a model, and `NAME.json` lists its runs.

use std::{fs, path::Path};

use serde_json::Value as Json;

use crate::support::{advm, file, project_path};

#[test]
fn every_case_passes_as_written_and_after_convert() {
    let mut cases = 0;
    for entry in fs::read_dir(project_path("tests/conformance")).unwrap() {
        let model = entry.unwrap().path();
        if model.extension().is_some_and(|extension| extension == "yaml") {
            let runs: Vec<Json> =
                serde_json::from_slice(&fs::read(model.with_extension("json")).unwrap()).unwrap();
            let converted = advm("convert", &model, &[]);
            for run in &runs {
                println!("{}: {run}", model.display());
                check(&model, run);
                if converted.code == 0 {
                    check(file(&converted.stdout).path(), run);
                }
            }
            cases += 1;
        }
    }
    assert_eq!(cases, 25);
}

fn check(model: &Path, expected: &Json) {
    let mut flags = strings(&expected["flags"]);
    flags.push("--json");
    if let Some(code) = expected.get("rejected") {
        for command in ["check", "run"] {
            let printed = advm(command, model, &flags);
            let names_all = |found: &Json| {
                strings(&expected["names"])
                    .iter()
                    .all(|name| found["message"].as_str().unwrap().contains(name))
            };
            let report = printed.json();
            assert!(
                report["diagnostics"]
                    .as_array()
                    .unwrap()
                    .iter()
                    .any(|found| found["code"] == *code && names_all(found)),
                "{report}"
            );
            assert_eq!(printed.code, 2);
        }
        return;
    }
    let input = expected["input"].to_string();
    let printed = advm("run", model, &[&flags[..], &["--input", &input]].concat());
    let report = printed.json();
    assert_eq!(report["status"], expected["status"], "{report}");
    assert_eq!(printed.code, i32::from(expected["status"] != "completed"));
    assert_eq!(report["error"]["code"], expected["error"]);
    if let Some(outputs) = expected.get("outputs") {
        assert_eq!(&report["outputs"], outputs);
    }
    let qualified = |list: &str, key: &str| -> Vec<String> {
        let entries = report[list].as_array().into_iter().flatten();
        entries
            .map(|entry| {
                format!("{}.{}", entry["activity"].as_str().unwrap(), entry[key].as_str().unwrap())
            })
            .collect()
    };
    for (action, count) in expected["ran"].as_object().into_iter().flatten() {
        assert_eq!(
            *count,
            qualified("trace", "action").iter().filter(|ran| *ran == action).count(),
            "{action}"
        );
    }
    assert_eq!(qualified("stuck", "node"), strings(&expected["stuck"]));
}

fn strings(list: &Json) -> Vec<&str> {
    list.as_array().into_iter().flatten().map(|item| item.as_str().unwrap()).collect()
}
