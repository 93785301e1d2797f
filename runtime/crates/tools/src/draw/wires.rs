//! Routes links in right angles. They run straight through rows, and sideways only on tracks in the
//! gaps between rows, so none crosses a shape.

use super::{
    figure::Figure,
    geometry::{Point, Rect},
    place::{LABEL_GAP, Placed},
    ports::{Port, taken_spans},
    symbols::Symbol,
};

const TRACK: f64 = 9.0;
/// Between a row of shapes and the next track or row.
const CLEARANCE: f64 = 14.0;
/// Between a region's border and what is inside.
pub(super) const REGION_PADDING: f64 = 22.0;
pub(super) const PIN_SIZE: f64 = 9.0;

pub(super) struct Wires {
    pub wires: Vec<Wire>,
    pub groups: Vec<Rect>,
}

pub(super) struct Wire {
    /// From the link's upper end to its lower one.
    pub points: Vec<Point>,
    pub label: Option<Rect>,
}

/// A link's step sideways, in the gap below a row.
struct Jog {
    link: usize,
    from: f64,
    to: f64,
    track: usize,
}

/// Routes every link, and sets the heights of the rows.
pub(super) fn route(figure: &Figure<'_>, placed: &mut Placed, ports: &[[Port; 2]]) -> Wires {
    straighten(figure, placed, ports);
    let mut gaps: Vec<Vec<Jog>> = placed.rows.iter().map(|_| Vec::new()).collect();
    for (id, link) in figure.links.iter().enumerate() {
        let mut from = ports[id][0].x;
        let mut row = placed.shapes[link.ends[0].shape].row;
        let stops = placed.waypoints[id].iter().map(|spot| (spot.x, spot.row));
        for (to, next_row) in stops.chain([(ports[id][1].x, 0)]) {
            if (to - from).abs() > 1.0 {
                gaps[row].push(Jog { link: id, from, to, track: 0 });
                from = to;
            }
            row = next_row;
        }
    }
    for jogs in &mut gaps {
        assign_tracks(jogs);
    }
    let extents = group_extents(figure, placed);
    let first_tracks = space_rows(figure, placed, &gaps, &extents);

    let end = |id: usize, end: usize| {
        let at = figure.links[id].ends[end];
        let port = ports[id][end];
        let shape = &figure.shapes[at.shape];
        let y = placed.rows[placed.shapes[at.shape].row].middle;
        let off_centre = (port.x - placed.shapes[at.shape].x).abs();
        let slope = if shape.symbol == Symbol::Diamond { off_centre } else { 0.0 };
        let reach = shape.size.height / 2.0 - slope + at.pin.map_or(0.0, |_| PIN_SIZE);
        match port.side {
            Some(side) => vec![Point { x: side, y }, Point { x: port.x, y }],
            None if shape.symbol == Symbol::Bend => {
                vec![Point { x: placed.shapes[at.shape].x, y }, Point { x: port.x, y }]
            }
            None => vec![Point { x: port.x, y: if end == 0 { y + reach } else { y - reach } }],
        }
    };
    let mut wires: Vec<_> = (0..figure.links.len())
        .map(|id| Wire { points: end(id, 0), label: label_box(figure, placed, id) })
        .collect();
    for (jogs, first_track) in gaps.iter().zip(first_tracks) {
        for &Jog { link, from, to, track } in jogs {
            let y = first_track + track as f64 * TRACK;
            wires[link].points.extend([Point { x: from, y }, Point { x: to, y }]);
        }
    }
    for (id, wire) in wires.iter_mut().enumerate() {
        wire.points.extend(end(id, 1).into_iter().rev());
    }
    let groups = extents.iter().zip(&placed.groups).map(|(extent, &(left, right))| {
        let [first, last] = extent.rows.map(|row| placed.rows[row]);
        let [above, below] = extent.borders.map(|borders| borders as f64 * REGION_PADDING);
        let top = first.middle - first.height / 2.0;
        let bottom = last.middle + last.height / 2.0;
        Rect { left, top: top - above, right, bottom: bottom + below }
    });
    Wires { wires, groups: groups.collect() }
}

/// Moves a waypoint below the stop before it, where there is room and that saves a jog.
fn straighten(figure: &Figure<'_>, placed: &mut Placed, ports: &[[Port; 2]]) {
    let mut taken = taken_spans(figure, placed);
    for (waypoints, [upper, lower]) in placed.waypoints.iter_mut().zip(ports) {
        let mut x = upper.x;
        for at in 0..waypoints.len() {
            let spot = waypoints[at];
            let next = waypoints.get(at + 1).map_or(lower.x, |it| it.x);
            let row = &mut taken[spot.row];
            let own = row.iter().position(|span| span.0 == spot.x);
            if let Some(own) = own.filter(|_| (spot.x - next).abs() > 1.0) {
                let width = row[own].1 - row[own].0;
                let is_free = |other: usize| {
                    other == own || row[other].1 + TRACK <= x || x + width + TRACK <= row[other].0
                };
                // A label must stay near the place that was kept for it.
                let is_cut =
                    placed.lanes.iter().any(|lane| (x..x + width + LABEL_GAP).contains(&lane.1));
                if (width == 0.0 || (spot.x - x).abs() < 60.0 && !is_cut)
                    && (0..row.len()).all(is_free)
                {
                    waypoints[at].x = x;
                    row[own] = (x, x + width);
                }
            }
            x = waypoints[at].x;
        }
    }
}

