//! A snapshot that decodes, but that no run could have left, is refused.

use advm_model::plan::{NodeId, Plan, compile_text};
use advm_protocol::{Value, Values, codec};

use crate::{
    expansion::Expansion,
    signals::{SignalKey, SignalQueues},
    snapshot::{SavedNode, Snapshot},
    solo::Solo,
    token::Token,
};

/// It rests with an expansion, an open choice, a token on a pin and a value in a store.
const MODEL: &str = "
activities:
  Main:
    inputs: [list, question, value, early]
    nodes:
      work: { task: work, each: item }
      ask: { choice: Which? }
      latest: datastore
      last: { task: last }
      refused: final
    edges:
      - list -> work.item
      - question -> ask
      - value -> latest
      - latest -> last.value
      - early -> last.early
      - ask -> last.answered [yes]
      - ask -> refused [no]
";

struct Saved<'a> {
    plan: &'a Plan,
    snapshot: Snapshot,
}

impl<'a> Saved<'a> {
    fn new(plan: &'a Plan) -> Self {
        let inputs = Values::parse(r#"{"list": [1, 2], "question": 1, "value": 1, "early": 1}"#);
        let mut instance = Solo::new(plan, inputs.unwrap(), None);
        instance.settle(plan, &mut 100);
        Self { plan, snapshot: codec::decode(&instance.save().unwrap()).unwrap() }
    }

    fn id(&self, name: &str) -> NodeId {
        self.plan.nodes.iter().position(|node| &*node.name == name).unwrap()
    }

    fn node(&mut self, name: &str) -> &mut SavedNode {
        let id = self.id(name);
        self.snapshot.nodes.iter_mut().find(|node| node.id == id).unwrap()
    }

    fn expansion(&mut self) -> &mut Expansion {
        self.node("work").executions.expansion.as_mut().unwrap()
    }

    fn token(&mut self) -> &mut Token {
        &mut self.node("last").inputs[0].1[0]
    }

    fn restore(&self) -> Option<Solo> {
        Solo::load(self.plan, &codec::encode(&self.snapshot).unwrap())
    }
}

type Damage = fn(&mut Saved<'_>);

const DAMAGES: &[(&str, Damage)] = &[
    ("the last tick", |it| it.snapshot.activity.state.tick = u64::MAX),
    ("the last serial of a token", |it| it.node("last").offered = u64::MAX),
    ("a count of no unread values", |it| _ = it.node("last").unread.insert(0, 0)),
    ("a token from the future", |it| it.token().id.age = 1 << 60),
    ("a token on a pin that reads a store", |it| {
        let pins = &it.plan.nodes[it.id("last")].inputs;
        it.node("last").inputs[0].0 = pins.iter().position(|pin| pin.store.is_some()).unwrap();
    }),
    ("a value in an unknown store", |it| {
        let token = it.token().clone();
        it.snapshot.activity.stores.insert(1000, token);
    }),
    ("a token for an unknown output", |it| {
        let token = it.token().clone();
        it.snapshot.activity.results.push((1000, token));
    }),
    ("a node twice", |it| {
        let id = it.id("last");
        it.snapshot.nodes.push(SavedNode { id, ..SavedNode::default() });
    }),
    ("a choice without its token", |it| {
        it.node("ask").executions.open.values_mut().for_each(|open| open.tokens.clear());
    }),
    ("an execution under another's serial", |it| {
        it.node("ask").executions.open.values_mut().for_each(|open| open.id.serial += 1);
    }),
    ("an expansion without `each`", |it| {
        it.node("ask").executions.expansion = Some(it.expansion().clone().into());
    }),
    ("an expansion that is its own element", |it| it.expansion().whole.element = Some(0)),
    ("an expansion longer than its list", |it| it.expansion().length = 1 << 30),
    ("more results than elements", |it| it.expansion().finished = usize::MAX),
    ("results larger than any memory", |it| it.expansion().result_bytes = usize::MAX),
];

#[test]
fn a_snapshot_that_no_run_could_have_left_is_refused() {
    let program = compile_text(MODEL).unwrap();
    assert!(Saved::new(&program[0]).restore().is_some());
    let mut restored = Vec::new();
    for (name, damage) in DAMAGES {
        let mut saved = Saved::new(&program[0]);
        damage(&mut saved);
        restored.extend(saved.restore().map(|_| *name));
    }
    assert_eq!(restored, [""; 0]);
}

#[test]
fn waiting_signals_are_counted_anew() {
    let program =
        compile_text("activities: { Main: { nodes: { hear: { accept: go } } } }").unwrap();
    let plan = &program[0];
    let mut saved = Saved::new(plan);
    // Bincode writes these tuples as it does `SignalQueues`: one signal waits, and the sums are 0.
    let waiting = [("go", vec![(1_u64, Value::NULL, None::<SignalKey>)])].to_vec();
    let queues = codec::encode(&(waiting, 0_usize, 0_usize, Vec::<SignalKey>::new())).unwrap();
    saved.snapshot.signals = codec::decode::<SignalQueues>(&queues).unwrap();

    let mut instance = saved.restore().unwrap();
    instance.settle(plan, &mut 100);
    assert!(instance.activity.signals().is_at_most_half_full());
}
