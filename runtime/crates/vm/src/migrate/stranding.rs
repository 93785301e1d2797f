//! Finds what a migrated instance could never do: fire a join, fill an output, or end.
//!
//! Some models leave tokens over by design, and a stuck instance may be mended in steps. So what
//! was already the case in the old version is no reason to refuse.

use std::collections::HashSet;

use advm_model::{
    diagnostic::quoted_list,
    plan::{Plan, Role},
};

use crate::migrate::{
    flow::{Entry, Vertex},
    forecast::{Forecast, Shortage},
    places::Places,
    stock::Stock,
};

#[derive(Default)]
pub(super) struct Stranding {
    pub refusals: Vec<String>,
    /// What is no worse than before.
    pub notes: Vec<String>,
}

pub(super) fn find_stranding(places: &Places<'_>, before: &Stock, after: &Stock) -> Stranding {
    let old = Forecast::new(places.old, before);
    let new = Forecast::new(places.new, after);
    let from_start = Forecast::new(places.new, &Stock::at_start(places.new));
    let short_before = old.flow.vertices().filter(|&vertex| old.shortage(vertex).is_some());
    let short_before: HashSet<_> =
        short_before.map(|vertex| places.renamed(old.flow.name(vertex))).collect();
    let lost_end = obstacle_to_end(&new, after).filter(|_| obstacle_to_end(&old, before).is_none());
    // An instance that is past a join doesn't need the listener that leads there.
    let needs_listeners = lost_end.is_some() || !after.has_tokens();

    let mut stranding = Stranding::default();
    for vertex in new.flow.vertices() {
        let Some(shortage) = new.shortage(vertex) else { continue };
        let is_expected = new.flow.token_entries(vertex).any(|entry| new.reach.expected[entry]);
        let is_by_design = || {
            let leftovers = new.leftovers(vertex);
            from_start.reach.can_fire(&from_start.flow, vertex)
                && leftovers.iter().flatten().any(|&left| left > 0)
                && leftovers == from_start.leftovers(vertex)
        };
        if !(is_expected || needs_listeners) || is_by_design() {
            continue;
        }
        let description = describe(&new, vertex, &shortage);
        if short_before.contains(new.flow.name(vertex)) {
            stranding.notes.push(format!("as before, {description}"));
        } else {
            stranding.refusals.push(description);
        }
    }
    if stranding.refusals.is_empty() {
        let leftover = rejected_token(&new, before, after);
        stranding.refusals.extend(leftover.or(lost_end));
    }
    stranding
}

fn describe(forecast: &Forecast<'_>, vertex: Vertex, shortage: &Shortage) -> String {
    let flow = &forecast.flow;
    let name = flow.name(vertex);
    let join = match flow.control(vertex) {
        Some(_) => format!("the join `{name}`"),
        None => format!("the implicit join at `{name}`"),
    };
    let sources = |entry: Entry| {
        let edges = flow.incoming[entry].iter();
        quoted_list(edges.map(|&edge| flow.plan.source_name(flow.plan.edges[edge].source)))
    };
    match *shortage {
        Shortage::Nothing(entry) => {
            format!("{join} could never fire: nothing can come from {} any more", sources(entry))
        }
        Shortage::Fewer(entry) => format!(
            "{join} could never fire for one of its tokens: too few can come from {}",
            sources(entry)
        ),
        Shortage::Alternatives => {
            format!(
                "{join} could never fire: its edges are alternatives, and only some get a token"
            )
        }
    }
}

/// Why the instance could never complete, leftover tokens aside.
fn obstacle_to_end(forecast: &Forecast<'_>, stock: &Stock) -> Option<String> {
    let plan = forecast.flow.plan;
    if reaches_final(forecast) {
        return None;
    }
    if let Some(output) = unfilled_output(forecast) {
        return Some(format!("no token could fill the output `{output}` any more"));
    }
    // Without a final, a listener is meant to keep its activity running.
    let final_node = finals(plan).next()?;
    let mut watchers = stock.watching.iter().map(|&node| &plan.nodes[node]);
    let listener = watchers.find(|node| node.keeps_listening() && !node.follows_regions)?;
    Some(format!(
        "no token could reach the final `{}` any more, so `{}` would listen for ever",
        plan.nodes[final_node].name, listener.name
    ))
}

/// A token that could move before, and that the new guards would leave over.
fn rejected_token(new: &Forecast<'_>, before: &Stock, after: &Stock) -> Option<String> {
    let plan = new.flow.plan;
    let ends_anyway =
        reaches_final(new) || (plan.ends_when_filled && unfilled_output(new).is_none());
    if ends_anyway || after.rejected.len() <= before.rejected.len() {
        return None;
    }
    let mut queues = after.rejected.clone();
    queues.dedup();
    let pins = quoted_list(queues.into_iter().map(|queue| &plan.output_queues[queue].pin.title));
    Some(format!("a token waiting to leave {pins} would pass no path, and be stuck there"))
}

fn reaches_final(forecast: &Forecast<'_>) -> bool {
    finals(forecast.flow.plan).any(|node| forecast.reach.yields[node])
}

fn unfilled_output<'a>(forecast: &Forecast<'a>) -> Option<&'a str> {
    let mut plain = forecast.flow.plan.outputs.iter().filter(|output| output.is_plain());
    let output = plain.find(|output| !forecast.reach.yields[output.node])?;
    Some(forecast.flow.name(output.node))
}

fn finals(plan: &Plan) -> impl Iterator<Item = Vertex> {
    (0..plan.nodes.len()).filter(|&node| matches!(plan.nodes[node].role, Role::ActivityFinal))
}
