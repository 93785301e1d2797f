//! How time and memory grow when one instance is ten times as large, in each way that it can be.

use std::{collections::BTreeMap, time::Instant};

use serde::Serialize;

use super::{
    error::BenchError,
    steps::{Activity, SEQ10, TASK},
    subject::Subject,
};

/// Each takes the size as its input.
const NODES: Activity = Activity { name: "BenchNodes", result: |n| 2 * n };
const WIDTH: Activity = Activity { name: "BenchWidth", result: |n| n * (n + 1) + 1 };
const SHAPES: [(&str, Activity); 6] = [
    ("nodes", NODES),
    ("fork_width", WIDTH),
    ("unmatched_tokens", Activity { name: "BenchUnmatched", result: |n| n }),
    ("loop_rounds", Activity { name: "BenchRounds", result: |n| n }),
    ("children", Activity { name: "BenchChildren", result: |n| n }),
    ("open_tasks", Activity { name: "BenchOpenTasks", result: |n| n }),
];

/// Each pair is for the size, and for ten times that.
#[derive(Serialize)]
pub(super) struct Growth {
    seconds: [f64; 2],
    time_ratio: f64,
    /// The node's peak, above what it had before.
    added_mb: [Option<f64>; 2],
    memory_ratio: Option<f64>,
}

struct Cost {
    seconds: f64,
    added_mb: Option<f64>,
}

pub(super) async fn measure(
    new_store: impl Fn(&str) -> String,
    size: u32,
) -> Result<BTreeMap<&'static str, Growth>, BenchError> {
    let mut figures = BTreeMap::new();
    for (shape, activity) in SHAPES {
        let run = async |n: i64| run(&new_store(&format!("{shape}-{n}")), activity, n).await;
        let small = run(size.into()).await?;
        let large = run(10 * i64::from(size)).await?;
        let memory_ratio = small.added_mb.zip(large.added_mb).map(|(small, large)| large / small);
        let seconds = [small.seconds, large.seconds];
        let added_mb = [small.added_mb, large.added_mb];
        figures.insert(
            shape,
            Growth { seconds, time_ratio: large.seconds / small.seconds, added_mb, memory_ratio },
        );
    }
    Ok(figures)
}

/// Runs one instance on a node of its own. Where the model itself grows, deploying it counts too.
async fn run(store: &str, activity: Activity, n: i64) -> Result<Cost, BenchError> {
    let node = Subject::node(store).await?;
    let subject = Subject::of([&node]);
    // Warms the node up, so that neither size pays for its first use.
    subject.run(SEQ10, 0).await?;
    let model = model(activity, n);
    let before = node.peak_resident_mb();
    let began = Instant::now();
    if let Some(model) = model {
        node.client.deploy(model).await?;
    }
    subject.run(activity, n).await?;
    let seconds = began.elapsed().as_secs_f64();
    let after = node.peak_resident_mb();
    node.stop().await?;
    Ok(Cost { seconds, added_mb: before.zip(after).map(|(before, after)| after - before) })
}

fn model(activity: Activity, n: i64) -> Option<String> {
    let each = |text: fn(i64) -> String| (1..=n).map(text).collect::<String>();
    let (more, edges) = match activity.name {
        name if name == NODES.name => {
            let chain = each(|i| format!("t{}.n -> t{i}.n, ", i - 1)).replacen("t0.n", "n", 1);
            (String::new(), format!("{chain} t{n}.n -> result"))
        }
        name if name == WIDTH.name => (
            format!("split: fork, all: join, last: {{ task: {TASK} }}"),
            each(|i| format!("split -> t{i}.n, t{i}.n -> all, "))
                + "n -> split, all -> last.n, last.n -> result",
        ),
        _ => return None,
    };
    let name = activity.name;
    let tasks = each(|i| format!("t{i}: {{ task: {TASK} }}, "));
    Some(format!(
        "activities: {{ {name}: {{ inputs: [n], outputs: [result], nodes: {{ {tasks} {more} }}, edges: [{edges}] }} }}"
    ))
}
