//! What `advm check` says of a model's runs.

mod property;

use advm_runtime::{Diagnostic, Model};

use crate::support::{activity, advm_on, main_activity};

fn hangs(source: &str) -> Vec<Diagnostic> {
    let model = Model::loader().find_hangs(true).parse("test.yaml", source);
    let model = model.unwrap_or_else(|error| panic!("{error}\n{source}"));
    let codes = ["deadlock", "dead_action", "unbounded", "async_cut_off", "not_proven"];
    model.warnings().iter().filter(|warning| codes.contains(&warning.code)).cloned().collect()
}

fn codes(source: &str) -> String {
    let mut codes: Vec<_> = hangs(source).iter().map(|warning| warning.code).collect();
    codes.sort();
    codes.dedup();
    codes.join(" ")
}

/// With the input `x`, and a task for each of the names in `tasks`.
fn diagram(tasks: &str, nodes: &str, edges: &str) -> String {
    let tasks: String =
        tasks.split_whitespace().map(|it| format!("{it}: {{ task: t }}, ")).collect();
    main_activity("inputs: [x]", &(tasks + nodes), edges)
}

#[test]
fn both_arms_of_a_decision_into_one_join_are_told_in_the_diagrams_words() {
    let source = main_activity(
        "inputs: [x]",
        "d: { decision: null, label: Large order? }, a: { task: a, label: Ask the boss }, \
         b: noop, c: noop, j: join, ship: noop",
        "x -> d; d -> b [token < 9]; d -> a [else]; b -> c; a -> j; c -> j; j -> ship",
    );
    let printed = advm_on("check", &source, &["--json"]);
    let report = printed.json();
    let [deadlock, dead] = &report["diagnostics"].as_array().unwrap()[..] else {
        panic!("{report}")
    };
    assert_eq!((printed.code, &deadlock["code"]), (0, &"deadlock".into()));
    assert_eq!(
        deadlock["message"],
        "a run can end stuck: at `Ask the boss`, 1 token waiting at the join `j` for a token from \
         `c`. Shortest run: start → Large order? [else] → Ask the boss"
    );
    assert!(deadlock["help"].as_str().unwrap().contains("with a merge"));
    assert_eq!(deadlock["column"], source.lines().nth(1).unwrap().find("j: join").unwrap() + 1);
    assert_eq!(dead["message"], "no run starts `ship`");
}

#[test]
fn each_kind_of_mistake_gets_its_warning() {
    let skip = "x -> f; f -> a.v; f -> b; a.v -> d; d -> j [token]; d -> e [else]; b -> j; j -> c";
    for (expected, tasks, nodes, edges) in [
        (
            "dead_action deadlock",
            "a",
            "j: join, d: decision, e: final",
            "x -> j; j -> a; a.v -> d; d -> j [token]; d -> e [else]",
        ),
        ("deadlock", "a b c", "f: fork, d: decision, j: join, e: flow_final", skip),
        ("", "a b c", "f: fork, d: decision, j: join, e: final", skip),
        (
            "dead_action deadlock",
            "a b c",
            "d: decision",
            "x -> d; d -> a [token]; d -> b [else]; a -> c; b -> c",
        ),
        ("deadlock", "a", "", "x -> a [token > 1]"),
        (
            "deadlock",
            "a b",
            "f: fork, j: join, e: final",
            "x -> f; f -> a [token > 1]; f -> b; a -> j; b -> j; j -> e",
        ),
        (
            "deadlock",
            "a b c",
            "f: fork, j: join, e: flow_final",
            "x -> f; f -> a; f -> b; a -> j; b -> j; j -> c; a.error -> e",
        ),
        ("unbounded", "a", "m: merge, f: fork", "x -> m; m -> a; a -> f; f -> m; f -> m"),
        ("unbounded", "a b", "m: merge, f: fork", "x -> m; m -> a; a -> f; f -> m; f -> b"),
        (
            "unbounded",
            "a b",
            "m: merge, f: fork, d: decision, j: join, e: final",
            "x -> m; m -> a; a.v -> f; f -> j; f -> d; d -> m [token]; d -> b [else]; b -> j; j -> e",
        ),
        ("async_cut_off", "b", "a: { task: t, async: true }, e: final", "x -> a; a -> b; b -> e"),
        ("", "b", "a: { task: t, async: true, detach: true }, e: final", "x -> a; a -> b; b -> e"),
        ("", "b", "a: { task: t, async: true }, e: flow_final", "x -> a; a -> b; b -> e"),
        ("dead_action", "a b", "d: decision", "x -> d; d -> a [1 > 2]; d -> b [else]"),
    ] {
        assert_eq!(codes(&diagram(tasks, nodes, edges)), expected, "{edges}");
    }
}