/// Gives each jog a track. Among jogs in one direction, the one that starts furthest ahead gets the
/// top track, so that they nest and don't cross.
fn assign_tracks(jogs: &mut [Jog]) {
    let rank =
        |jog: &Jog| if jog.to > jog.from { (1, -jog.from, -jog.to) } else { (0, jog.from, jog.to) };
    jogs.sort_by(|a, b| rank(a).partial_cmp(&rank(b)).unwrap_or(std::cmp::Ordering::Equal));
    // If a jog ends where another starts, it must lie below that other one. Otherwise their
    // vertical lines would overlap.
    for at in 0..jogs.len() {
        let starts_there = |other: &Jog| (other.from - jogs[at].to).abs() < 3.0;
        if let Some(later) = jogs[at + 1..].iter().position(starts_there) {
            jogs[at..=at + 1 + later].rotate_right(1);
        }
    }
    for at in 0..jogs.len() {
        let span = |jog: &Jog| (jog.from.min(jog.to) - 3.0, jog.from.max(jog.to) + 3.0);
        let this = &jogs[at];
        let (left, right) = span(&jogs[at]);
        let below = |other: &Jog| {
            let is_one_trunk = other.from == this.from || other.to == this.to;
            other.track + usize::from(!is_one_trunk)
        };
        let overlapping = jogs[..at].iter().filter(|it| span(it).0 < right && left < span(it).1);
        jogs[at].track = overlapping.map(below).max().unwrap_or(0);
    }
}

/// The first and last row of a group, and how many borders lie there, counting its own.
#[derive(Clone)]
struct Extent {
    rows: [usize; 2],
    borders: [usize; 2],
}

fn group_extents(figure: &Figure<'_>, placed: &Placed) -> Vec<Extent> {
    let mut extents = vec![Extent { rows: [usize::MAX, 0], borders: [1, 1] }; figure.groups.len()];
    for (shape, spot) in figure.shapes.iter().zip(&placed.shapes) {
        for group in std::iter::successors(shape.group, |&group| figure.groups[group].parent) {
            let [first, last] = extents[group].rows;
            extents[group].rows = [first.min(spot.row), last.max(spot.row)];
        }
    }
    for (id, group) in figure.groups.iter().enumerate().rev() {
        let Some(parent) = group.parent else { continue };
        let inner = extents[id].clone();
        for side in [0, 1] {
            if inner.rows[side] == extents[parent].rows[side] {
                let borders = &mut extents[parent].borders[side];
                *borders = (*borders).max(inner.borders[side] + 1);
            }
        }
    }
    extents
}

/// Returns the height of the first track below each row.
fn space_rows(
    figure: &Figure<'_>,
    placed: &mut Placed,
    gaps: &[Vec<Jog>],
    groups: &[Extent],
) -> Vec<f64> {
    let mut margins = vec![[0.0_f64; 2]; placed.rows.len()];
    let mut fill = |row: usize, height: f64, margin: f64| {
        placed.rows[row].height = placed.rows[row].height.max(height);
        margins[row] = margins[row].map(|known| known.max(margin));
    };
    for (shape, spot) in figure.shapes.iter().zip(&placed.shapes) {
        fill(spot.row, shape.room().height, CLEARANCE - shape.pin_room / 3.0);
    }
    for (id, link) in figure.links.iter().enumerate() {
        if let Some(at) = placed.labels[id] {
            fill(placed.waypoints[id][at].row, link.label.size().height, 0.0);
        }
    }
    for Extent { rows, borders } in groups {
        for side in [0, 1] {
            let margin = &mut margins[rows[side]][side];
            *margin = margin.max(borders[side] as f64 * REGION_PADDING + TRACK);
        }
    }
    let mut y = 0.0;
    let mut first_tracks = Vec::new();
    for ((row, [above, below]), jogs) in placed.rows.iter_mut().zip(margins).zip(gaps) {
        row.middle = y + above + row.height / 2.0;
        y += above + row.height + below;
        first_tracks.push(y + TRACK / 2.0);
        y += jogs.iter().map(|jog| jog.track + 1).max().unwrap_or(0) as f64 * TRACK;
    }
    first_tracks
}

fn label_box(figure: &Figure<'_>, placed: &Placed, link: usize) -> Option<Rect> {
    let spot = placed.waypoints[link][placed.labels[link]?];
    let size = figure.links[link].label.size();
    let centre =
        Point { x: spot.x + LABEL_GAP + size.width / 2.0, y: placed.rows[spot.row].middle };
    Some(Rect::around(centre, size))
}
