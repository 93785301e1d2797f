//! Where each link meets its shapes.

use super::{
    figure::{Figure, PORT_WIDTH, port_width},
    place::{LABEL_GAP, Placed},
    shape::Shape,
    symbols::Symbol,
};

/// How far a link that leaves sideways goes at least, before it turns.
const STUB: f64 = 12.0;

#[derive(Clone, Copy, Default)]
pub(super) struct Port {
    /// Where the link runs up or down from the shape's row.
    pub x: f64,
    /// For a link that meets the shape's left or right: where.
    pub side: Option<f64>,
}

/// One end of a link, as its shape sees it.
#[derive(Clone, Copy)]
struct Arm<'a> {
    link: usize,
    /// 0 goes down from the shape, and 1 up.
    end: usize,
    pin: Option<&'a str>,
    leads_back: bool,
    /// Where the link is in the next row.
    towards: f64,
}

/// By link: its upper and lower port.
pub(super) fn attach(figure: &Figure<'_>, placed: &Placed) -> Vec<[Port; 2]> {
    let mut arms = vec![Vec::new(); figure.shapes.len()];
    for (id, link) in figure.links.iter().enumerate() {
        let nearest = [placed.waypoints[id].first(), placed.waypoints[id].last()];
        for (end, at) in link.ends.iter().enumerate() {
            let towards = nearest[end].unwrap_or(&placed.shapes[link.ends[1 - end].shape]).x;
            arms[at.shape].push(Arm {
                link: id,
                end,
                pin: at.pin,
                leads_back: link.leads_back,
                towards,
            });
        }
    }
    let taken = taken_spans(figure, placed);
    let mut ports = vec![[Port::default(); 2]; figure.links.len()];
    for ((shape, spot), mut arms) in figure.shapes.iter().zip(&placed.shapes).zip(arms) {
        arms.sort_by(|a, b| a.towards.total_cmp(&b.towards));
        for direction in [-1.0, 1.0] {
            let Some(arm) = sideways(shape, spot.x, direction, &arms).map(|at| arms.remove(at))
            else {
                continue;
            };
            let half = shape.size.width / 2.0;
            let neighbours = taken[spot.row].iter().flat_map(|&(left, right)| [left, right]);
            let gaps = neighbours.map(|x| (x - spot.x) * direction - shape.room().width / 2.0);
            let free = gaps.filter(|gap| *gap > 0.5).fold(f64::MAX, f64::min);
            let wanted = ((arm.towards - spot.x) * direction - half).max(STUB / 2.0);
            let reach =
                if wanted + STUB < free { wanted } else { wanted.min(STUB).min(free * 0.45) };
            let side = spot.x + half * direction;
            ports[arm.link][arm.end] = Port { x: side + reach * direction, side: Some(side) };
        }
        for end in [0, 1] {
            let arms: Vec<_> = arms.iter().filter(|arm| arm.end == end).copied().collect();
            for (arm, x) in arms.iter().zip(spread(shape, spot.x, &arms)) {
                ports[arm.link][end].x = x;
            }
        }
    }
    ports
}

/// For each row, the left and right edge of everything in it.
pub(super) fn taken_spans(figure: &Figure<'_>, placed: &Placed) -> Vec<Vec<(f64, f64)>> {
    let mut taken = vec![Vec::new(); placed.rows.len()];
    for (shape, spot) in figure.shapes.iter().zip(&placed.shapes) {
        let half = shape.room().width / 2.0;
        taken[spot.row].push((spot.x - half, spot.x + half));
    }
    for (id, link) in figure.links.iter().enumerate() {
        for (at, spot) in placed.waypoints[id].iter().enumerate() {
            let label =
                (placed.labels[id] == Some(at)).then(|| link.label.size().width + LABEL_GAP);
            taken[spot.row].push((spot.x, spot.x + label.unwrap_or(0.0)));
        }
    }
    taken
}

/// The arm that leaves to the left (-1) or right (1), if one should.
fn sideways(shape: &Shape<'_>, x: f64, direction: f64, arms: &[Arm<'_>]) -> Option<usize> {
    let is_taken = direction > 0.0 && shape.symbol.has_text_aside() && !shape.text.is_empty();
    let has_corners = shape.symbol.has_corners() && shape.symbol != Symbol::Hourglass;
    let is_pointed = has_corners || shape.symbol == Symbol::Question;
    if is_taken || !(is_pointed || matches!(shape.symbol, Symbol::Action | Symbol::Call)) {
        return None;
    }
    let offset = |arm: &Arm<'_>| (arm.towards - x) * direction;
    let has_company = |arm: &Arm<'_>| arms.iter().filter(|it| it.end == arm.end).count() > 1;
    let suits = |(_, arm): &(usize, &Arm<'_>)| {
        let must_part = has_corners && arm.leads_back && has_company(arm);
        let least = if must_part { -1.0 } else { shape.size.width / 2.0 + STUB / 2.0 };
        arm.pin.is_none()
            && offset(arm) > least
            && (arm.leads_back || is_pointed && has_company(arm))
    };
    let outermost = |a: &(usize, &Arm<'_>), b: &(usize, &Arm<'_>)| {
        (a.1.leads_back.cmp(&b.1.leads_back)).then(offset(a.1).total_cmp(&offset(b.1)))
    };
    arms.iter().enumerate().filter(suits).max_by(outermost).map(|(at, _)| at)
}

/// Places arms along the top or bottom, each as near to its link as the others allow.
fn spread(shape: &Shape<'_>, x: f64, arms: &[Arm<'_>]) -> Vec<f64> {
    if shape.symbol.has_corners() {
        // Links in opposite directions must not share a line.
        let is_mixed = arms.iter().any(|arm| arm.leads_back != arms[0].leads_back);
        let shift = |arm: &Arm<'_>| if arm.towards < x { -7.0 } else { 7.0 };
        return arms
            .iter()
            .map(|it| if is_mixed && it.leads_back { x + shift(it) } else { x })
            .collect();
    }
    // Edges into one pin share its port.
    let owner = |at: usize| {
        let shares = |it: &Arm<'_>| (it.pin, it.leads_back) == (arms[at].pin, arms[at].leads_back);
        arms[at].pin.and_then(|_| arms.iter().position(shares)).unwrap_or(at)
    };
    let owners: Vec<_> = (0..arms.len()).filter(|&at| owner(at) == at).collect();
    let half = shape.size.width / 2.0 - shape.symbol.inset();
    let mut places = vec![x; arms.len()];
    let mut least = x - half + PORT_WIDTH / 2.0;
    for &at in &owners {
        let is_near = (arms[at].towards - x).abs() < half;
        places[at] = if owners.len() > 1 || is_near { arms[at].towards } else { x }.max(least);
        least = places[at] + port_width(arms[at].pin);
    }
    let mut most = x + half + PORT_WIDTH / 2.0;
    for (rank, &at) in owners.iter().rev().enumerate() {
        // The last pin's name may jut out a little.
        let width = port_width(arms[at].pin);
        most -= if rank == 0 { (width - 24.0).max(PORT_WIDTH) } else { width };
        places[at] = places[at].min(most);
        most = places[at];
    }
    (0..arms.len()).map(|at| places[owner(at)]).collect()
}