#[test]
fn sound_models_stay_quiet() {
    for (tasks, nodes, edges) in [
        // Guards without an `else` cover all cases.
        ("a b", "d: decision", "x -> d; d -> a [token > 0]; d -> b [token <= 0]"),
        // A loop hands out work that ends by itself.
        (
            "a b",
            "m: merge, f: fork, d: decision, e: flow_final",
            "x -> m; m -> a; a.v -> f; f -> b; f -> d; d -> m [token]; d -> e [else]",
        ),
        // The same test of one value comes out the same.
        (
            "a b c",
            "f: fork, d: decision, j: join, e: flow_final",
            "x -> f; f -> a [input.x.gift]; f -> b; b -> d; d -> j [input.x.gift]; d -> c [else]; a -> j; j -> e",
        ),
        (
            "a b c",
            "f: fork, d: decision, g: decision, j: join, e: flow_final",
            "x -> a; a.v -> f; f -> d; f -> g; d -> b [token]; g -> c [token]; d -> e [else]; g -> e [else]; b -> j; c -> j; j -> e",
        ),
        // A race to the final, and a loop that must not hide the other branch.
        ("a b c", "f: fork, e: final", "x -> f; f -> a; f -> b; a -> e; b -> c; c -> e"),
        (
            "a b c g",
            "f: fork, m: merge, d: decision, e: final",
            "x -> f; f -> b; f -> m; m -> a; a.v -> d; d -> m [token]; d -> e [else]; b -> c; c -> g",
        ),
        (
            "a b c g",
            "f: fork, m: merge, d: decision, e: final",
            "x -> f; f -> m; f -> b; m -> a; a.v -> d; d -> m [token]; d -> e [else]; b -> c; c -> g",
        ),
        // Nobody has to send a signal twice.
        ("a b", "s: { accept: paid }, e: final", "x -> a; a -> b; s -> b; b -> e"),
    ] {
        assert_eq!(hangs(&diagram(tasks, nodes, edges)), [], "{edges}");
    }
}

#[test]
fn a_guard_and_its_opposite_never_come_out_alike() {
    // `c` follows the `else` of `second`, so both branches reach the join only if that is the opposite.
    for (first, second, expected) in [
        ("token", "!token", ""),
        ("!token", "token", ""),
        ("token.a || token.b", "!( token.a||token.b )", ""),
        ("input.x.kind == 'a'", "input.x.kind != 'a'", ""),
        ("token", "token", "deadlock"),
        ("token", "!(!token)", "deadlock"),
        ("token == 1", "!(token != 1)", "deadlock"),
        ("token == 1", "token != 2", "deadlock"),
        ("token.a && token.b", "!token.a && token.b", "deadlock"),
    ] {
        let edges = format!(
            "x -> f; f -> d; f -> g; d -> b [{first}]; d -> e [else]; g -> e [{second}]; \
             g -> c [else]; b -> j; c -> j; j -> e"
        );
        let nodes = "f: fork, d: decision, g: decision, j: join, e: flow_final";
        assert_eq!(codes(&diagram("b c", nodes, &edges)), expected, "{first}, {second}");
    }
    let nothing_else = "x -> d; d -> a [token]; d -> b [!token]; d -> c [else]";
    assert_eq!(codes(&diagram("a b c", "d: decision", nothing_else)), "dead_action");
}

#[test]
fn decisions_between_opposites_leave_room_for_guards_that_must_agree() {
    let mut nodes = "f: fork, d: decision, g: decision, j: join, e: flow_final".to_owned();
    let mut edges = "x -> f; f -> d; f -> g; d -> b [token.z]; d -> e [else]; g -> c [token.z]; \
                     g -> e [else]; b -> j; c -> j; j -> e"
        .to_owned();
    for i in 0..20 {
        nodes += &format!(", d{i}: decision");
        edges += &format!("; f -> d{i}; d{i} -> e [token.a{i}]; d{i} -> e [!token.a{i}]");
    }
    assert_eq!(codes(&diagram("b c", &nodes, &edges)), "");
}

