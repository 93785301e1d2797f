//! Random models, nested from blocks that each take a number and give one, or a fault. What a block
//! gives is worked out here by plain arithmetic, which shares no code with the engine.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;

enum Block {
    Mix(i64),
    /// Faults on multiples of three.
    Risk,
    Buffer,
    Sequence(Box<[Block; 2]>),
    Parallel(Box<[Block; 2]>),
    /// Keeps the number in a variable meanwhile, and lets a guard read it.
    Variable(Box<Block>),
    Store(Box<Block>),
    /// Sends its number, does the block, and only then accepts the signal.
    Signal(Box<Block>),
    /// Calls the block for up to three numbers.
    Each(Box<Block>, usize),
    Catch(Box<Block>),
    /// The block interrupts a region in which other things wait.
    Interrupt(Box<Block>),
    /// A signal, sent for even numbers, races a timer of no length.
    Race,
}

impl Block {
    fn random(rng: &mut Rng, depth: usize) -> Self {
        let kind = rng.u8(if depth == 0 { 0..4 } else { 4..13 });
        let (factor, concurrency) = (rng.i64(0..97), rng.usize(1..=3));
        let mut inner = || {
            let depth = rng.usize(depth / 2..depth);
            Self::random(rng, depth)
        };
        match kind {
            0 => Self::Mix(factor),
            1 => Self::Risk,
            2 => Self::Buffer,
            3 => Self::Race,
            4 | 5 => Self::Sequence([inner(), inner()].into()),
            6 => Self::Parallel([inner(), inner()].into()),
            7 => Self::Variable(inner().into()),
            8 => Self::Store(inner().into()),
            9 => Self::Signal(inner().into()),
            10 => Self::Each(inner().into(), concurrency),
            11 => Self::Catch(inner().into()),
            _ => Self::Interrupt(inner().into()),
        }
    }

    /// `None` is a fault.
    fn apply(&self, x: i64) -> Option<i64> {
        let y = match self {
            Self::Mix(k) => x * 3 + k,
            Self::Risk => 96_i64.checked_div(x % 3)?,
            Self::Buffer => x,
            Self::Race => {
                if x % 2 == 0 {
                    x + 1
                } else {
                    7
                }
            }
            Self::Sequence(blocks) => blocks[1].apply(blocks[0].apply(x)?)?,
            Self::Parallel(blocks) => blocks[0].apply(x)? + 2 * blocks[1].apply(x)?,
            Self::Variable(block) => block.apply(x)? + if x % 2 == 0 { x } else { 1 },
            Self::Store(block) | Self::Signal(block) => block.apply(x)? + 2 * x,
            Self::Each(block, _) => (0..x % 4)
                .map(|at| Some(block.apply((x + at) % 97)? * (at + 1)))
                .sum::<Option<_>>()?,
            Self::Catch(block) => block.apply(x).unwrap_or(50),
            Self::Interrupt(block) => block.apply(x)?,
        };
        Some(y % 97)
    }
}

/// Writes one activity from `x` to `y`, and adds those that it calls.
#[derive(Default)]
struct Writer {
    nodes: Vec<(String, Json)>,
    edges: Vec<Json>,
    vars: BTreeMap<String, i64>,
    regions: BTreeMap<String, Vec<String>>,
    activities: Vec<Json>,
}

impl Writer {
    fn activity(block: &Block, activities: &mut Vec<Json>) -> String {
        let mut writer = Self { activities: std::mem::take(activities), ..Self::default() };
        let end = writer.block(block, "x");
        writer.edge(&end, "y");
        let Self { nodes, edges, vars, regions, .. } = writer;
        *activities = writer.activities;
        // `many`, so that a token or an execution that is left over keeps it from completing.
        let outputs = json!({ "y": { "many": true } });
        let nodes = Json::from_iter(nodes);
        activities.push(json!({ "inputs": ["x"], "outputs": outputs, "vars": vars, "nodes": nodes, "regions": regions, "edges": edges }));
        format!("A{}", activities.len() - 1)
    }

