//! What a simulation counts, and how that is summed up. Times are in seconds.

use std::collections::BTreeMap;

use advm_model::plan::Behavior;
use advm_protocol::Fault;

use super::{
    report::{ActionFigures, Bottleneck, PoolFigures, SimulationReport, Spread},
    scenario::{NodeRef, Scenario},
};

#[derive(Default)]
pub(super) struct Statistics {
    /// The times of the first and the last measured arrival.
    arrivals: Option<(f64, f64)>,
    cycle_times: Vec<f64>,
    stuck: u64,
    failed: BTreeMap<String, u64>,
    executions: BTreeMap<NodeRef, Executions>,
    pools: Vec<Workload>,
}

#[derive(Clone, Default)]
struct Workload {
    busy: f64,
    /// The start of the pool's first work, and the end of its last.
    period: Option<(f64, f64)>,
    asked_for: f64,
}

#[derive(Default)]
struct Executions {
    count: u64,
    waited: f64,
    queued: f64,
    longest_wait: f64,
    worked: f64,
}

impl Statistics {
    pub fn new(scenario: &Scenario) -> Self {
        Self { pools: vec![Workload::default(); scenario.pools.len()], ..Self::default() }
    }

    pub fn arrival(&mut self, now: f64) {
        self.arrivals.get_or_insert((now, now)).1 = now;
    }

    pub fn ending(&mut self, cycle_time: Result<f64, Option<&Fault>>) {
        match cycle_time {
            Ok(cycle_time) => self.cycle_times.push(cycle_time),
            Err(Some(fault)) => *self.failed.entry(fault.code.clone()).or_default() += 1,
            Err(None) => self.stuck += 1,
        }
    }

    pub fn work(&mut self, pool: usize, from: f64, to: f64) {
        let Some(from) = self.arrivals.map(|(first, _)| from.max(first)) else { return };
        let pool = &mut self.pools[pool];
        pool.busy += to - from;
        pool.period = Some((pool.period.map_or(from, |(start, _)| start.min(from)), to));
    }

    pub fn demand(&mut self, pool: usize, length: f64) {
        self.pools[pool].asked_for += length;
    }

    pub fn execution(&mut self, site: NodeRef, waited: f64, queued: f64, worked: f64) {
        let sums = self.executions.entry(site).or_default();
        sums.count += 1;
        sums.waited += waited;
        sums.queued += queued;
        sums.worked += worked;
        sums.longest_wait = sums.longest_wait.max(waited);
    }

    pub fn report(mut self, scenario: &Scenario, end: f64) -> SimulationReport {
        let (first, last) = self.arrivals.unwrap_or_default();
        // Only n - 1 gaps lie between n arrivals, so scale the span up to n gaps.
        let count = scenario.instances as f64;
        let arriving = (last > first).then(|| (last - first) / (count - 1.0) * count);
        let pool_of = |site: &NodeRef| scenario.profiles.get(site).and_then(|profile| profile.pool);
        let pools = scenario.pools.iter().enumerate().map(|(id, pool)| {
            let own = || self.executions.iter().filter(|(site, _)| pool_of(site) == Some(id));
            let sum = |part: fn(&Executions) -> f64| own().map(|(_, it)| part(it)).sum::<f64>();
            let workers = pool.workers as f64;
            let Workload { busy, period, asked_for } = self.pools[id];
            // Time before the pool's first work or after its last doesn't count as idle, unless
            // instances were arriving for longer than that.
            let window = period.map_or(0.0, |(from, to)| to - from).max(last - first);
            PoolFigures {
                name: pool.name.clone(),
                workers: pool.workers,
                utilisation: ratio(busy, workers * window),
                load: arriving.map(|time| ratio(asked_for, workers * time)),
                mean_waiting: ratio(sum(|it| it.queued), sum(|it| it.count as f64)),
            }
        });
        let pools: Vec<_> = pools.collect();
        let actions = self.executions.iter().map(|(site, sums)| {
            let plan = &scenario.program[site.0];
            let node = &plan.nodes[site.1];
            let question =
                plan.task(site.1).and_then(|it| it.question()).filter(|it| !it.is_empty());
            ActionFigures {
                activity: plan.name.to_string(),
                node: node.name.to_string(),
                label: node.label.as_deref().or(question).unwrap_or(&node.name).to_owned(),
                executions: sums.count,
                mean_waiting: sums.waited / sums.count as f64,
                max_waiting: sums.longest_wait,
                mean_duration: sums.worked / sums.count as f64,
                pool: pool_of(site).map(|pool| pools[pool].name.clone()),
            }
        });
        let actions: Vec<_> = actions.collect();

        // Each pool's utilisation has its own time window, so compare the work per worker instead.
        let each_worked = |id: usize| self.pools[id].busy / pools[id].workers as f64;
        let busiest = (0..pools.len()).filter(|&id| each_worked(id) > 0.0);
        let busiest = busiest.max_by(|&a, &b| each_worked(a).total_cmp(&each_worked(b)));
        let is_call = |&(plan, node): &NodeRef| {
            let action = scenario.program[plan].nodes[node].action();
            action.is_some_and(|action| matches!(action.behavior, Behavior::Call(_)))
        };
        let candidates = self.executions.iter().zip(&actions).filter(|((site, sums), _)| {
            pool_of(site) == busiest && !is_call(site) && sums.waited + sums.worked > 0.0
        });
        let total = |sums: &Executions| sums.waited + sums.worked;
        let worst = candidates.max_by(|((_, a), _), ((_, b), _)| total(a).total_cmp(&total(b)));
        let bottleneck = worst.map(|(_, action)| {
            let ActionFigures { activity, node, pool, .. } = action.clone();
            Bottleneck { activity, node, pool }
        });
        SimulationReport {
            activity: scenario.program[scenario.activity].name.to_string(),
            seed: scenario.seed,
            instances: scenario.instances,
            completed: self.cycle_times.len() as u64,
            stuck: self.stuck,
            failed: self.failed,
            elapsed: end - first,
            cycle_time: Spread::of(&mut self.cycle_times),
            actions,
            pools,
            bottleneck,
        }
    }
}

fn ratio(part: f64, whole: f64) -> f64 {
    if whole > 0.0 && part > 0.0 { part / whole } else { 0.0 }
}
