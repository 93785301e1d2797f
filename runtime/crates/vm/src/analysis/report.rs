//! Puts what a search found into the diagram's own words.

use std::collections::HashSet;

use advm_model::{
    diagnostic::{Findings, Span, quoted_list},
    native::{Definition, NodeKind, one_line},
    plan::NodeId,
};

use crate::{
    analysis::{
        moves::{Ending, Move, Moves},
        search::{Deadlock, Found},
        skeleton::{MARK, Refusal, YES},
    },
    solo::Holding,
};

/// The most warnings of one kind for one activity. Further ones would mostly follow from these.
const MAX_WARNINGS: usize = 3;
const MAX_REASONS: usize = 3;
/// The steps told at each end of a long run.
const TOLD_STEPS: usize = 12;
const NOT_PROVEN: &str = "not_proven";

pub(super) struct Report<'a> {
    pub moves: &'a Moves<'a>,
    pub findings: &'a mut Findings,
}

pub(super) fn too_large(definition: &Definition, findings: &mut Findings) {
    let span = definition.activities.first().map(|it| it.name.span).unwrap_or_default();
    let message = "not proven free of hangs: the model is too large to explore";
    findings.warn(NOT_PROVEN, span, message, "check its activities in files of their own");
}

impl Report<'_> {
    pub fn write(&mut self, found: &Found) {
        let mut blamed = HashSet::new();
        for deadlock in &found.deadlocks {
            let (culprit, help) = self.blame(deadlock);
            if blamed.len() < MAX_WARNINGS && blamed.insert(culprit.clone()) {
                let reasons = deadlock.resting.iter().take(MAX_REASONS);
                let reasons: Vec<_> = reasons
                    .map(|at| format!("at `{}`, {}", self.title(&at.node), unmarked(&at.reason)))
                    .collect();
                let reasons = reasons.join("; ");
                let run = self.tell(&deadlock.run);
                let message = format!("a run can end stuck: {reasons}. Shortest run: {run}");
                self.findings.warn("deadlock", self.span(&culprit), message, help);
            }
        }
        for (holding, lead, repeated) in found.growths.iter().take(MAX_WARNINGS) {
            let place = self.place(*holding);
            let message = format!(
                "tokens can pile up at `{}` without limit. Shortest run: {}; then again and again: {}",
                self.title(&place),
                self.tell(lead),
                self.steps(repeated).join(" → ")
            );
            let help = "each turn of the loop leaves a token behind: join a fork's branches before \
                        the loop goes round, or use a decision in place of the fork";
            self.findings.warn("unbounded", self.span(&place), message, help);
        }
        for (node, run) in found.cut_off.iter().take(MAX_WARNINGS) {
            let name = &self.moves.plan.nodes[*node].name;
            let message = format!(
                "the activity can end while the async `{}` still runs, which cuts it off. Shortest run: {}",
                self.title(name),
                self.tell(run)
            );
            let help = "add `detach: true` to let it outlive the activity, or end with a \
                        `flow_final`, which waits for it";
            self.findings.warn("async_cut_off", self.span(name), message, help);
        }
        if found.is_complete {
            self.report_dead_actions(found);
        } else if found.gave_up {
            let name = &self.moves.original.name;
            let message = format!(
                "`{name}` is not proven free of hangs: the search gave up after {} states",
                found.states
            );
            let help = "move parts of it into called activities, which are explored one by one";
            self.findings.warn(NOT_PROVEN, name.span, message, help);
        }
    }

    fn report_dead_actions(&mut self, found: &Found) {
        let nodes = &self.moves.plan.nodes;
        let is_dead =
            |&node: &NodeId| nodes[node].action().is_some() && !found.started.contains(&node);
        let dead: Vec<_> = (0..nodes.len())
            .filter(is_dead)
            .filter_map(|node| self.moves.declaration(node))
            .collect();
        let Some(first) = dead.first() else { return };
        let names = quoted_list(dead.iter().map(|node| self.title(&node.name.text)));
        let help = match found.deadlocks.is_empty() {
            true => "see that a token can reach each of its incoming edges, before any final does",
            false => "mend the deadlock first: tokens may stop before they get here",
        };
        self.findings.warn("dead_action", first.name.span, format!("no run starts {names}"), help);
    }

    /// The node to point at, and the usual remedy.
    fn blame(&self, deadlock: &Deadlock) -> (String, &'static str) {
        let held = || deadlock.holdings.iter().map(|(holding, _)| *holding);
        let rejected = held().find(|holding| matches!(holding, Holding::Rejected(..)));
        let waiting = || held().find(|it| matches!(it, Holding::AtJoin(..) | Holding::Input(..)));
        let Some(holding) = rejected.or_else(waiting) else {
            let output = deadlock.resting.first().map(|at| at.node.clone()).unwrap_or_default();
            return (output, "fill the output on every branch, or mark it `optional: true`");
        };
        let help = match holding {
            Holding::AtJoin(.., join) if self.moves.join_is_in_cycle(join) => {
                "a join waits for all its edges, on every turn of a loop: enter the loop through a \
                 merge, and bring alternatives together with a merge too"
            }
            Holding::AtJoin(..) => {
                "a join waits for all its edges: bring a decision's branches together with a merge, \
                 and let no branch of a fork skip its join"
            }
            Holding::Input(node, _) if self.moves.node_is_in_cycle(node) => {
                "an action waits for all its incoming edges, on every turn of a loop: lead the way \
                 in and the way back into a merge before it"
            }
            Holding::Input(..) => {
                "an action waits for all its incoming edges: lead alternatives into a merge before it"
            }
            _ => {
                "a token that fails its guard stays for good: use a decision with an `[else]` edge"
            }
        };
        (self.place(holding), help)
    }

    fn place(&self, holding: Holding) -> String {
        let plan = self.moves.plan;
        match holding {
            Holding::AtJoin(.., join) => plan.controls[join].name.to_string(),
            _ => unmarked(&plan.nodes[holding.node()].name),
        }
    }

    fn tell(&self, run: &[Move]) -> String {
        let mut steps = self.steps(run);
        if let Some(left_out) = steps.len().checked_sub(2 * TOLD_STEPS).filter(|&count| count > 1) {
            steps.splice(TOLD_STEPS..TOLD_STEPS + left_out, [format!("({left_out} more steps)")]);
        }
        steps.insert(0, "start".into());
        steps.join(" → ")
    }

    fn steps(&self, run: &[Move]) -> Vec<String> {
        run.iter().filter(|by| !self.moves.is_silent(by)).map(|by| self.step(by)).collect()
    }

    fn step(&self, Move { node, ending }: &Move) -> String {
        let title = self.title(&self.moves.plan.nodes[*node].name);
        match (ending, self.moves.guess(*node)) {
            (Ending::Answer(answer), Some(guess)) => {
                let edge = &self.moves.original.edges[guess.edge];
                match (&edge.guard, &**answer == YES, guess.refusal) {
                    (_, false, Refusal::Else) => format!("{title} [else]"),
                    (Some(guard), true, _) => format!("{title} [{guard}]"),
                    (Some(guard), false, _) => format!("{title} not [{guard}]"),
                    (None, ..) => title,
                }
            }
            (Ending::Answer(answer), None) => format!("{title} [{answer}]"),
            (Ending::Fails, _) => format!("{title} fails"),
            _ => title,
        }
    }

    /// What the diagram shows for a node.
    fn title(&self, name: &str) -> String {
        let name = unmarked(name);
        let shown = self.moves.declared.get(&*name).and_then(|node| match &node.kind {
            NodeKind::Choice { question } if node.label.is_none() => Some(question),
            _ => node.label.as_ref(),
        });
        let shown = shown.map(|it| one_line(it)).filter(|it| !it.is_empty());
        shown.map_or(name, |shown| format!("{shown:.80}"))
    }

    fn span(&self, name: &str) -> Span {
        let activity = self.moves.original;
        let parameters = activity.inputs.iter().chain(&activity.outputs).map(|it| &it.name);
        let node = self.moves.declared.get(name).map(|node| &node.name);
        node.into_iter().chain(parameters).find(|it| it.text == name).unwrap_or(&activity.name).span
    }
}

/// Turns the names of made-up nodes and their pins into those of the nodes that they stand for.
fn unmarked(text: &str) -> String {
    let mut parts = text.split(MARK);
    let mut plain = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let after_number = part.trim_start_matches(|c: char| c.is_ascii_digit());
        if after_number.len() == part.len() {
            plain.push(MARK);
        }
        let after_pin = [".yes", ".no"].iter().find_map(|pin| after_number.strip_prefix(pin));
        plain.push_str(after_pin.unwrap_or(after_number));
    }
    plain
}
