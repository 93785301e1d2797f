//! How long tasks and signals take, and who does the work.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use advm_protocol::Value;

use super::{
    answers::Answers,
    names::Names,
    values::{Fields, Reader, text},
};
use crate::simulate::{
    chance::{Length, Lottery},
    scenario::{Habit, Pool, Site},
};
use advm_model::{
    diagnostic::{Span, quoted_list},
    native::{Content, Definition, Text, Yaml},
    plan::{ANSWER_PIN, Action, Behavior, Plan, StableNode},
};

const MAX_WORKERS: u64 = 1_000_000;
const ASSUMED: Length = Length::Exponential { mean: 60.0 };

pub(super) struct Habits<'a, 'f> {
    pub reader: &'a mut Reader<'f>,
    pub program: &'a [Plan],
    /// The activities that can run.
    pub used: &'a [usize],
    pub pools: Vec<Pool>,
    pub habits: BTreeMap<Site, Habit>,
}

impl<'a> Habits<'a, '_> {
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
            if self.habits.values().all(|habit| habit.pool != Some(pool)) {
                let help = "name it under a task's `workers`, or call it like a lane or a task";
                self.reader.0.warn(
                    "idle_workers",
                    name.span,
                    format!("no task goes to `{name}`"),
                    help,
                );
            }
        }
        let is_assumed = |(site, node, _): &(Site, &StableNode, _)| {
            default.is_none()
                && self.habits.contains_key(site)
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

    fn actions(&self) -> impl Iterator<Item = (Site, &'a StableNode, &'a Action)> + use<'a> {
        let program = self.program;
        self.used.iter().flat_map(move |&plan| {
            let nodes = program[plan].nodes.iter().enumerate();
            nodes.filter_map(move |(id, node)| Some(((plan, id), node, node.action()?)))
        })
    }

    /// Returns those that it gives a duration.
    fn read_tasks(&mut self, yaml: Option<&Yaml>, default: Option<Length>) -> BTreeSet<Site> {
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
                    Length::Fixed(0.0)
                } else {
                    default.unwrap_or(ASSUMED)
                };
                timed.extend(duration.map(|_| site));
                let habit = Habit { duration: duration.unwrap_or(usual), pool, failure, outputs };
                if self.habits.insert(site, habit).is_some() {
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

    fn read_signals(&mut self, yaml: Option<&Yaml>, default: Option<Length>) -> BTreeSet<Site> {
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
            let mut habit = Habit::taking(after.or(default).unwrap_or(ASSUMED));
            habit.failure = 1.0
                - field("probability").and_then(|it| self.reader.probability(it)).unwrap_or(1.0);
            for site in names.find("signal", name, self.reader) {
                timed.extend((after.is_some() || habit.failure == 1.0).then_some(site));
                self.habits.insert(site, habit.clone());
            }
        }
        timed
    }

    /// A map with those keys, of which the first holds a length of time; or that length alone.
    fn long_or_short<'y>(
        &mut self,
        yaml: &'y Yaml,
        keys: &[&str],
    ) -> (Option<Fields<'y>>, Option<Length>) {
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

    /// A pool's name, or the number of workers that the task has to itself.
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

    fn fill_in(&mut self, definition: &Definition, answers: &Answers, default: Option<Length>) {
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
                Behavior::Choice(_) => Length::Fixed(0.0),
                Behavior::Task(_) => default.unwrap_or(ASSUMED),
                Behavior::Accept { signal, .. } if !sent.contains(&(site.0, signal)) => {
                    default.unwrap_or(ASSUMED)
                }
                _ => continue,
            };
            let habit = self.habits.entry(site).or_insert_with(|| Habit::taking(usual));
            let Some(task) = action.task() else { continue };
            // A choice that takes no time needs no worker.
            if !node.is_choice() || !matches!(habit.duration, Length::Fixed(0.0)) {
                let lane =
                    declared.get(&(site.0, &*node.name)).and_then(|node| node.lane.as_deref());
                let pool_called = |name| self.pools.iter().position(|pool| pool.name == name);
                habit.pool =
                    habit.pool.or_else(|| pool_called(task.name())).or_else(|| pool_called(lane?));
            }
            if node.is_choice() && habit.outputs.0.is_empty() {
                let options = task.options().iter().map(|it| serde_json::Value::from(&**it));
                let even =
                    || Lottery::new(options.filter_map(|it| Some((it.try_into().ok()?, 1.0))));
                let lottery = answers.get(&(site.0, node.name.to_string())).cloned().or_else(even);
                habit.outputs.0.extend(lottery.map(|lottery| (ANSWER_PIN.into(), lottery)));
            }
        }
    }
}