#[test]
fn a_fork_fifty_wide_is_explored_whole() {
    let (mut nodes, mut edges, mut members) = (String::new(), String::new(), String::new());
    for i in 0..50 {
        nodes +=
            &format!("m{i}: merge, a{i}: {{ task: t }}, d{i}: decision, b{i}: noop, n{i}: merge, ");
        edges += &format!(
            "f -> m{i}; m{i} -> a{i}; a{i}.v -> d{i}; d{i} -> m{i} [token == 0]; \
             d{i} -> b{i} [token == 1]; d{i} -> n{i} [else]; b{i} -> n{i}; n{i} -> j; "
        );
        members += &format!("a{i}, b{i}, ");
    }
    nodes += "f: fork, j: join, e: final";
    edges += "x -> f; j -> e";
    assert_eq!(codes(&diagram("", &nodes, &edges)), "");

    let in_region = main_activity(
        &format!("inputs: [x], regions: {{ r: [{members} stop] }}"),
        &format!("{nodes}, stop: {{ accept: stop }}, undo: noop"),
        &format!("{edges}; stop -> undo !r; undo -> e"),
    );
    assert_eq!(codes(&in_region), "");

    let skipping = edges.replace("d31 -> n31", "d31 -> out");
    assert_eq!(codes(&diagram("", &format!("{nodes}, out: flow_final"), &skipping)), "deadlock");
}

#[test]
fn an_interruption_that_strands_a_join_is_found() {
    let source = main_activity(
        "inputs: [x], regions: { r: [a, late] }",
        "f: fork, a: { task: t }, b: { task: t }, late: { wait: 1h }, j: join, e: final, out: flow_final",
        "x -> f; f -> a; f -> b; a -> j; b -> j; j -> e; late -> out !r",
    );
    let [deadlock] = &hangs(&source)[..] else { panic!("{:?}", hangs(&source)) };
    assert!(deadlock.message.contains("at `b`, 1 token waiting at the join `j`"), "{deadlock}");
    assert_eq!(codes(&source.replace("out: flow_final", "out: final")), "");
}

#[test]
fn an_endless_loop_in_a_region_hides_none_of_its_interruptions() {
    let source = std::fs::read_to_string(crate::support::project_path("examples/approval.yaml"));
    assert_eq!(hangs(&source.unwrap()), []);
}

#[test]
fn a_call_yields_the_outputs_that_its_activity_can_fill() {
    let callee = activity(
        "Sort",
        "inputs: [x], outputs: { l: { optional: true }, r: { optional: true } }",
        "d: decision",
        "x -> d; d -> l [token]; d -> r [else]",
    );
    let caller = |meeting: &str| {
        let nodes = format!("c: {{ call: Sort }}, m: {meeting}, e: final");
        diagram("", &nodes, "x -> c.x; c.l -> m; c.r -> m; m -> e") + &callee
    };
    assert_eq!((codes(&caller("merge")), codes(&caller("join"))), ("".into(), "deadlock".into()));
}

/// It is stuck unless `Sub` fills `o`.
fn needing_o(call: &str) -> String {
    diagram("b", &format!("c: {{ {call} }}, e: final"), "x -> c.x; c.o -> b.v; c -> b; b -> e")
}

#[test]
fn a_final_that_races_an_output_can_leave_it_empty() {
    let nodes = "f: fork, a: { task: t }, b: { task: t }, c: { task: t }, e: final";
    for output in ["[o]", "{ o: { optional: true } }"] {
        for start in ["f -> a; f -> b", "f -> b; f -> a"] {
            for (end, expected) in [("b -> c", "deadlock"), ("b -> c; a -> c", "")] {
                let edges = format!("x -> f; {start}; a.v -> o; {end}; c -> e");
                let sub =
                    activity("Sub", &format!("inputs: [x], outputs: {output}"), nodes, &edges);
                assert_eq!(codes(&(needing_o("call: Sub") + &sub)), expected, "{edges}");
            }
        }
    }
}

