//! How long tasks and signals take, and who does the work.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use advm_model::{
    diagnostic::{Span, quoted_list},
    native::{Content, Definition, Text, Yaml},
    plan::{ANSWER_PIN, Action, Behavior, Plan, StableNode},
};
use advm_protocol::Value;

use super::{
    answers::Answers,
    names::Names,
    values::{Fields, Reader, text},
};
use crate::simulate::{
    distribution::{Distribution, Weighted},
    scenario::{NodeRef, Pool, Profile},
};

const MAX_WORKERS: u64 = 1_000_000;
const ASSUMED_DURATION: Distribution = Distribution::Exponential { mean: 60.0 };

pub(super) struct ProfileReader<'a, 'f> {
    pub reader: &'a mut Reader<'f>,
    pub program: &'a [Plan],
    /// The activities that can run.
    pub used: &'a [usize],
    pub pools: Vec<Pool>,
    pub profiles: BTreeMap<NodeRef, Profile>,
}

impl<'a> ProfileReader<'a, '_> {
    pub fn read(&mut self, fields: &Fields<'_>, definition: &Definition, answers: &Answers) {
        let named_pools = self.reader.entries(fields.get("workers"));
        for (name, count) in named_pools {
            let workers = self.reader.count(count, 1, MAX_WORKERS).unwrap_or(1);
            self.pools.push(Pool { name: name.text.clone(), workers });
        }
        let default = fields.get("default_duration").and_then(|it| self.reader.length(it));
        let mut timed = self.read_tasks(fields.get("tasks"), default);
        timed.extend(self.read_signals(fields.get("signals"), default));
        self.fill_in(definition, answers, default);

        for (pool, (name, _)) in named_pools.iter().enumerate() {
            if self.profiles.values().all(|profile| profile.pool != Some(pool)) {
                let help = "name it under a task's `workers`, or call it like a lane or a task";
                self.reader.0.warn(
                    "idle_workers",
                    name.span,
                    format!("no task goes to `{name}`"),
                    help,
                );
            }
        }
        let is_assumed = |(site, node, _): &(NodeRef, &StableNode, _)| {
            default.is_none()
                && self.profiles.contains_key(site)
                && !timed.contains(site)
                && !node.is_choice()
        };
        let assumed: Vec<_> =
            self.actions().filter(is_assumed).map(|(_, node, _)| &node.name).collect();
        if !assumed.is_empty() {
            let message = format!("one minute on average is assumed for {}", quoted_list(assumed));
            let help = "give a scenario with their times under `tasks` and `signals`, or a `default_duration`";
            self.reader.0.warn("assumed_duration", Span::default(), message, help);
        }
    }

    fn actions(&self) -> impl Iterator<Item = (NodeRef, &'a StableNode, &'a Action)> + use<'a> {
        let program = self.program;
        self.used.iter().flat_map(move |&plan| {
            let nodes = program[plan].nodes.iter().enumerate();
            nodes.filter_map(move |(id, node)| Some(((plan, id), node, node.action()?)))
        })
    }

    /// Reads `tasks`. Returns the nodes for which it gives a duration.
    fn read_tasks(
        &mut self,
        yaml: Option<&Yaml>,
        default: Option<Distribution>,
    ) -> BTreeSet<NodeRef> {
        let mut names = Names::new();
        for (site, _, action) in self.actions() {
            if let Some(task) = action.task() {
                let others = [Some(task.name()), task.label(), task.question()];
                names.add(site, (task.activity(), task.node()), others.into_iter().flatten());
            }
        }
        let keys = ["duration", "workers", "failure", "outputs"];
        let mut timed = BTreeSet::new();
        for (name, given) in self.reader.entries(yaml) {
            let (fields, duration) = self.long_or_short(given, &keys);
            let field = |key| fields.as_ref()?.get(key);
            let pool = field("workers").and_then(|workers| self.pool(name, workers));
            let failure =
                field("failure").and_then(|it| self.reader.probability(it)).unwrap_or(0.0);
            for site in names.find("task", name, self.reader) {
                let Some(task) = self.program[site.0].task(site.1) else { continue };
                let pins: Vec<_> = task.outputs().map(|(pin, _)| pin).collect();
                let check = |pin: &str, value: &Value| task.check_output(pin, value);
                let outputs = self.reader.samples(field("outputs"), ("output", &pins), check);
                let usual = if task.question().is_some() {
                    Distribution::Fixed(0.0)
                } else {
                    default.unwrap_or(ASSUMED_DURATION)
                };
                timed.extend(duration.map(|_| site));
                let profile =
                    Profile { duration: duration.unwrap_or(usual), pool, failure, outputs };
                if self.profiles.insert(site, profile).is_some() {
                    let message = format!("`{name}` describes `{}` a second time", task.node());
                    self.reader.refuse::<()>(
                        name.span,
                        message,
                        "name each node once, as `Activity.node`",
                    );
                }
            }
        }
        timed
    }

    fn read_signals(
        &mut self,
        yaml: Option<&Yaml>,
        default: Option<Distribution>,
    ) -> BTreeSet<NodeRef> {
        let mut names = Names::new();
        for (site, node, action) in self.actions() {
            if let Some(signal) = action.accepts() {
                let others = [Some(&**signal), node.label.as_deref()].into_iter().flatten();
                names.add(site, (&self.program[site.0].name, &node.name), others);
            }
        }
        let mut timed = BTreeSet::new();
        for (name, given) in self.reader.entries(yaml) {
            let (fields, after) = self.long_or_short(given, &["after", "probability"]);
            let field = |key| fields.as_ref()?.get(key);
            let mut profile = Profile::with_duration(after.or(default).unwrap_or(ASSUMED_DURATION));
            profile.failure = 1.0
                - field("probability").and_then(|it| self.reader.probability(it)).unwrap_or(1.0);
            for site in names.find("signal", name, self.reader) {
                timed.extend((after.is_some() || profile.failure == 1.0).then_some(site));
                self.profiles.insert(site, profile.clone());
            }
        }
        timed
    }

    /// Reads either a map with `keys`, whose first key holds a duration, or that duration alone.
    fn long_or_short<'y>(
        &mut self,
        yaml: &'y Yaml,
        keys: &[&str],
    ) -> (Option<Fields<'y>>, Option<Distribution>) {
        let distributions = ["exponential", "uniform", "triangular", "lognormal"];
        match &*yaml.content {
            Content::Map(entries) if !matches!(&entries[..], [(key, _)] if distributions.contains(&&*key.text)) =>
            {
                let fields = self.reader.fields(yaml, keys);
                let length = fields.get(keys[0]).and_then(|it| self.reader.length(it));
                (Some(fields), length)
            }
            _ => (None, self.reader.length(yaml)),
        }
    }

    /// Reads a task's `workers`: a pool's name, or the size of a pool for this task alone.
    fn pool(&mut self, task: &Text, yaml: &Yaml) -> Option<usize> {
        let name = Text::new(text(yaml), yaml.span);
        if let Some(pool) = self.pools.iter().position(|pool| pool.name == name.text) {
            return Some(pool);
        }
        if name.text.starts_with(char::is_alphabetic) {
            return self.reader.unknown(
                "pool under `workers` named",
                &name,
                self.pools.iter().map(|it| &*it.name),
            );
        }
        let workers = self.reader.count(yaml, 1, MAX_WORKERS)?;
        self.pools.push(Pool { name: task.text.clone(), workers });
        Some(self.pools.len() - 1)
    }

    fn fill_in(
        &mut self,
        definition: &Definition,
        answers: &Answers,
        default: Option<Distribution>,
    ) {
        let declared = self.used.iter().flat_map(|&plan| {
            definition.activities[plan]
                .nodes
                .iter()
                .map(move |node| ((plan, &*node.name.text), node))
        });
        let declared: HashMap<_, _> = declared.collect();
        let sent = self.actions().filter_map(|((plan, _), _, action)| match &action.behavior {
            Behavior::Send { signal } => Some((plan, signal)),
            _ => None,
        });
        let sent: BTreeSet<_> = sent.collect();
        for (site, node, action) in self.actions() {
            let usual = match &action.behavior {
                Behavior::Choice(_) => Distribution::Fixed(0.0),
                Behavior::Task(_) => default.unwrap_or(ASSUMED_DURATION),
                Behavior::Accept { signal, .. } if !sent.contains(&(site.0, signal)) => {
                    default.unwrap_or(ASSUMED_DURATION)
                }
                _ => continue,
            };
            let profile =
                self.profiles.entry(site).or_insert_with(|| Profile::with_duration(usual));
            let Some(task) = action.task() else { continue };
            // A choice that takes no time needs no worker.
            if !node.is_choice() || !matches!(profile.duration, Distribution::Fixed(0.0)) {
                let lane =
                    declared.get(&(site.0, &*node.name)).and_then(|node| node.lane.as_deref());
                let pool_called = |name| self.pools.iter().position(|pool| pool.name == name);
                profile.pool = profile
                    .pool
                    .or_else(|| pool_called(task.name()))
                    .or_else(|| pool_called(lane?));
            }
            if node.is_choice() && profile.outputs.0.is_empty() {
                let options = task.options().iter().map(|it| serde_json::Value::from(&**it));
                let even =
                    || Weighted::new(options.filter_map(|it| Some((it.try_into().ok()?, 1.0))));
                let weighted = answers.get(&(site.0, node.name.to_string())).cloned().or_else(even);
                profile.outputs.0.extend(weighted.map(|weighted| (ANSWER_PIN.into(), weighted)));
            }
        }
    }
}
