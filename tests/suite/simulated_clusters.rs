//! A fixed set of the simulator's runs. `tests/sim` does more.

use std::{collections::BTreeSet, fs};

use advm_simulator::{report::Report, run::run, world::promise::Promise};

use crate::support::project_path;

/// A seed takes another course whenever the engine's steps change their order. So where it can, a bug also
/// gets a test of its own, as in `isolation::mending`.
const SEEDS_THAT_FOUND_BUGS: [u64; 14] =
    [9, 13, 39, 54, 101, 184, 202, 244, 331, 476, 491, 647, 711, 1387];

#[track_caller]
fn assert_ok(report: &Report) {
    assert!(report.is_ok(), "{}", report.explanation());
}

#[test]
fn no_promise_breaks_under_every_kind_of_fault() {
    let reports = Vec::from_iter((1..=40).map(|seed| run(seed, true)));
    reports.iter().for_each(assert_ok);
    let faults: u64 = reports.iter().map(Report::fault_count).sum();
    assert!(faults >= 50 * 40, "{faults}");
    let kinds = BTreeSet::from_iter(reports.iter().flat_map(|report| report.faults.keys()));
    assert_eq!(kinds.len(), 23, "{kinds:?}");
}

#[test]
fn the_seeds_that_found_bugs_break_no_promise() {
    for seed in SEEDS_THAT_FOUND_BUGS {
        assert_ok(&run(seed, true));
    }
}

#[test]
fn the_computed_results_are_those_of_runs_without_faults() {
    for seed in 1..=10 {
        let report = run(seed, false);
        assert_ok(&report);
        assert_eq!(report.fault_count(), 0);
    }
}

/// Each run has a thread of its own, and so other addresses and other orders in its hash maps.
#[test]
fn a_seed_gives_the_same_run_again() {
    let mut digests = BTreeSet::new();
    for seed in 41..=46 {
        let report = run(seed, true);
        assert_eq!(report.json(), run(seed, true).json());
        assert!(digests.insert(report.digest));
    }
}

#[test]
fn the_simulator_knows_every_guarantee_of_the_manual() {
    let manual = fs::read_to_string(project_path("docs/guarantees.md")).unwrap();
    let guaranteed = manual.split("\n## ").find(|it| it.starts_with("What is guaranteed")).unwrap();
    let headings =
        guaranteed.lines().filter_map(|line| line.strip_prefix("- **")?.split("**").next());
    let headings = Vec::from_iter(headings.map(|heading| heading.trim_end_matches('.')));
    assert_eq!(headings, Promise::GUARANTEES.map(|promise| promise.to_string()));
}