    /// Returns where its number comes out.
    fn block(&mut self, block: &Block, from: &str) -> String {
        match block {
            Block::Mix(k) => self.compute(&format!("x * 3 + {k}"), &[from]),
            Block::Risk => self.compute("96 / (x % 3)", &[from]),
            Block::Buffer => self.after(from, json!("buffer")),
            Block::Race => self.race(from),
            Block::Sequence(blocks) => {
                let middle = self.block(&blocks[0], from);
                self.block(&blocks[1], &middle)
            }
            Block::Parallel(blocks) => {
                let (fork, join) = (self.after(from, json!("fork")), self.node(json!("join")));
                for block in blocks.iter() {
                    let end = self.block(block, &fork);
                    self.edge(&end, &join);
                }
                self.compute("x[0] + 2 * x[1]", &[&join])
            }
            Block::Variable(block) => {
                let name = format!("v{}", self.vars.len());
                self.vars.insert(name.clone(), -1);
                let set = self.action(from, json!({ "noop": null, "set": { &name: "x" } }));
                let end = self.block(block, &format!("{set}.x"));
                let (decision, merge) =
                    (self.after(&end, json!("decision")), self.node(json!("merge")));
                for (guard, added) in [
                    (format!("vars.{name} % 2 == 0"), format!("vars.{name}")),
                    ("else".into(), "1".into()),
                ] {
                    let sum = self.compute(&format!("x + {added}"), &[&decision]);
                    self.edges.last_mut().unwrap()["guard"] = guard.into();
                    self.edge(&sum, &merge);
                }
                merge
            }
            Block::Store(block) => {
                let fork = self.after(from, json!("fork"));
                let (store, end) =
                    (self.after(&fork, json!("datastore")), self.block(block, &fork));
                self.compute("x + 2 * z", &[&end, &store])
            }
            Block::Signal(block) => {
                let (fork, name) =
                    (self.after(from, json!("fork")), format!("s{}", self.nodes.len()));
                let send = self.node(json!({ "send": name }));
                self.edge(&fork, &format!("{send}.signal"));
                let end = self.block(block, &fork);
                let accept = self.action(&end, json!({ "accept": name }));
                self.compute("x + 2 * z", &[&format!("{accept}.x"), &format!("{accept}.signal")])
            }
            Block::Each(block, concurrency) => {
                let list = self.action(from, json!({ "eval": { "y": "[0, 1, 2].filter(at, at < x % 4).map(at, (x + at) % 97)" } }));
                let callee = Self::activity(block, &mut self.activities);
                let call = self.action(
                    &format!("{list}.y"),
                    json!({ "call": callee, "each": "x", "concurrency": concurrency }),
                );
                let terms =
                    [0, 1, 2].map(|at| format!("(size(x) > {at} ? x[{at}][0] * {} : 0)", at + 1));
                self.compute(&terms.join(" + "), &[&format!("{call}.y")])
            }
            Block::Catch(block) => {
                let callee = Self::activity(block, &mut self.activities);
                let (call, merge) =
                    (self.action(from, json!({ "call": callee })), self.node(json!("merge")));
                for (pin, value) in [("y", "x[0]"), ("error", "x.code == 'eval_error' ? 50 : -1")] {
                    let end = self.compute(value, &[&format!("{call}.{pin}")]);
                    self.edge(&end, &merge);
                }
                merge
            }
            Block::Interrupt(block) => {
                let first = self.nodes.len();
                let fork = self.after(from, json!("fork"));
                let (wait, join) =
                    (self.after(&fork, json!({ "wait": "1h" })), self.after(&fork, json!("join")));
                self.edge(&wait, &join);
                self.node(json!({ "accept": "never" }));
                let end = self.block(block, &fork);
                let end = self.compute("x", &[&end]);
                self.interrupt(first, &[end])
            }
        }
    }

