//! Computes horizontal positions. The layout library knows nothing of lanes, so this keeps its
//! order and its alignments, but packs each lane separately.

use std::{collections::BTreeMap, iter::successors};

use super::{
    figure::Figure,
    place::{LABEL_GAP, Placed},
    text::{self, LARGE, SMALL},
};

pub(super) const LANE_TITLE_CHARACTERS: usize = 40;
/// Half the gap between two shapes, and between two lines.
const SHAPE_MARGIN: f64 = 14.0;
const LINE_MARGIN: f64 = 8.0;
const SWEEPS: usize = 12;

/// What stands in one row: a shape, a passing link, or a group's border.
#[derive(Clone, Copy)]
struct Item {
    lane: usize,
    row: usize,
    /// Orders the items from left to right. Items of one lane with the same key form a column.
    key: i64,
    /// The room that it needs to the left and right.
    reach: [f64; 2],
    /// The innermost group of a shape, or of both ends of a link.
    group: Option<usize>,
}

#[derive(Default)]
struct Column {
    lane: usize,
    x: f64,
    reach: [f64; 2],
    /// To the left and right: the columns next to it in some row, each with the least distance.
    beside: [Vec<(usize, f64)>; 2],
    /// The columns that a link or a group ties it to, and that it should stay near.
    linked: Vec<usize>,
}

pub(super) fn settle(figure: &Figure<'_>, placed: &mut Placed) {
    let (mut items, chains) = items(figure, placed);
    let borders = add_borders(figure, &mut items);
    let (mut columns, column_of) = columns(&items);
    let ties = chains.iter().flat_map(|chain| chain.windows(2));
    for pair in ties {
        let a = column_of[pair[0]];
        let b = column_of[pair[1]];
        if a != b && columns[a].lane == columns[b].lane {
            columns[a].linked.push(b);
            columns[b].linked.push(a);
        }
    }
    for &[left, right] in &borders {
        let left = column_of[left];
        let right = column_of[right];
        columns[left].linked.push(right);
        columns[right].linked.push(left);
    }
    let lanes = pack(figure, &mut columns);
    for sweep in 0..SWEEPS {
        for step in 0..columns.len() {
            let id = if sweep % 2 == 0 { step } else { columns.len() - 1 - step };
            columns[id].x = relaxed(&columns, id, lanes[columns[id].lane]);
        }
    }
    let spots = placed.shapes.iter_mut().chain(placed.waypoints.iter_mut().flatten());
    for (spot, &column) in spots.zip(&column_of) {
        spot.x = columns[column].x;
    }
    let x = |item: usize| columns[column_of[item]].x;
    placed.groups = borders.iter().map(|&[left, right]| (x(left), x(right))).collect();
    placed.lanes = lanes[..figure.lanes.len()].to_vec();
}

/// Shapes first, and then waypoints. Also returns the items along each link.
fn items(figure: &Figure<'_>, placed: &Placed) -> (Vec<Item>, Vec<Vec<usize>>) {
    // Scaling leaves unused keys between two pixels, where the groups' borders can go.
    let key = |x: f64| x.round() as i64 * 1_000_000;
    let shapes = figure.shapes.iter().zip(&placed.shapes).map(|(shape, spot)| Item {
        lane: shape.lane.unwrap_or(0),
        row: spot.row,
        key: key(spot.x),
        reach: [shape.size.width, shape.room().width].map(|width| width / 2.0 + SHAPE_MARGIN),
        group: shape.group,
    });
    let mut items: Vec<_> = shapes.collect();
    let mut chains = Vec::new();
    for (id, link) in figure.links.iter().enumerate() {
        let [upper, lower] = link.ends.map(|end| end.shape);
        // A link stays in its source's lane, at the side that faces its target's.
        let [lane, other] =
            if link.leads_back { [lower, upper] } else { [upper, lower] }.map(|it| items[it].lane);
        // Of two such links, the shorter lies further out, so that it crosses nothing when it
        // turns.
        let shortness = (placed.rows.len() - placed.waypoints[id].len()) as i64;
        let outwards = (other.cmp(&lane) as i64 * shortness) << 44;
        let group =
            around(figure, items[upper].group).find(|&it| is_in(figure, items[lower].group, it));
        let first = items.len();
        for (at, spot) in placed.waypoints[id].iter().enumerate() {
            let label = if placed.labels[id] == Some(at) {
                link.label.size().width + LABEL_GAP
            } else {
                0.0
            };
            let reach = [LINE_MARGIN, LINE_MARGIN + label];
            items.push(Item { lane, row: spot.row, key: key(spot.x) + outwards, reach, group });
        }
        chains.push([upper].into_iter().chain(first..items.len()).chain([lower]).collect());
    }
    (items, chains)
}

fn around(figure: &Figure<'_>, innermost: Option<usize>) -> impl Iterator<Item = usize> {
    successors(innermost, |&group| figure.groups[group].parent)
}

fn is_in(figure: &Figure<'_>, innermost: Option<usize>, group: usize) -> bool {
    around(figure, innermost).any(|it| it == group)
}

