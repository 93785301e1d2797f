//! What a host relies on: bounded turns, completions stored apart, and back-pressure on signals.

use std::collections::BTreeMap;

use advm_model::plan::{Plan, Program, compile_text};
use advm_protocol::{EventKind, Fault, Status, Value, Values, codec};
use fastrand::Rng;
use serde_json::{Value as Json, json};

use crate::{
    activity::Activity,
    effect::{Effect, Work},
    element::Element,
    execution::{Completion, ExecutionId, WaitingCompletion},
    large_value::HoldsLargeValues,
    message::Message,
    migrate::migration::migrate,
    node::Node,
    pull::engine::PullEngine,
    push::PushEngine,
    restore::restore,
    rounds::Progress,
    send_window::SendWindow,
    signals::{Admission, SignalKey},
    snapshot::Snapshot,
    turn_context::TurnContext,
};

const SLICE: u64 = 20_000_000;

/// One instance, whose messages arrive in an order drawn from `seeded RNG`.
struct Host {
    program: Program,
    inputs: Values,
    activity: Activity,
    turn: TurnContext,
    nodes: BTreeMap<usize, Node>,
    pull_engines: BTreeMap<usize, PullEngine>,
    rng: Rng,
    events: Vec<EventKind>,
    effects: Vec<Effect>,
    /// The most work between two calls of `advance`.
    longest_slice: u64,
}

impl Host {
    fn new(activity: Json, inputs: Json) -> Self {
        let program = compile(activity);
        let inputs = Values::from_fields(inputs).unwrap();
        let mut turn = TurnContext::new(None, true);
        Self {
            activity: Activity::new(&program[0], inputs.clone(), 0, &mut turn),
            program,
            inputs,
            turn,
            nodes: BTreeMap::new(),
            pull_engines: BTreeMap::new(),
            rng: Rng::with_seed(0),
            events: Vec::new(),
            effects: Vec::new(),
            longest_slice: 0,
        }
    }

    fn plan(&self) -> &Plan {
        &self.program[0]
    }

    /// One call of `advance`, and the messages that follow from it.
    fn advance(&mut self) -> Progress {
        let plan = &self.program[0];
        let turn = &mut self.turn;
        let progress = self.activity.advance(plan, turn, &mut u64::MAX.clone());
        while !turn.messages.is_empty() {
            match turn.messages.swap_remove(self.rng.usize(..turn.messages.len())) {
                Message::Node(id, message) => {
                    let node = self.nodes.entry(id).or_insert_with(|| Node::new(plan, id));
                    node.handle(plan, message, turn);
                }
                Message::Push(id, token) => PushEngine::new(plan, id).handle(plan, token, turn),
                Message::Pull(id, message) => {
                    let new = || PullEngine::new(plan, id);
                    self.pull_engines.entry(id).or_insert_with(new).handle(plan, message, turn);
                }
            }
        }
        self.longest_slice = self.longest_slice.max(turn.take_work());
        if progress == Progress::TurnOver {
            self.events.extend(turn.take_events());
            self.effects.extend(turn.take_effects().0);
        }
        progress
    }

    fn settle(&mut self) {
        while self.advance() != Progress::Idle {}
    }

    fn snapshot(&self) -> Snapshot {
        self.activity.snapshot(&self.turn, self.nodes.values().filter_map(Node::save).collect())
    }

    fn restore(&mut self, snapshot: &Snapshot) {
        let snapshot = codec::decode(&codec::encode(snapshot).unwrap()).unwrap();
        let mut turn = TurnContext::new(None, true);
        turn.send_window = self.turn.send_window.take();
        let restored = restore(self.plan(), snapshot, self.inputs.clone(), &mut turn).unwrap();
        self.turn = turn;
        self.activity = restored.activity;
        self.nodes = restored.nodes;
        self.pull_engines = restored.pull_engines;
    }

    fn output(&self, name: &str) -> Json {
        self.activity.outputs(self.plan()).get(name).unwrap().as_json().clone()
    }

