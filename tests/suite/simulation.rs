//! `advm simulate`.

use advm_runtime::{Simulation, SimulationReport};

use crate::support::*;

fn simulate(source: &str, scenario: &str) -> SimulationReport {
    let activity = model(source).default_activity().unwrap();
    Simulation::new(&activity, "scenario", scenario.as_bytes()).unwrap().run(|_, _| {}).unwrap()
}

fn one_task() -> String {
    main_activity("", "serve: { task: serve }", "")
}

#[track_caller]
fn assert_near(actual: f64, expected: f64, tolerance: f64) {
    assert!((actual / expected - 1.0).abs() <= tolerance, "{actual} is not near {expected}");
}

fn executions(report: &SimulationReport, node: &str) -> f64 {
    report.actions.iter().find(|it| it.node == node).map_or(0.0, |it| it.executions as f64)
}

#[test]
fn queues_follow_the_mm1_and_mmc_formulas() {
    for (arrival_rate, servers) in [(0.6, 1), (2.1, 3)] {
        let scenario = format!(
            "{{ instances: 40000, warm_up: 500, arrivals: {arrival_rate}/s, \
               tasks: {{ serve: {{ duration: {{ exponential: 1s }}, workers: {servers} }} }} }}"
        );
        let report = simulate(&one_task(), &scenario);
        // Erlang's B formula by its recursion, and from it C, the probability of having to wait.
        let load = arrival_rate / f64::from(servers);
        let blocked =
            (1..=servers).fold(1.0, |b, n| arrival_rate * b / (f64::from(n) + arrival_rate * b));
        let waiting =
            blocked / (1.0 - load * (1.0 - blocked)) / (f64::from(servers) - arrival_rate);
        let cycle_time = report.cycle_time.unwrap();
        assert_near(report.pools[0].utilisation, load, 0.02);
        assert_near(report.actions[0].mean_waiting, waiting, 0.08);
        assert_near(cycle_time.mean, waiting + 1.0, 0.05);
        if servers == 1 {
            // There the time in the system is exponential.
            assert_near(cycle_time.p50, 2_f64.ln() / (1.0 - arrival_rate), 0.05);
            assert_near(cycle_time.p95, 20_f64.ln() / (1.0 - arrival_rate), 0.08);
        }
    }
}

#[test]
fn each_distribution_has_its_mean_and_median() {
    for (length, mean, median) in [
        ("1.5d", 129_600.0, 129_600.0),
        ("{ uniform: [10s, 30s] }", 20.0, 20.0),
        ("{ triangular: [0s, 0s, 30s] }", 10.0, 30.0 - 450_f64.sqrt()),
        ("{ lognormal: { mean: 10s, deviation: 10s } }", 10.0, 10.0 / 2_f64.sqrt()),
    ] {
        let report =
            simulate(&one_task(), &format!("{{ instances: 4000, tasks: {{ serve: {length} }} }}"));
        assert_near(report.cycle_time.unwrap().mean, mean, 0.04);
        assert_near(report.cycle_time.unwrap().p50, median, 0.05);
    }
}

#[test]
fn joins_calls_and_shared_workers_take_exactly_their_time() {
    let source = main_activity(
        "",
        "s: initial, f: fork, a: { task: a, lane: Desk }, b: { task: b, lane: Desk, priority: 1 }, \
         c: { call: Sub }, j: join, e: final",
        "s -> f; f -> a; f -> b; f -> c; a -> j; b -> j; c -> j; j -> e",
    ) + &activity("Sub", "", "w: { wait: 4m }", "");
    let report = simulate(
        &source,
        "{ instances: 2, arrivals: 15m, workers: { Desk: 1 }, tasks: { a: 2m, b: 3m } }",
    );
    assert_eq!(
        (report.completed, report.cycle_time.unwrap().max, report.elapsed),
        (2, 300.0, 1200.0)
    );
    let times: Vec<_> =
        report.actions.iter().map(|it| (&*it.node, it.mean_waiting, it.mean_duration)).collect();
    assert_eq!(
        times,
        [("a", 180.0, 120.0), ("b", 0.0, 180.0), ("c", 0.0, 240.0), ("w", 0.0, 240.0)]
    );
    assert_eq!((report.pools[0].utilisation, &*report.bottleneck.unwrap().node), (0.5, "a"));
}

