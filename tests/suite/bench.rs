//! `advm bench` on PostgreSQL, at sizes that only show that it works.

use serde_json::Value as Json;

use crate::{cluster::Database, support::*};

fn bench(store: &str, flags: &[&str]) -> Printed {
    let tiny = ["--size", "2", "--duration", "300ms", "--in-flight", "4"];
    printed(advm_command().args(["bench", "--json", "--store", store]).args(tiny).args(flags))
}

fn figure(figures: &Json, pointer: &str) -> f64 {
    figures.pointer(pointer).and_then(Json::as_f64).unwrap_or_else(|| panic!("{figures}"))
}

#[tokio::test]
async fn the_workloads_run_one_after_another_in_one_database() {
    let database = Database::start().await;
    for (workload, pointer) in [
        ("waiting", "/restart_s"),
        ("growth", "/nodes/time_ratio"),
        ("overload", "/accepted"),
        ("drain", "/ratio"),
        ("neighbours", "/signal_flood/count"),
        ("failover", "/median_s"),
    ] {
        let figures = bench(&database.url(), &["--workload", workload]).json();
        assert!(figure(&figures, pointer) > 0.0, "{figures}");
    }
}

#[tokio::test]
async fn a_delayed_store_slows_every_commit() {
    let database = Database::start().await;
    let figures = bench(&database.url(), &["--mode", "http", "--store-delay", "20ms"]).json();
    // Each of the ten results is committed before the next task is handed out.
    assert!(figure(&figures, "/p50_ms") >= 200.0, "{figures}");
}

#[test]
fn a_store_that_does_not_suit_the_workload_is_refused() {
    for (store, flags) in [
        ("sqlite", ["--store-delay", "2ms"]),
        ("sqlite", ["--workload", "failover"]),
        ("memory", ["--workload", "drain"]),
        ("memory", ["--workload", "neighbours"]),
    ] {
        let refused = bench(store, &flags);
        assert_eq!(refused.code, 2, "{refused:?}");
        assert_eq!(refused.json()["diagnostics"][0]["code"], "bad_store");
    }
}