    fn confirmed(&self) -> Vec<ExecutionId> {
        let is_confirmed =
            |it: &&Effect| matches!(it.work, Work::Signal { is_confirmed: true, .. });
        self.effects.iter().filter(is_confirmed).map(|effect| effect.execution).collect()
    }

    fn signal(&mut self, name: &str, number: usize) -> Admission {
        self.activity.receive_signal(name.into(), Value::NULL, key(number), None, &mut self.turn)
    }

    fn signal_past_limit(&mut self, name: &str, number: usize) -> Admission {
        let turn = &mut self.turn;
        self.activity.receive_signal_past_limit(name.into(), Value::NULL, key(number), None, turn)
    }
}

fn compile(activity: Json) -> Program {
    compile_text(&json!({ "activities": { "Main": activity } }).to_string()).unwrap()
}

/// An expression that gives 0, after about 5 ms of work by the meter if `l` has 2,000 items. A search
/// pays for its worst case, so it really takes much less.
fn costly() -> String {
    format!("(input.l.exists(a, '{}'.contains('y')) ? 1 : 0)", "x".repeat(2500))
}

fn key(number: usize) -> SignalKey {
    SignalKey::of(&[&number.to_string()])
}

fn numbers(count: usize) -> Json {
    (0..count).collect()
}

fn done() -> Completion {
    Completion::Done(Values::default())
}

#[test]
fn completions_that_are_stored_apart_make_the_same_snapshot() {
    let activity = json!({ "inputs": ["l"], "outputs": ["r"], "edges": ["l -> t.x", "t.y -> r"],
        "nodes": { "t": { "task": "t", "each": "x", "concurrency": 3 } } });
    let mut host = Host::new(activity, json!({ "l": numbers(3) }));
    host.settle();
    host.activity.set_paused(true);
    let large = Values::from_fields(json!({ "y": "y".repeat(5000) })).unwrap();
    for effect in &host.effects {
        host.activity.receive(effect.execution, Completion::Done(large.clone()));
    }
    let mut waiting: Vec<WaitingCompletion> = host.activity.waiting_completions().clone().into();
    assert!(waiting.len() == 3 && waiting.is_sorted_by(|a, b| a.0 < b.0));

    let mut apart = host.snapshot();
    apart.activity = host.activity.save_without_completions(&host.turn);
    assert!(codec::encode(&apart).unwrap().len() < 1000);
    apart.prepend_completions(waiting[2..].to_vec());
    apart.prepend_completions(waiting[..2].to_vec());
    assert!(codec::encode(&apart) == codec::encode(&host.snapshot()));

    let mut taken = Vec::new();
    waiting.visit(&mut |place| taken.extend(place.take_if_large()));
    assert_eq!(taken.len(), 3);
}

#[test]
fn a_loop_of_costly_steps_ends_its_turn_early() {
    let activity = json!({ "inputs": ["l", "n"], "outputs": ["r"],
        "nodes": { "a": { "eval": { "n": format!("n + 1 + {}", costly()) } }, "d": "decision" },
        "edges": ["n -> a.n", "a.n -> d", "d -> a.n [token < 40]", "d -> r [else]"] });
    let mut host = Host::new(activity, json!({ "l": numbers(2000), "n": 0 }));
    while host.advance() != Progress::TurnOver {}
    assert!(host.activity.has_yielded());
    let starts = host.events.iter().filter(|it| matches!(it, EventKind::ActionStarted { .. }));
    assert!((2..10).contains(&starts.count()));
    assert!(host.longest_slice > 1_000_000 && host.turn.take_work() == 0);
    host.settle();
    assert_eq!(host.output("r"), 40);
}

