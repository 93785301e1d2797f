//! The tasks of a file's steps. Workers know a task only by its name, so different work must not get
//! one name, even in different activities.
//!
//! Each step proposes the name that it would have if its activity stood alone. A name changes only
//! where different work proposes it.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use advm_model::diagnostic::Findings;

use super::naming::NodeNames;
use crate::{
    drawing::{Behavior, Drawing, Shape, ShapeId, ShapeKind},
    names::{NamePool, Style, identifier, wording},
    quoting::brief,
};

/// By drawing and shape.
pub(super) type TaskNames = HashMap<(usize, ShapeId), String>;

/// Steps with equal keys do the same work. Their order decides which work keeps a name, so that the
/// order of the file doesn't.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum WorkKey<'a> {
    /// The wording of a title or of a behavior's name, and what tells it from its namesakes.
    Named { name: String, variant: &'a str },
    /// Nothing says what it does, so it is unlike any other.
    Unnamed { activity: &'a str, node: &'a str },
}

struct Step<'a> {
    place: (usize, ShapeId),
    activity: &'a str,
    node: &'a str,
    shape: &'a Shape,
    work: WorkKey<'a>,
    proposed: &'a str,
}

impl<'a> Step<'a> {
    fn behavior(&self) -> Option<&'a Behavior> {
        match &self.shape.kind {
            ShapeKind::Task { behavior, .. } => behavior.as_ref(),
            _ => None,
        }
    }

    /// Whether the file itself has the proposed name, letter for letter.
    fn is_verbatim(&self) -> bool {
        self.behavior().is_some() || self.shape.title == self.proposed
    }
}

pub(super) fn task_names(
    drawings: &[Drawing],
    nodes: &[NodeNames],
    findings: &mut Findings,
) -> TaskNames {
    let mut steps: Vec<_> = (drawings.iter().zip(nodes).enumerate())
        .flat_map(|(index, (drawing, names))| steps_of(index, drawing, names))
        .collect();
    adopt_variants(&mut steps);
    let choices = choice_tasks(drawings, nodes);
    let owners = owners_of_names(&steps, &choices);
    let names = settle_names(&steps, &owners, choices);
    report(&steps, &names, findings);
    steps.iter().map(|step| step.place).zip(names).collect()
}

fn steps_of<'a>(index: usize, drawing: &'a Drawing, names: &'a NodeNames) -> Vec<Step<'a>> {
    let tasks = || {
        let named = drawing.shapes.iter().zip(names).enumerate();
        named.filter_map(|(id, (shape, name))| match &shape.kind {
            ShapeKind::Task { behavior, .. } => Some((id, shape, name.as_deref()?, behavior)),
            _ => None,
        })
    };
    // Steps with the same title share the shortest of their nodes' names.
    let mut by_title: HashMap<&str, &str> = HashMap::new();
    for (_, shape, node, _) in tasks().filter(|(_, shape, ..)| !shape.title.is_empty()) {
        let shortest = by_title.entry(shape.name_source()).or_insert(node);
        *shortest = std::cmp::min_by_key(*shortest, node, |name| (name.len(), *name));
    }
    let activity = drawing.name.as_str();
    let mut steps = Vec::new();
    for (id, shape, node, behavior) in tasks() {
        let own = by_title.get(shape.name_source()).copied().unwrap_or(node);
        let (proposed, work) = match behavior {
            Some(behavior) => {
                let name = wording(&behavior.name);
                (behavior.name.as_str(), WorkKey::Named { name, variant: &behavior.path })
            }
            None if shape.title.is_empty() || shape.work.is_unidentified => {
                (own, WorkKey::Unnamed { activity, node })
            }
            None => {
                (own, WorkKey::Named { name: wording(&shape.title), variant: &shape.work.variant })
            }
        };
        steps.push(Step { place: (index, id), activity, node, shape, work, proposed });
    }
    steps
}

/// A step that has only a name does the same as the first variant of that name that proposes its
/// task.
fn adopt_variants<'a>(steps: &mut [Step<'a>]) {
    let mut firsts: HashMap<(String, &str), &'a str> = HashMap::new();
    for step in steps.iter() {
        if let WorkKey::Named { name, variant } = &step.work
            && !variant.is_empty()
        {
            let first = firsts.entry((name.clone(), step.proposed)).or_insert(variant);
            *first = (*first).min(variant);
        }
    }
    for step in steps {
        if let WorkKey::Named { name, variant: variant @ "" } = &mut step.work {
            *variant = firsts.get(&(name.clone(), step.proposed)).copied().unwrap_or_default();
        }
    }
}

/// A choice is offered as the task `Activity.node`.
fn choice_tasks(drawings: &[Drawing], nodes: &[NodeNames]) -> HashSet<String> {
    let mut tasks = HashSet::new();
    for (drawing, names) in drawings.iter().zip(nodes) {
        for (shape, name) in drawing.shapes.iter().zip(names) {
            if let (ShapeKind::Choice { .. }, Some(name)) = (&shape.kind, name) {
                tasks.insert(format!("{}.{name}", drawing.name));
            }
        }
    }
    tasks
}