#[test]
fn outputs_that_a_final_waits_for_are_filled_in_one_order() {
    let each = |text: &str| (0..30).map(|i| text.replace('#', &i.to_string())).collect::<String>();
    let sub = activity(
        "Sub",
        &format!("outputs: [{}]", each("o#, ")),
        &(each("a#: { task: t }, ") + "j: join, e: final"),
        &(each("a#.v -> o#; a# -> j; ") + "j -> e"),
    );
    let caller = diagram("b", "c: { call: Sub }", &(each("c.o# -> b.v#; ") + "x -> c"));
    assert_eq!(hangs(&(caller + &sub)), []);
}

#[test]
fn a_call_with_each_fills_every_output() {
    let sub = activity(
        "Sub",
        "inputs: [x], outputs: { o: { optional: true } }",
        "d: decision, e: final",
        "x -> d; d -> o [token > 1]; d -> e [else]",
    );
    assert_eq!(codes(&(needing_o("call: Sub, each: x") + &sub)), "");
    assert_eq!(codes(&(needing_o("call: Sub") + &sub)), "deadlock");
}

#[test]
fn a_recursion_returns_what_its_base_case_does() {
    let source = |callee: &str, base: &str| {
        let parameters = "inputs: [x], outputs: { o: { optional: true } }";
        main_activity(
            parameters,
            &format!("d: decision, c: {{ call: {callee} }}, b: noop, e: flow_final"),
            &format!(
                "x -> d; d -> {base} [token == 0]; d -> c.x [else]; c.o -> b.v; c -> b; b.v -> o; b -> e"
            ),
        ) + &activity("Via", parameters, "c: { call: Main }", "x -> c.x; c.o -> o")
    };
    for callee in ["Main", "Via"] {
        assert_eq!(codes(&source(callee, "e")), "dead_action deadlock");
        assert_eq!(codes(&source(callee, "o")), "");
    }
}

#[test]
fn guards_without_an_else_agree_with_what_is_known() {
    let nodes = "d: decision, g: decision, f: fork, m: merge, j: join, e: flow_final";
    let (with, without) = ("g -> j [input.x]", "g -> e [!input.x]");
    for (first, second) in [(with, without), (without, with)] {
        let edges = format!(
            "x -> d; d -> f [input.x]; d -> m [else]; f -> a; f -> m; m -> b; b -> g; \
             {first}; {second}; a -> j; j -> e"
        );
        assert_eq!(hangs(&diagram("a b", nodes, &edges)), [], "{edges}");
    }
    let edges = "x -> d; d -> m [input.x == 1]; d -> m [input.x == 2]; d -> m [else]; m -> g; \
                 g -> a [input.x == 1]; g -> b [input.x == 2]";
    assert_eq!(codes(&diagram("a b", "d: decision, m: merge, g: decision", edges)), "deadlock");
}

#[test]
fn a_guard_that_never_holds_covers_no_case() {
    for (expected, edges) in [
        ("dead_action deadlock", "x -> a; a.v -> d; d -> e [token]; d -> b [false]"),
        ("dead_action deadlock", "x -> a; a.v -> d; d -> b [false]; d -> e [token]"),
        ("dead_action", "x -> a; a.v -> d; d -> e [token]; d -> e [!token]; d -> b [false]"),
        // A control token is null.
        ("dead_action deadlock", "x -> a; a -> d; d -> b [token == 1]; d -> e [token == 2]"),
        ("", "x -> a; a -> d; d -> b [token == null]; d -> e [token == 2]"),
        ("", "x -> a; a.v -> d; d -> b [token == 1]; d -> e [token == 2]"),
    ] {
        assert_eq!(codes(&diagram("a b", "d: decision, e: final", edges)), expected, "{edges}");
    }
    let through_a_choice = "x -> q; q -> d [go]; d -> a [token == 1]; d -> b [token == 2]";
    assert_eq!(codes(&diagram("a b", "q: { choice: Go? }, d: decision", through_a_choice)), "");
}

#[test]
fn past_its_budget_it_says_not_proven() {
    let branches = 0..24;
    let nodes: String = branches.clone().map(|i| format!("a{i}: noop, ")).collect();
    let edges: String = branches.map(|i| format!("f -> a{i} [token > {i}]; a{i} -> j; ")).collect();
    let source = diagram(
        "z",
        &(nodes + "f: fork, j: join, e: final"),
        &(edges + "x -> f; f -> z; z -> e; j -> e"),
    );
    let [warning] = &hangs(&source)[..] else { panic!("{:?}", hangs(&source)) };
    assert!(warning.code == "not_proven" && warning.message.contains("not proven"), "{warning}");
}
