//! Has the layout library arrange a figure in rows.

use std::{
    thread,
    time::{Duration, Instant},
};

use dugong::{
    EdgeLabel, GraphLabel, LabelPos, LayoutError, NodeLabel, Point, WorkControl, WorkError,
    graphlib::{Graph, GraphOptions},
};

use super::{
    figure::{Figure, Link},
    geometry::Size,
};

const LAYOUT_TIMEOUT: Duration = Duration::from_secs(10);
const STACK_BYTES: usize = 64 << 20;
pub(super) const LABEL_GAP: f64 = 5.0;

type Layout = Graph<NodeLabel, EdgeLabel, GraphLabel>;

/// Rows hold shapes, labels and passing links. Their heights are settled when links are routed.
#[derive(Default)]
pub(super) struct Placed {
    pub shapes: Vec<Spot>,
    /// By link: where it crosses each row between its ends.
    pub waypoints: Vec<Vec<Spot>>,
    /// By link: the waypoint that its label stands beside.
    pub labels: Vec<Option<usize>>,
    /// Each one's left and right, once `columns` has settled them.
    pub lanes: Vec<(f64, f64)>,
    pub groups: Vec<(f64, f64)>,
    pub rows: Vec<Row>,
}

#[derive(Clone, Copy)]
pub(super) struct Spot {
    pub x: f64,
    pub row: usize,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Row {
    pub middle: f64,
    pub height: f64,
}

struct Deadline(Instant);

impl WorkControl for Deadline {
    fn charge(&mut self, _: usize) -> Result<(), WorkError> {
        if Instant::now() < self.0 { Ok(()) } else { Err(WorkError::Interrupted) }
    }
}

/// Runs the layout library on a thread of its own, which has a large stack for its recursion and
/// contains its panics.
pub(super) fn arrange(figure: &Figure<'_>) -> Result<Placed, String> {
    let work = || {
        let mut layout = describe(figure);
        match dugong::layout_controlled(&mut layout, &mut Deadline(Instant::now() + LAYOUT_TIMEOUT))
        {
            Ok(()) => read(figure, &layout).ok_or("the layout is incomplete".to_owned()),
            Err(LayoutError::Work(_)) => Err("it is too tangled to lay out in time".to_owned()),
            Err(error) => Err(error.to_string()),
        }
    };
    thread::scope(|scope| {
        let worker = thread::Builder::new().stack_size(STACK_BYTES).spawn_scoped(scope, work);
        worker.map_err(|error| error.to_string())?.join().map_err(|_| "the layout failed")?
    })
}

fn describe(figure: &Figure<'_>) -> Layout {
    let mut layout = Layout::new(GraphOptions { multigraph: true, compound: true, directed: true });
    layout.set_graph(GraphLabel { nodesep: 28.0, edgesep: 16.0, ..GraphLabel::default() });
    let sized = |Size { width, height }| NodeLabel {
        width: width.max(1.0),
        height: height.max(1.0),
        ..NodeLabel::default()
    };
    let mut add = |key: String, size: Size, group: Option<usize>| {
        layout.set_node(key.clone(), sized(size));
        if let Some(group) = group {
            layout.set_parent(key, format!("g{group}"));
        }
    };
    for (id, group) in figure.groups.iter().enumerate() {
        add(format!("g{id}"), Size::default(), group.parent);
    }
    for (id, shape) in figure.shapes.iter().enumerate() {
        add(format!("s{id}"), shape.room(), shape.group);
    }
    for (id, link) in figure.links.iter().enumerate() {
        let Size { width, height } = link.label.size();
        let label = EdgeLabel {
            width,
            height,
            labelpos: if link.label.is_empty() { LabelPos::C } else { LabelPos::R },
            labeloffset: LABEL_GAP,
            weight: if link.leads_back { 1.0 } else { 2.0 },
            ..EdgeLabel::default()
        };
        let [upper, lower] = link.ends.map(|end| format!("s{}", end.shape));
        layout.set_edge_named(upper, lower, Some(format!("e{id}")), Some(label));
    }
    layout
}

fn read(figure: &Figure<'_>, layout: &Layout) -> Option<Placed> {
    let centre = |key: String| layout.node(&key).and_then(|node| node.x.zip(node.y));
    let shapes: Vec<_> =
        (0..figure.shapes.len()).map(|id| centre(format!("s{id}"))).collect::<Option<_>>()?;
    let mut edges = Vec::new();
    for (id, link) in figure.links.iter().enumerate() {
        let [upper, lower] = link.ends.map(|end| format!("s{}", end.shape));
        let edge = layout.edge(&upper, &lower, Some(&format!("e{id}")))?;
        edges.push(edge.points.get(1..edge.points.len().checked_sub(1)?)?);
    }
    let level = |y: f64| (y * 4.0).round() as i64;
    let passing = edges.iter().flat_map(|points| *points).map(|point| point.y);
    let mut levels: Vec<_> = shapes.iter().map(|(_, y)| *y).chain(passing).map(level).collect();
    levels.sort_unstable();
    levels.dedup();
    let spot = |x, y| Spot { x, row: levels.partition_point(|&other| other < level(y)) };
    let nearest_source = |(points, link): (&&[Point], &Link<'_>)| {
        let last = points.len().checked_sub(1).filter(|_| !link.label.is_empty())?;
        Some(if link.leads_back { last } else { 0 })
    };
    Some(Placed {
        shapes: shapes.iter().map(|&(x, y)| spot(x, y)).collect(),
        waypoints: edges.iter().map(|it| it.iter().map(|at| spot(at.x, at.y)).collect()).collect(),
        labels: edges.iter().zip(&figure.links).map(nearest_source).collect(),
        rows: vec![Row::default(); levels.len()],
        ..Placed::default()
    })
}