#[test]
fn answers_guards_and_failures_follow_their_probabilities() {
    let source = main_activity(
        "inputs: [x]",
        "ask: { choice: Go? }, d: decision, g: decision, no: { wait: 1s }, big: { task: t, retry: { attempts: 2 } }, \
         small: { wait: 1s }, left: { wait: 1s }, right: { wait: 1s }",
        "x -> ask; ask -> d [yes]; ask -> no [no]; d -> big [token > 5]; d -> small [else]; \
         small -> g; g -> left [token == 1]; g -> right [else]",
    );
    let scenario = "
        instances: 4000
        inputs: { x: { one_of: [{ value: 9, weight: 1 }, { value: 2, weight: 3 }] } }
        answers: { Go?: { yes: 80% }, g: { left: 0.9, else: 0.1 } }
        tasks: { t: { duration: 1s, failure: 0.5 } }";
    let report = simulate(&source, scenario);
    for (node, expected) in [("no", 800.0), ("big", 800.0), ("small", 2400.0), ("left", 2160.0)] {
        assert_near(executions(&report, node), expected, 0.08);
    }
    assert_near(report.failed["task_failed"] as f64, 200.0, 0.2);
    assert_eq!(report.completed + report.failed["task_failed"], 4000);
    assert_eq!(simulate(&source, scenario), report);
    assert_ne!(
        simulate(&source, &format!("{scenario}\n        seed: 1")).completed,
        report.completed
    );
}

#[test]
fn an_interruption_frees_the_worker() {
    let source = main_activity(
        "regions: { r: [work, stop] }",
        "s: initial, work: { task: work }, stop: { accept: stop }, e: final",
        "s -> work; work -> e; stop -> e !r",
    );
    let scenario = "{ instances: 2, arrivals: 0s, tasks: { work: { duration: 1h, workers: 1 } }, signals: { stop: SIGNAL } }";
    let longest =
        |signal| simulate(&source, &scenario.replace("SIGNAL", signal)).cycle_time.unwrap().max;
    assert_eq!(
        [longest("10m"), longest("90m"), longest("{ probability: 0 }")],
        [600.0, 5400.0, 7200.0]
    );
}

#[test]
fn instances_that_never_end_are_counted() {
    let stuck = main_activity(
        "",
        "s: initial, d: decision, j: join, e: final",
        "s -> d; d -> j [true]; d -> j [else]; j -> e",
    );
    assert_eq!(simulate(&stuck, "instances: 3").stuck, 3);
    let endless =
        main_activity("", "s: initial, m: merge, a: { task: a }", "s -> m; m -> a; a -> m");
    let recursive = main_activity("", "again: { call: Main }", "");
    for source in [endless, recursive] {
        assert_eq!(simulate(&source, "{ instances: 3, step_limit: 50 }").failed["step_limit"], 3);
    }
}

#[test]
fn a_long_wait_elsewhere_leaves_utilisation_as_it_is() {
    for edges in ["a -> w", "w -> a"] {
        let source = main_activity("", "a: { task: a }, w: { wait: 30d }", edges);
        let scenario =
            "{ instances: 200, arrivals: 1m, tasks: { a: { duration: 54s, workers: 1 } } }";
        assert_near(simulate(&source, scenario).pools[0].utilisation, 0.9, 0.001);
    }
}

#[test]
fn load_is_the_work_that_came() {
    let scenario =
        "{ instances: 10, arrivals: 1m, tasks: { serve: { duration: 57s, workers: 1 } } }";
    assert_near(simulate(&one_task(), scenario).pools[0].load.unwrap(), 0.95, 1e-9);
    let race = main_activity("", "a: { task: a }, w: { wait: 1m }, e: final", "a -> e; w -> e");
    for (gap, load) in [("10s", 5.0), ("0.5s", 100.0), ("0s", 0.0)] {
        let scenario = format!(
            "{{ instances: 200, arrivals: {gap}, tasks: {{ a: {{ duration: 50s, workers: 1 }} }} }}"
        );
        assert_eq!(simulate(&race, &scenario).pools[0].load.unwrap_or(0.0), load);
    }
}

#[test]
fn a_retry_delay_is_no_wait_for_a_worker() {
    let source = main_activity("", "a: { task: a, retry: { attempts: 2, delay: 5m } }", "");
    let report = simulate(
        &source,
        "{ instances: 2, arrivals: 0s, tasks: { a: { duration: 10s, workers: 1, failure: 100% } } }",
    );
    assert_eq!((report.pools[0].mean_waiting, report.actions[0].mean_waiting), (5.0, 305.0));
}

#[test]
fn retries_count_as_steps() {
    let scenario =
        "{ instances: 3, step_limit: 50, tasks: { a: { duration: 1s, failure: 100% } } }";
    let source = main_activity("", "a: { task: a, retry: { attempts: 1000000000 } }", "");
    let report = simulate(&source, scenario);
    assert_eq!((report.failed["step_limit"], report.actions[0].mean_duration), (3, 50.0));
    let detached = source.replace("task: a,", "task: a, detach: true,");
    assert_eq!(simulate(&detached, scenario).completed, 3);
}