/// Adds the items of each group's borders, inner groups first. Returns, for each group, the index
/// of an item of its left border and of its right one.
fn add_borders(figure: &Figure<'_>, items: &mut Vec<Item>) -> Vec<[usize; 2]> {
    let mut borders = vec![[0; 2]; figure.groups.len()];
    for (id, group) in figure.groups.iter().enumerate().rev() {
        let members = || items.iter().filter(|item| is_in(figure, item.group, id));
        let rows = members().map(|it| it.row).min().unwrap_or(0)
            ..=members().map(|it| it.row).max().unwrap_or(0);
        let keys = [members().map(|it| it.key - 1).min(), members().map(|it| it.key + 1).max()];
        let [left, right] = keys.map(Option::unwrap_or_default);
        let lane = group.lane.unwrap_or(0);
        for stranger in &mut items[..figure.shapes.len()] {
            let is_between = (left..=right).contains(&stranger.key) && rows.contains(&stranger.row);
            if is_between && stranger.lane == lane && !is_in(figure, stranger.group, id) {
                let depth = (stranger.key - left.midpoint(right)) / 1_000_000;
                stranger.key = depth + if depth < 0 { left - 100 } else { right + 100 };
            }
        }
        // The name stands in the corner, above the links that come in.
        let name = text::width(group.name, SMALL).min(100.0) / 2.0;
        for (side, key) in [left, right].into_iter().enumerate() {
            borders[id][side] = items.len();
            let reach = [LINE_MARGIN, if side == 0 { name } else { LINE_MARGIN }];
            items.extend(rows.clone().map(|row| Item { lane, row, key, reach, group: Some(id) }));
        }
    }
    borders
}

/// Returns the columns from left to right, and the column of each item.
fn columns(items: &[Item]) -> (Vec<Column>, Vec<usize>) {
    let mut order: Vec<_> = (0..items.len()).collect();
    order.sort_by_key(|&id| (items[id].lane, items[id].key));
    let mut columns = Vec::<Column>::new();
    let mut column_of = vec![0; items.len()];
    let mut last_in_row = BTreeMap::new();
    let mut place = None;
    for id in order {
        let Item { lane, row, key, reach, .. } = items[id];
        let before = last_in_row.insert((lane, row), id);
        let is_taken = before.is_some_and(|before| column_of[before] + 1 == columns.len());
        if place.replace((lane, key)) != Some((lane, key)) || is_taken {
            columns.push(Column { lane, ..Column::default() });
        }
        let column = columns.len() - 1;
        column_of[id] = column;
        columns[column].reach = [0, 1].map(|side| reach[side].max(columns[column].reach[side]));
        if let Some(before) = before {
            let distance = items[before].reach[1] + reach[0];
            columns[column].beside[0].push((column_of[before], distance));
            columns[column_of[before]].beside[1].push((column, distance));
        }
    }
    (columns, column_of)
}

/// Puts each column half way between its leftmost and rightmost place. Returns the lanes' sides.
fn pack(figure: &Figure<'_>, columns: &mut [Column]) -> Vec<(f64, f64)> {
    let mut insets = vec![[0.0; 2]; columns.len()];
    for side in [0, 1] {
        for step in 0..columns.len() {
            let id = if side == 0 { step } else { columns.len() - 1 - step };
            let needed =
                columns[id].beside[side].iter().map(|&(other, gap)| insets[other][side] + gap);
            insets[id][side] = needed.fold(columns[id].reach[side], f64::max);
        }
    }
    let title =
        |name: &&str| text::width(&text::shortened(name, LANE_TITLE_CHARACTERS), LARGE) * 1.1;
    let mut widths: Vec<_> =
        figure.lanes.iter().map(|name| title(name) + 2.0 * SHAPE_MARGIN).collect();
    widths.resize(widths.len().max(1), 0.0);
    for (column, [left, right]) in columns.iter().zip(&insets) {
        widths[column.lane] = widths[column.lane].max(left + right);
    }
    let mut lanes = Vec::new();
    let mut left = 0.0_f64;
    for width in widths {
        lanes.push((left, left + width));
        left += width;
    }
    for (column, [left, right]) in columns.iter_mut().zip(insets) {
        column.x = (lanes[column.lane].0 + left).midpoint(lanes[column.lane].1 - right);
    }
    lanes
}

/// A column's new position: as near to the median of its linked columns as its neighbours allow.
fn relaxed(columns: &[Column], id: usize, lane: (f64, f64)) -> f64 {
    let column = &columns[id];
    let mut pulls: Vec<_> = column.linked.iter().map(|&other| columns[other].x).collect();
    pulls.sort_by(f64::total_cmp);
    let Some(last) = pulls.len().checked_sub(1) else { return column.x };
    let least = column.beside[0].iter().map(|&(other, gap)| columns[other].x + gap);
    let most = column.beside[1].iter().map(|&(other, gap)| columns[other].x - gap);
    let median = pulls[last / 2].midpoint(pulls[last.div_ceil(2)]);
    let median = least.fold(median.max(lane.0 + column.reach[0]), f64::max);
    most.fold(median.min(lane.1 - column.reach[1]), f64::min)
}