/// One round runs 30 elements of `each` and 30 executions of `many`, whose tokens meet a costly
/// guard. The length of `l` changes what they cost, and nothing else.
fn wide_round(length: usize) -> Host {
    let mut edges = vec![
        "items -> each.x".to_owned(),
        "each.y -> list".to_owned(),
        "seed -> copies".to_owned(),
        format!("many.y -> all [{} == 0]", costly()),
    ];
    edges.extend((0..30).map(|_| "copies -> many.x".to_owned()));
    let activity = json!({ "inputs": ["l", "items", "seed"], "vars": { "n": 0 }, "edges": edges,
        "outputs": { "list": {}, "all": { "many": true } },
        "nodes": {
            "copies": "fork",
            "each": { "eval": { "y": format!("x + {}", costly()) }, "each": "x", "concurrency": 30 },
            "many": { "eval": { "y": format!("vars.n + {}", costly()) }, "concurrency": 30,
                "set": { "n": "vars.n + 1" } } } });
    Host::new(activity, json!({ "l": numbers(length), "items": numbers(30), "seed": 0 }))
}

#[test]
fn a_costly_round_runs_in_slices_that_show_in_no_trace() {
    let mut cheap = wide_round(1);
    cheap.settle();
    assert_eq!(cheap.output("all"), numbers(30));
    for seed in 0..3 {
        let mut costly = wide_round(2000);
        costly.rng = Rng::with_seed(seed);
        costly.settle();
        assert!((SLICE..2 * SLICE).contains(&costly.longest_slice), "{}", costly.longest_slice);
        assert_eq!(costly.events, cheap.events);
        assert_eq!(costly.activity.status(), Status::Completed);
    }
}

#[test]
fn an_instance_can_be_terminated_between_two_slices() {
    let mut host = wide_round(2000);
    while host.longest_slice < SLICE {
        assert_eq!(host.advance(), Progress::Working);
    }
    host.activity.terminate();
    host.settle();
    assert_eq!(host.activity.status(), Status::Terminated);
    assert!(host.events.len() < 60, "{}", host.events.len());
}

fn sender(concurrency: usize) -> Json {
    json!({ "inputs": ["ids"], "outputs": ["r"], "edges": ["ids -> s.to", "s.to -> r"],
        "nodes": { "s": { "send": "ping", "each": "to", "concurrency": concurrency } } })
}

#[test]
fn without_a_window_no_signal_is_confirmed() {
    let mut host = Host::new(sender(1), json!({ "ids": vec!["other"; 600] }));
    host.settle();
    assert!(host.effects.len() == 600 && host.confirmed().is_empty());
}

#[test]
fn every_256th_signal_waits_for_the_host_even_across_a_restore_and_a_migration() {
    let ids = json!(vec!["other"; 600]);
    let mut host = Host::new(sender(1), json!({ "ids": ids }));
    host.turn.send_window = Some(SendWindow::default());
    host.settle();
    assert_eq!(host.effects.len(), 256);
    let execution = host.effects[255].execution;
    assert_eq!(host.confirmed(), [execution]);
    assert!(host.effects[255].launch.is_awaited() && host.effects[255].launch.detached);

    let mut twin = sender(1);
    twin["inputs"] = json!({ "unused": { "optional": true }, "ids": {} });
    let twin = compile(twin);
    let migrated = migrate(
        (&host.program, 0),
        (&twin, 0),
        &BTreeMap::new(),
        &Values::default(),
        host.snapshot(),
    );
    host.program = twin;
    host.restore(&migrated.unwrap().snapshot);
    host.settle();
    assert!(host.nodes[&host.turn.node_of(execution)].awaits(execution));

    host.activity.receive(execution, done());
    host.settle();
    assert_eq!(host.effects.len(), 512);
    host.activity.receive(host.confirmed()[1], done());
    host.settle();
    assert_eq!(host.output("r"), ids);
}

#[test]
fn the_same_signal_is_confirmed_in_whatever_order_senders_run() {
    let send = json!({ "send": "ping", "each": "to", "concurrency": 200 });
    let activity = json!({ "inputs": ["ids"], "nodes": { "f": "fork", "a": send, "b": send },
        "edges": ["ids -> f", "f -> a.to", "f -> b.to"] });
    let confirmed = |seed| {
        let mut host = Host::new(activity.clone(), json!({ "ids": vec!["other"; 200] }));
        host.rng = Rng::with_seed(seed);
        host.turn.send_window = Some(SendWindow::default());
        host.settle();
        host.confirmed()
    };
    let first = confirmed(0);
    assert!(first.len() == 1 && (1..8).all(|seed| confirmed(seed) == first));
}

