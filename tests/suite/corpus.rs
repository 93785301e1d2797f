//! Other people's diagrams, which the project may not hold. To run these, name their folder:
//! `ADVM_CORPUS=DIR cargo test --test suite -- --ignored corpus`.

use std::{
    collections::{BTreeMap, BTreeSet},
    fs,
    path::PathBuf,
};

use advm_runtime::{Activity, Drawing, Engine, Model, Status};
use serde_json::Value as Json;

use crate::support::{advm, file, patiently};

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

/// One row of the table in docs/importing.md.
#[derive(Default)]
struct Tally {
    files: usize,
    converted: usize,
    activities: usize,
    refused: usize,
    drawn: usize,
    completed: usize,
}

/// Each file with its tool and kind.
fn sources() -> Vec<[String; 3]> {
    let list = fs::read_to_string(corpus("SOURCES.tsv")).unwrap();
    let rows = list.lines().skip(1).map(|line| line.split('\t').collect::<Vec<_>>());
    let tool = |tool: &'_ str| {
        let families = ["Eclipse UML2", "MagicDraw", "Papyrus"];
        families.into_iter().find(|family| tool.starts_with(family)).unwrap_or(tool).to_owned()
    };
    rows.map(|row| [row[0].to_owned(), tool(row[5]), row[6].to_owned()]).collect()
}

/// Those of the file itself, without the ones that are made of its structured nodes.
fn own_activities(model: &Model) -> Vec<Activity> {
    let names: Vec<_> =
        model.activities().map(|activity| format!("{}_", activity.name())).collect();
    let is_part = |name: &str| {
        names.iter().any(|whole| {
            name.strip_prefix(whole).is_some_and(|rest| !rest.starts_with(char::is_numeric))
        })
    };
    model.activities().filter(|activity| !is_part(activity.name())).collect()
}

async fn dry_run(model: &Model, activity: &str, seed: u64) -> Status {
    let engine = Engine::builder().dry_run(seed).build().await.unwrap();
    engine.deploy(model).await.unwrap();
    let instance = engine.start(activity, ()).await.unwrap();
    let status = patiently(instance.wait()).await.unwrap().status;
    instance.terminate().await.unwrap();
    status
}

/// Prints the table, and each drawn activity that doesn't complete with its diagnosis.
#[tokio::test]
#[ignore = "needs ADVM_CORPUS"]
async fn every_file_converts_and_drawn_activities_complete_or_have_a_diagnosis() {
    let mut tallies: BTreeMap<String, Tally> = BTreeMap::new();
    for [path, tool, kind] in sources() {
        let tally = tallies.entry(tool).or_default();
        tally.files += 1;
        let model = Model::load(corpus(&path)).unwrap_or_else(|error| panic!("{error}"));
        let written = model.to_yaml();
        assert_eq!(Model::parse(&path, &written).unwrap().to_yaml(), written, "{path}");
        tally.converted += 1;
        let activities = own_activities(&model);
        tally.activities += activities.len();
        for refusal in model.warnings().iter().filter(|it| it.code == "refused_activity") {
            println!("{path}: {}", refusal.message);
            assert_ne!(kind, "drawn");
            tally.refused += 1;
        }
        for activity in activities.iter().filter(|_| kind == "drawn") {
            tally.drawn += 1;
            let defects = ["endless_loop", "never_starts", "loose_end"];
            let diagnosis = activity.warnings().into_iter().find(|it| defects.contains(&it.code));
            // An endless loop takes 10,000 steps each time.
            let seeds = if diagnosis.is_some() { 1 } else { 20 };
            let mut completes = false;
            for seed in 0..seeds {
                completes =
                    completes || dry_run(&model, activity.name(), seed).await == Status::Completed;
            }
            tally.completed += usize::from(completes);
            if !completes {
                let diagnosis = diagnosis.unwrap_or_else(|| panic!("{path}: {activity:?}"));
                println!("{path}: {}: {}", activity.name(), diagnosis.message);
            }
        }
    }
    println!(
        "\n| tool | files | convert | activities | refused | drawn | complete |\n|---|---|---|---|---|---|---|"
    );
    let mut all = [0; 6];
    let print = |tool: &str, row: [usize; 6]| {
        println!("| {tool} | {} |", row.map(|it| it.to_string()).join(" | "))
    };
    for (tool, Tally { files, converted, activities, refused, drawn, completed }) in tallies {
        let row = [files, converted, activities, refused, drawn, completed];
        print(&tool, row);
        all.iter_mut().zip(row).for_each(|(sum, count)| *sum += count);
    }
    print("all", all);
    let [.., drawn, completed] = all;
    assert!(completed * 100 >= drawn * 85 && drawn > 0);
}

#[tokio::test]
#[ignore = "needs ADVM_CORPUS"]
async fn every_activity_is_drawn_cleanly_and_none_gets_stuck_unannounced() {
    for [path, _, kind] in sources() {
        let model = Model::loader().find_hangs(kind == "drawn").load(corpus(&path)).unwrap();
        for activity in model.activities() {
            let context = format!("{path}: {}", activity.name());
            crate::drawing::assert_clean(&Drawing::default().svg(&activity).unwrap(), &context);
            let doubts = ["deadlock", "unbounded", "not_proven", "endless_loop"];
            if kind == "drawn" && !activity.warnings().iter().any(|it| doubts.contains(&it.code)) {
                assert_ne!(dry_run(&model, activity.name(), 0).await, Status::Stuck, "{context}");
            }
        }
    }
}
