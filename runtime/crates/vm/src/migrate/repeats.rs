//! Finds the tasks and calls that an instance has left behind, and that a migration puts ahead of it.

use advm_model::plan::{Behavior, Role};

use crate::migrate::{flow::Flow, places::Places, reach::Reach, stock::Stock};

/// A note for each. It is no reason to refuse, because doing a step again may be the purpose.
pub(super) fn find_repeats(places: &Places<'_>, before: &Stock, after: &Stock) -> Vec<String> {
    let old = Flow::new(places.old);
    let from_start = Reach::of(&old, &Stock::at_start(places.old));
    let was_ahead = ahead_of_tokens(&old, before);
    let new_reach = Reach::of(&Flow::new(places.new), after);
    let behind = (0..places.old.nodes.len()).filter(|&it| from_start.yields[it] && !was_ahead[it]);
    let ahead = behind.filter_map(|node| places.node(node)).filter(|&it| new_reach.yields[it]);
    let note = |node: usize| {
        let node = &places.new.nodes[node];
        matches!(node.action()?.behavior, Behavior::Task(_) | Behavior::Call(_)).then(|| {
            let name = &node.name;
            format!("`{name}` lay behind the tokens and would lie ahead, so it may be done again")
        })
    };
    ahead.filter_map(note).collect()
}

/// By vertex. What follows a guard or join at which a token is stuck counts too.
fn ahead_of_tokens(flow: &Flow<'_>, stock: &Stock) -> Vec<bool> {
    let reach = Reach::of(flow, stock);
    let target = |edge: usize| flow.owners[flow.targets[edge]];
    let expected = (0..flow.owners.len()).filter(|&entry| reach.expected[entry]);
    let mut pending = Vec::from_iter(expected.map(|entry| flow.owners[entry]));
    let stuck = stock.rejected.iter().filter_map(|&queue| flow.plan.output_queues[queue].edge);
    pending.extend(stuck.map(target));
    pending.extend(&stock.watching);

    let mut is_ahead = reach.yields;
    let mut is_visited = vec![false; is_ahead.len()];
    while let Some(vertex) = pending.pop() {
        is_ahead[vertex] = true;
        let is_store = flow.node(vertex).is_some_and(|node| matches!(node.role, Role::DataStore));
        if !std::mem::replace(&mut is_visited[vertex], true) && !is_store {
            pending.extend(flow.outgoing[vertex].iter().map(|&edge| target(edge)));
        }
    }
    is_ahead
}