#[test]
fn a_confirmed_signal_is_sent_once_when_a_later_element_faults() {
    let mut ids = vec![json!("other"); 256];
    ids.push(json!(7));
    let mut host = Host::new(sender(300), json!({ "ids": ids }));
    host.turn.send_window = Some(SendWindow::default());
    host.settle();
    assert_eq!(host.activity.status(), Status::Failed);
    assert!(host.effects.len() == 256 && host.confirmed().len() == 1);
    host.activity.receive(host.confirmed()[0], done());
    assert!(host.activity.retry(&host.program[0], &host.turn));
    host.settle();
    assert_eq!(host.effects.len(), 256);
    assert!(host.events.iter().all(|it| json!(it)["type"] != "action_cancelled"));
}

/// It cancelled the elements beside the faulty one, and noted their places in the list.
#[test]
fn a_list_that_an_earlier_release_halted_goes_on_after_a_retry() {
    let activity = json!({ "inputs": ["l"], "outputs": ["r"], "edges": ["l -> t.x", "t.x -> r"],
        "nodes": { "t": { "wait": "1s", "each": "x", "concurrency": 3 } } });
    let mut host = Host::new(activity, json!({ "l": numbers(4) }));
    host.settle();
    let faulty = host.effects[1].execution;
    let fault = Fault::new("broken", String::new(), "Main", Some("t"));
    host.activity.receive(faulty, Completion::Failed(fault.into()));
    host.settle();
    let mut snapshot = host.snapshot();
    let executions = &mut snapshot.nodes[0].executions;
    executions.open.retain(|_, it| it.faulted);
    executions.expansion.as_mut().unwrap().cancelled = [0, 2].into();
    host.restore(&snapshot);

    host.effects.clear();
    assert!(host.activity.retry(&host.program[0], &host.turn));
    host.settle();
    assert_eq!(host.effects[0].execution, faulty);
    while let Some(effect) = host.effects.pop() {
        host.activity.receive(effect.execution, done());
        host.settle();
    }
    assert_eq!(host.output("r"), numbers(4));
}

#[test]
fn signals_past_the_limit_wait_and_do_not_count_against_the_instances_own() {
    let activity = json!({ "outputs": ["r"], "edges": ["go -> own", "own -> back", "back.signal -> r"],
        "nodes": { "go": { "accept": "go" }, "own": { "send": "own" }, "back": { "accept": "own" } } });
    let mut host = Host::new(activity, json!({}));
    host.settle();
    for number in 0..1000 {
        assert_eq!(host.activity.has_room_for_signal("noise", &host.turn), number <= 500);
        assert_eq!(host.signal("noise", number), Admission::New);
    }
    assert_eq!(host.signal("noise", 1000), Admission::NoRoom);
    assert_eq!(host.signal_past_limit("noise", 1000), Admission::New);
    host.restore(&host.snapshot());
    assert_eq!(host.signal_past_limit("noise", 0), Admission::Repeated);
    assert_eq!(host.signal("noise", 1000), Admission::Repeated);

    assert!(host.activity.has_room_for_signal("go", &host.turn));
    assert_eq!(host.signal("go", 1001), Admission::New);
    assert!(!host.activity.has_room_for_signal("go", &host.turn));
    host.settle();
    assert_eq!(host.activity.status(), Status::Completed);
    assert_eq!(host.activity.signals().delivered_keys(), [key(1001)]);
}

#[test]
fn too_many_signals_to_itself_are_still_a_fault() {
    let activity = json!({ "inputs": ["l"], "edges": ["l -> s.signal"],
        "nodes": { "s": { "send": "own", "each": "signal" } } });
    let mut host = Host::new(activity, json!({ "l": numbers(1001) }));
    host.settle();
    assert_eq!(&*host.activity.fault().unwrap().code, "signal_limit");
}