    fn race(&mut self, from: &str) -> String {
        let (fork, name) = (self.after(from, json!("fork")), format!("s{}", self.nodes.len()));
        let send = self.node(json!({ "send": name }));
        self.edges.push(
            json!({ "from": fork, "to": format!("{send}.signal"), "guard": "token % 2 == 0" }),
        );
        let first = self.nodes.len();
        let (wait, accept) = (
            self.after(&fork, json!({ "wait": "0s" })),
            self.after(&fork, json!({ "accept": name })),
        );
        let winner = self.interrupt(first, &[wait, format!("{accept}.signal")]);
        self.compute("x == null ? 7 : x + 1", &[&winner])
    }

    /// Makes a region of the nodes from `first` on, which `ends` interrupt.
    fn interrupt(&mut self, first: usize, ends: &[String]) -> String {
        let region = format!("r{}", self.regions.len());
        let members = self.nodes[first..].iter().map(|(name, _)| name.clone());
        self.regions.insert(region.clone(), members.collect());
        let merge = self.node(json!("merge"));
        self.edges.extend(
            ends.iter().map(|end| json!({ "from": end, "to": merge, "interrupts": region })),
        );
        merge
    }

    /// From the pins `x` and `z`.
    fn compute(&mut self, value: &str, from: &[&str]) -> String {
        let action = self.node(json!({ "eval": { "y": format!("({value}) % 97") } }));
        from.iter()
            .zip(["x", "z"])
            .for_each(|(from, pin)| self.edge(from, &format!("{action}.{pin}")));
        format!("{action}.y")
    }

    fn action(&mut self, from: &str, kind: Json) -> String {
        let action = self.node(kind);
        self.edge(from, &format!("{action}.x"));
        action
    }

    fn after(&mut self, from: &str, kind: Json) -> String {
        let node = self.node(kind);
        self.edge(from, &node);
        node
    }

    fn node(&mut self, kind: Json) -> String {
        let name = format!("n{:03}", self.nodes.len());
        self.nodes.push((name.clone(), kind));
        name
    }

    fn edge(&mut self, from: &str, to: &str) {
        self.edges.push(json!({ "from": from, "to": to }));
    }
}

#[tokio::test]
async fn generated_models_give_what_arithmetic_gives_also_when_restored_after_every_turn() {
    let folder = TempDir::new().unwrap();
    for (builder, seeds) in [(Engine::builder(), 0..250), (forgetful(&folder), 250..330)] {
        let bench = Bench::new(builder, &main_activity("", "", "")).await;
        let mut seen = BTreeMap::<String, usize>::new();
        for seed in seeds {
            let block = Block::Catch(Block::random(&mut Rng::with_seed(seed), 4).into());
            let mut activities = Vec::new();
            let main = Writer::activity(&block, &mut activities);
            let named =
                activities.into_iter().enumerate().map(|(index, body)| (format!("A{index}"), body));
            let source = json!({ "activities": Json::from_iter(named) }).to_string();
            bench.engine.deploy(&model(&source)).await.unwrap();
            let x = seed as i64 % 97;
            let instance = bench.engine.start(&main, json!({ "x": x })).await.unwrap();
            let outcome = patiently(instance.wait()).await.unwrap();
            assert_eq!(
                json!(outcome),
                json!({ "status": "completed", "outputs": { "y": [block.apply(x)] } }),
                "seed {seed}\n{source}"
            );
            let events = bench.take_events();
            assert_each_start_has_one_end(&events);
            for event in events {
                *seen.entry(json!(event.kind)["type"].as_str().unwrap().to_owned()).or_default() +=
                    1;
            }
        }
        // No timer is left behind.
        patiently(bench.engine.idle()).await;
        for kind in [
            "action_failed",
            "action_cancelled",
            "expansion_started",
            "region_interrupted",
            "signal_received",
            "variables_set",
        ] {
            assert!(
                seen.get(kind).is_some_and(|count| *count >= 10),
                "too little of {kind}: {seen:?}"
            );
        }
    }
}
