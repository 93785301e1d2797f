//! The cases in `tests/conformance`: `NAME.yaml` is a model, and `NAME.json` lists its runs.
//! `tests/patterns.json` lists runs of the models in `examples/patterns`.

use std::{
    collections::BTreeMap,
    fs,
    path::{Path, PathBuf},
};

use serde_json::{Value as Json, json};

use crate::support::{advm, file, project_path};

/// Each model, with its runs: the conformance cases, and the patterns.
pub fn cases() -> Vec<(PathBuf, Vec<Json>)> {
    [conformance_cases(), patterns()].concat()
}

fn patterns() -> Vec<(PathBuf, Vec<Json>)> {
    let runs = fs::read(project_path("tests/patterns.json")).unwrap();
    let runs: BTreeMap<String, Vec<Json>> = serde_json::from_slice(&runs).unwrap();
    let folder = project_path("examples/patterns");
    assert_eq!(runs.len(), fs::read_dir(&folder).unwrap().count());
    runs.into_iter().map(|(name, runs)| (folder.join(name + ".yaml"), runs)).collect()
}

fn conformance_cases() -> Vec<(PathBuf, Vec<Json>)> {
    let files =
        fs::read_dir(project_path("tests/conformance")).unwrap().map(|entry| entry.unwrap().path());
    let mut models: Vec<_> = files
        .filter(|path| path.extension().is_some_and(|extension| extension == "yaml"))
        .collect();
    models.sort();
    assert_eq!(models.len(), 25);
    let runs = |model: &Path| {
        serde_json::from_slice(&fs::read(model.with_extension("json")).unwrap()).unwrap()
    };
    models.into_iter().map(|model| (model.clone(), runs(&model))).collect()
}

#[test]
fn every_case_passes_as_written_and_after_convert() {
    check_all(conformance_cases());
}

#[test]
fn the_workflow_patterns_run_as_documented() {
    let manual = fs::read_to_string(project_path("docs/patterns.md")).unwrap();
    for (model, _) in patterns() {
        assert!(manual.contains(model.file_name().unwrap().to_str().unwrap()), "{model:?}");
        let report = advm("check", &model, &["--json"]).json();
        let codes: Vec<_> =
            report["diagnostics"].as_array().unwrap().iter().map(|it| &it["code"]).collect();
        // Having no limit on its tokens is the point of that one pattern.
        let is_unbounded = model.file_name().unwrap().to_str().unwrap().starts_with("15-");
        assert_eq!(
            json!(codes),
            if is_unbounded { json!(["unbounded"]) } else { json!([]) },
            "{model:?}"
        );
    }
    check_all(patterns());
}

fn check_all(cases: Vec<(PathBuf, Vec<Json>)>) {
    for (model, runs) in cases {
        let converted = advm("convert", &model, &[]);
        for run in &runs {
            println!("{}: {run}", model.display());
            check(&model, run);
            if converted.code == 0 {
                check(file(&converted.stdout).path(), run);
            }
        }
    }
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
    assert_eq!(printed.code, i32::from(expected["status"] != "completed"));
    compare(&printed.json(), expected);
}

/// `report` has the form that `advm run --json` prints.
pub fn compare(report: &Json, expected: &Json) {
    assert_eq!(report["status"], expected["status"], "{report}");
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
    if let Some(order) = expected.get("trace") {
        let steps = report["trace"].as_array().unwrap().iter();
        assert_eq!(
            *order,
            Vec::from_iter(steps.map(|step| step["action"].as_str().unwrap())).join(" ")
        );
    }
    assert_eq!(qualified("stuck", "node"), strings(&expected["stuck"]));
}

fn strings(list: &Json) -> Vec<&str> {
    list.as_array().into_iter().flatten().map(|item| item.as_str().unwrap()).collect()
}