/// The work that keeps each proposed name. No work keeps one that only unnamed steps contest.
fn owners_of_names<'s, 'a>(
    steps: &'s [Step<'a>],
    choices: &HashSet<String>,
) -> BTreeMap<&'a str, &'s WorkKey<'a>> {
    let mut claims: BTreeMap<&str, BTreeSet<&WorkKey>> = BTreeMap::new();
    for step in steps.iter().filter(|step| !choices.contains(step.proposed)) {
        claims.entry(step.proposed).or_default().insert(&step.work);
    }
    let verbatim: BTreeSet<_> =
        steps.iter().filter(|it| it.is_verbatim()).map(|it| (it.proposed, &it.work)).collect();
    let mut claims: Vec<_> = claims.into_iter().collect();
    claims.sort_by_key(|(_, works)| works.len() > 1);
    let mut owners = BTreeMap::new();
    let mut served = BTreeSet::new();
    for (task, works) in claims {
        let is_contested = works.len() > 1;
        let rank = |work: &'s WorkKey<'a>| match work {
            WorkKey::Named { .. } => {
                Some((!verbatim.contains(&(task, work)), served.contains(work), work))
            }
            WorkKey::Unnamed { .. } => (!is_contested).then_some((true, true, work)),
        };
        if let Some((_, _, owner)) = works.into_iter().filter_map(rank).min() {
            owners.insert(task, owner);
            served.insert(owner);
        }
    }
    owners
}

/// Each step's task: the one that it proposed, or else another that its work owns, or a new one.
fn settle_names(
    steps: &[Step<'_>],
    owners: &BTreeMap<&str, &WorkKey<'_>>,
    choices: HashSet<String>,
) -> Vec<String> {
    let keeps = |step: &Step| owners.get(step.proposed).is_some_and(|owner| **owner == step.work);
    let mut pool = NamePool::without(steps.iter().map(|it| it.proposed.to_owned()).chain(choices));
    let mut by_work: BTreeMap<&WorkKey, String> =
        owners.iter().rev().map(|(name, work)| (*work, (*name).to_owned())).collect();
    let mut displaced: Vec<_> = steps.iter().filter(|step| !keeps(step)).collect();
    displaced.sort_by_key(|step| (&step.work, step.proposed));
    let mut stereotype_uses: HashMap<&str, usize> = HashMap::new();
    for step in &displaced {
        *stereotype_uses.entry(&step.shape.work.stereotype).or_default() += 1;
    }
    let mut paths: HashMap<_, HashSet<&str>> = HashMap::new();
    for Behavior { name, owner, path } in steps.iter().filter_map(Step::behavior) {
        paths.entry((owner, name)).or_default().insert(path);
    }
    for step in displaced {
        let has_own_owner =
            step.behavior().is_none_or(|it| paths[&(&it.owner, &it.name)].len() == 1);
        let has_own_stereotype = stereotype_uses[&*step.shape.work.stereotype] == 1;
        by_work
            .entry(&step.work)
            .or_insert_with(|| pool.take(new_stem(step, has_own_stereotype, has_own_owner)));
    }
    let name = |step: &Step| {
        if keeps(step) { step.proposed.to_owned() } else { by_work[&step.work].clone() }
    };
    steps.iter().map(name).collect()
}

fn new_stem(step: &Step<'_>, has_own_stereotype: bool, has_own_owner: bool) -> String {
    let Step { activity, node, shape, .. } = step;
    let stereotype = identifier(&shape.work.stereotype, node, Style::Snake);
    match (&step.work, step.behavior()) {
        (WorkKey::Unnamed { .. }, _) if shape.work.stereotype.is_empty() => {
            format!("{activity}_{node}")
        }
        (WorkKey::Unnamed { .. }, _) if has_own_stereotype => stereotype,
        (WorkKey::Unnamed { .. }, _) => format!("{activity}_{stereotype}"),
        (_, Some(Behavior { name, owner, .. })) if has_own_owner && !owner.is_empty() => {
            format!("{owner}::{name}")
        }
        (_, Some(Behavior { path, .. })) if !path.is_empty() => path.clone(),
        _ => step.proposed.to_owned(),
    }
}

fn report(steps: &[Step<'_>], names: &[String], findings: &mut Findings) {
    let mut contents: HashMap<&str, &str> = HashMap::new();
    for (Step { shape, activity, work, proposed, .. }, name) in steps.iter().zip(names) {
        findings.activity = Some((*activity).to_owned());
        let mention = shape.mention();
        let task = brief(name);
        let content = shape.work.content.as_str();
        let differs = !content.is_empty() && *contents.entry(name).or_insert(content) != content;
        let doubt = if name != proposed {
            let proposed = brief(proposed);
            Some(format!(
                "would share the task `{proposed}` with other work, so its task is `{task}`"
            ))
        } else if shape.title.is_empty() && matches!(work, WorkKey::Unnamed { .. }) {
            Some(format!("gets the task `{task}`, which other models may use for other work"))
        } else {
            differs
                .then(|| format!("shares the task `{task}` with a step that does something else"))
        };
        if let Some(doubt) = doubt {
            let help =
                "give different work titles with different words, and the same work one title";
            findings.warn("guessed", shape.span, format!("{mention} {doubt}"), help);
        }
    }
}