#[test]
fn the_command_gives_a_table_json_and_a_heat_map() {
    let (claim, heat) = (project_path("examples/claim.yaml"), file(""));
    let flags =
        ["--scenario", "examples/scenarios/claim.yaml", "--instances", "300", "--seed", "7"];
    let table = advm(
        "simulate",
        &claim,
        &[&flags[..], &["--heat-map", heat.path().to_str().unwrap()]].concat(),
    );
    assert_eq!((table.code, &*table.stderr), (0, ""));
    assert!(
        table.stdout.contains("300 completed")
            && table.stdout.contains("`Assessors` is the busiest pool"),
        "{table:?}"
    );
    let picture = std::fs::read_to_string(heat.path()).unwrap();
    let hottest = picture.lines().find(|line| line.contains("#ff8264")).unwrap();
    assert!(
        hottest.contains(r#"data-node="assess""#) && picture.contains("bottleneck"),
        "{picture}"
    );

    let json = advm("simulate", &claim, &[&flags[..], &["--json"]].concat()).json();
    assert_eq!((&json["seed"], &json["bottleneck"]["pool"]), (&7.into(), &"Assessors".into()));
    assert!(
        table
            .stdout
            .contains(&SimulationReport::spell(json["cycle_time"]["p95"].as_f64().unwrap()))
    );

    let bare = advm("simulate", &claim, &["--instances", "10"]);
    assert!(
        bare.stdout.contains("10 completed") && bare.stderr.contains("is assumed for `register`"),
        "{bare:?}"
    );
}

#[test]
fn each_mistake_in_a_scenario_is_named_at_its_line() {
    let activity = advm_runtime::Model::load(project_path("examples/claim.yaml"))
        .unwrap()
        .default_activity()
        .unwrap();
    for (scenario, expected) in [
        ("arrival: 3/h", "no key `arrival`; did you mean `arrivals`?"),
        ("arrivals: 30", "the rate has no unit"),
        ("arrivals: 0/h", "not a rate above zero"),
        ("arrivals: 1,5/h", "`1,5/h` is not a rate"),
        ("instances: 1.5", "not a whole number"),
        ("tasks: { pay-clam: 1m }", "did you mean `pay-claim`?"),
        ("tasks: { pay: 5 }", "`5` is not a length of time with its unit"),
        ("tasks: { pay: 1m, pay-claim: 2m }", "a second time"),
        ("tasks: { pay: { uniform: [9m, 1m] } }", "the shortest first"),
        ("tasks: { pay: { duration: { normal: 1m } } }", "no distribution `normal`"),
        ("tasks: { pay: { workers: 0 } }", "from 1 to"),
        ("tasks: { pay: { workers: nobody } }", "`nobody`"),
        ("tasks: { pay: { failure: 30 } }", "`30` is not a probability"),
        ("tasks: { assess: { outputs: { estimate: high } } }", "must be of the type `number`"),
        ("answers: { approve: { yes: 0.5, no: 0.3 } }", "add up to 0.800"),
        ("answers: { approve: { maybe: 0.5 } }", "no answer `maybe`"),
        ("inputs: { claim: { policy: P1 } }", "is not a valid `Claim`"),
        ("start: 2030-01-31T09:00:00+05:00[Europe/Berlin]", "its zone has another offset"),
        ("start: 2030-01-31T09:00:00Z[Europe/Nowhere]", "no time zone"),
        ("workers: [1]", "a map is expected"),
    ] {
        let source = format!("default_duration: 1m\n{scenario}");
        let error = Simulation::new(&activity, "s.yaml", source.as_bytes()).err().expect(scenario);
        let mut diagnostics = error.diagnostics().to_vec();
        diagnostics.retain(|it| it.severity == advm_runtime::Severity::Error);
        let [diagnostic] = &diagnostics[..] else { panic!("{error}") };
        assert!(diagnostic.line == 2 && diagnostic.message.contains(expected), "{error}");
    }
}

#[test]
fn a_scenario_may_be_saved_by_windows() {
    let scenario = "instances: 2.0\r\ntasks:\r\n  serve: 90s\r\n";
    let utf16: Vec<_> =
        format!("\u{feff}{scenario}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    let activity = model(&one_task()).default_activity().unwrap();
    let report = Simulation::new(&activity, "s", &utf16).unwrap().run(|_, _| {}).unwrap();
    assert_eq!((report.completed, report.cycle_time.unwrap().max), (2, 90.0));
}

#[test]
fn a_start_may_be_given_in_a_time_zone() {
    let source = main_activity("", r#"w: { wait: { until: "'2030-01-31T09:00:00Z'" } }"#, "");
    let report = simulate(&source, "instances: 1\nstart: 2030-01-31T09:00[Europe/Berlin]");
    assert_near(report.cycle_time.unwrap().mean, 3600.0, 0.001);
}

#[test]
fn one_of_beside_another_key_gets_a_warning() {
    let activity = model(&main_activity("inputs: [x]", "a: noop", "x -> a.x"));
    let activity = activity.default_activity().unwrap();
    for (beside, warnings) in [(", weight: 2", 1), ("", 0)] {
        let scenario = format!("inputs: {{ x: {{ one_of: [{{ value: 1 }}]{beside} }} }}");
        let simulation = Simulation::new(&activity, "scenario", scenario.as_bytes()).unwrap();
        let found = simulation.warnings().iter().filter(|it| it.code == "literal_one_of");
        assert_eq!(found.count(), warnings);
    }
}
