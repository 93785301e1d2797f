//! The probabilities of a choice's answers and of a decision's branches.

use std::collections::BTreeMap;

use advm_model::native::{Activity, Definition, Edge, NodeKind, Text, Yaml, one_line};
use advm_protocol::Value;

use super::{names::Names, values::Reader};
use crate::simulate::distribution::Weighted;

/// Probabilities that were rounded to two digits may miss 1 by this much.
const ROUNDING: f64 = 0.02;

/// By activity and node name.
pub(super) type Answers = BTreeMap<(usize, String), Weighted<Value>>;

/// Reads `answers`. Each decision that it names becomes a choice, so that it can be answered at
/// random.
pub(super) fn read(
    yaml: Option<&Yaml>,
    definition: &mut Definition,
    used: &[usize],
    reader: &mut Reader<'_>,
) -> Answers {
    let mut names = Names::new();
    for &index in used {
        let activity = &definition.activities[index];
        for (place, node) in activity.nodes.iter().enumerate() {
            let question = match &node.kind {
                NodeKind::Choice { question } => Some(&**question),
                NodeKind::Decision => None,
                _ => continue,
            };
            let others = node.label.as_deref().into_iter().chain(question);
            names.add((index, place), (&activity.name.text, &node.name.text), others);
        }
    }
    let mut answers = Answers::new();
    for (name, shares) in reader.entries(yaml) {
        for (index, place) in names.find("choice or decision", name, reader) {
            let activity = &mut definition.activities[index];
            if let Some(weighted) = weighted(activity, place, shares, reader) {
                answers.insert((index, activity.nodes[place].name.text.clone()), weighted);
            }
        }
    }
    answers
}

fn weighted(
    activity: &mut Activity,
    place: usize,
    shares: &Yaml,
    reader: &mut Reader<'_>,
) -> Option<Weighted<Value>> {
    let node = &mut activity.nodes[place];
    let mut edges: Vec<_> =
        activity.edges.iter_mut().filter(|edge| edge.from.node.text == node.name.text).collect();
    let answer =
        |edge: &Edge| edge.guard.as_ref().map_or(edge.to.to_string(), |it| it.text.clone());
    let answers: Vec<_> = edges.iter().map(|edge| answer(edge)).collect();
    let mut given = vec![None; edges.len()];
    for (name, share) in reader.entries(Some(shares)) {
        let by_answer = answers.iter().position(|answer| one_line(answer) == one_line(&name.text));
        let branch = by_answer.or_else(|| edges.iter().position(|it| it.to.node.text == name.text));
        let branch =
            branch.or_else(|| reader.unknown("answer", name, answers.iter().map(|it| &**it)))?;
        given[branch] = Some(reader.probability(share)?);
    }
    let sum: f64 = given.iter().flatten().sum();
    let open = given.iter().filter(|share| share.is_none()).count();
    if sum > 1.0 + ROUNDING || open == 0 && sum < 1.0 - ROUNDING {
        let message = format!("the probabilities at `{}` add up to {sum:.3}, not 1", node.name);
        return reader.refuse(shares.span, message, "answers that are left out share the rest");
    }
    if let NodeKind::Decision = node.kind {
        node.kind = NodeKind::Choice { question: String::new() };
        for (edge, answer) in edges.iter_mut().zip(&answers) {
            edge.guard = Some(Text::new(answer, edge.span));
        }
    }
    let values = answers.into_iter().filter_map(|it| serde_json::Value::from(it).try_into().ok());
    Weighted::new(values.zip(given.into_iter().map(|it| it.unwrap_or((1.0 - sum) / open as f64))))
}
