//! Writes a placed figure as SVG. It uses attributes and no style sheet, so that a page with a
//! strict content security policy can show it.

use advm_model::native::ERROR_PIN;

use super::{
    columns::LANE_TITLE_CHARACTERS,
    figure::{Figure, Link, pin_name},
    geometry::{Point, Rect, Size},
    paths::Engines,
    place::Placed,
    shape::{ASIDE_GAP, Shape},
    symbols::{INK, Symbol},
    text::{self, Block, Escaped, LARGE, SMALL},
    wires::{PIN_SIZE, Wire, Wires},
};

const FONT: &str = "Helvetica, Arial, 'Liberation Sans', sans-serif";
const FAINT: &str = "#aab3c0";
const SOFT_INK: &str = "#465264";
const PUSH: &str = "#1769c2";
const PULL: &str = "#d9590a";
const MARGIN: f64 = 22.0;
const HEADING: f64 = 30.0;
const CORNER: f64 = 6.0;

pub(super) fn write(figure: &Figure<'_>, placed: &Placed, wires: &Wires, paths: bool) -> String {
    let centres = placed.shapes.iter().map(|at| Point { x: at.x, y: placed.rows[at.row].middle });
    let shapes: Vec<_> = figure.shapes.iter().zip(centres).collect();
    let title = text::shortened(figure.title, 80);
    let content = bounds(&shapes, placed, wires);
    let mut frame = content.grown(if figure.lanes.is_empty() { MARGIN } else { 0.0 }, MARGIN);
    let lanes_top = frame.top - if figure.lanes.is_empty() { -8.0 } else { HEADING };
    frame.top = lanes_top - HEADING;
    let legend_width = if paths { 190.0 } else { 0.0 };
    let lacking = text::width(&title, LARGE) * 1.15 + 30.0 + legend_width - frame.size().width;
    frame = frame.grown(lacking.max(0.0) / 2.0, 0.0);

    let page = frame.grown(2.0, 2.0);
    let Size { width, height } = page.size();
    let mut parts = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0}" height="{height:.0}" viewBox="{:.1} {:.1} {width:.0} {height:.0}" font-family="{FONT}" font-size="{LARGE}" stroke-width="1.2" aria-label="{}">"#,
            page.left,
            page.top,
            Escaped(&title)
        ),
        rectangle(frame, &format!(r##"rx="10" fill="#ffffff" stroke="{FAINT}""##)),
        words(&title, frame.left + 14.0, frame.top + 20.0, r#"font-weight="bold""#, INK),
    ];
    parts.extend(paths.then(|| legend(frame)));
    parts.extend(lanes(figure, placed, Rect { top: lanes_top, ..frame }));
    for (group, &area) in figure.groups.iter().zip(&wires.groups) {
        let paint = format!(
            r#"class="region" rx="12" fill="none" stroke="{SOFT_INK}" stroke-dasharray="6 4""#
        );
        parts.push(rectangle(area, &paint));
        let name = text::shortened(group.name, (area.size().width / 7.0) as usize);
        parts.push(small(&name, area.left + 8.0, area.top + 13.0, r#"font-style="italic""#));
    }
    let links = || figure.links.iter().zip(&wires.wires);
    parts.extend(links().map(|(link, wire)| edge(figure, link, wire, paths)));
    parts.extend(
        shapes.iter().filter(|(it, _)| it.symbol != Symbol::Bend).map(|(it, at)| node(it, *at)),
    );
    parts.extend(links().map(|(link, wire)| pins(link, wire, paths)).filter(|it| !it.is_empty()));
    parts.push("</svg>\n".into());
    parts.join("\n")
}

fn bounds(shapes: &[(&Shape<'_>, Point)], placed: &Placed, wires: &Wires) -> Rect {
    let rooms = shapes.iter().map(|(shape, centre)| {
        let room = Rect::around(*centre, shape.room());
        let body = Rect::around(*centre, shape.size);
        Rect { left: body.left, ..room }
    });
    let points = wires.wires.iter().flat_map(|wire| &wire.points);
    let all = rooms
        .chain(points.map(|point| Rect::around(*point, Size::default())))
        .chain(wires.wires.iter().filter_map(|wire| wire.label))
        .chain(wires.groups.iter().copied());
    let content = all.reduce(Rect::union).unwrap_or_default();
    let with_lane = |all: Rect, &(left, right): &(f64, f64)| all.union(Rect { left, right, ..all });
    placed.lanes.iter().fold(content, with_lane)
}

fn lanes(figure: &Figure<'_>, placed: &Placed, area: Rect) -> Vec<String> {
    let mut parts = Vec::new();
    let mut left = area.left;
    for (at, name) in figure.lanes.iter().enumerate() {
        let next = placed.lanes.get(at + 1).map(|(next_left, _)| *next_left);
        let head =
            Rect { left, right: next.unwrap_or(area.right), bottom: area.top + HEADING, ..area };
        parts.push(rectangle(head, &format!(r##"class="lane" fill="#f4f5f7" stroke="{FAINT}""##)));
        let name = text::shortened(name, LANE_TITLE_CHARACTERS);
        let style = r#"font-weight="bold" text-anchor="middle""#;
        parts.push(words(&name, head.centre().x, head.top + 20.0, style, SOFT_INK));
        parts.extend(
            next.map(|x| {
                stroke(&format!("M{x:.1} {:.1}V{:.1}", head.bottom, area.bottom), FAINT, "")
            }),
        );
        left = head.right;
    }
    parts
}

fn legend(frame: Rect) -> String {
    let entry = |name, colour, x: f64| {
        let y = frame.top + 16.0;
        stroke(&format!("M{x:.1} {y:.1}h20"), colour, r#"stroke-width="2""#)
            + &small(name, x + 25.0, y + 4.0, "")
    };
    entry("push path", PUSH, frame.right - 180.0) + &entry("pull path", PULL, frame.right - 90.0)
}

fn node(shape: &Shape<'_>, centre: Point) -> String {
    let body = Rect::around(centre, shape.size);
    let fill = shape.heat.map_or(shape.symbol.fill().to_owned(), heat_colour);
    let text = match shape.symbol.has_text_aside() {
        true => block(&shape.text, Point { x: body.right + ASIDE_GAP, ..centre }, "start"),
        false => block(&shape.text, centre, "middle"),
    };
    let tooltip =
        text::shortened(if shape.tooltip.is_empty() { shape.name } else { shape.tooltip }, 1000);
    format!(
        r#"<g class="node" data-node="{}"><title>{}</title>{}{text}</g>"#,
        Escaped(shape.name),
        Escaped(&tooltip),
        shape.symbol.outline(body, &fill),
    )
}

/// From white over yellow to a red on which dark text can still be read.
fn heat_colour(level: f64) -> String {
    let green = 255.0 - 125.0 * level.powf(1.3);
    let blue = 255.0 - 155.0 * level.powf(0.5);
    format!("#ff{:02x}{:02x}", green as u8, blue as u8)
}

fn colours(engines: Engines, paths: bool) -> Vec<&'static str> {
    let all = [(engines.push, PUSH), (engines.pull, PULL)];
    let shown = all.into_iter().filter(|(has, _)| paths && *has).map(|(_, colour)| colour);
    Some(shown.collect::<Vec<_>>()).filter(|shown| !shown.is_empty()).unwrap_or(vec![INK])
}

fn edge(figure: &Figure<'_>, link: &Link<'_>, wire: &Wire, paths: bool) -> String {
    let mut points = wire.points.clone();
    let [mut from, mut to] = link.ends.map(|end| &figure.shapes[end.shape]);
    if link.leads_back {
        points.reverse();
        std::mem::swap(&mut from, &mut to);
    }
    points.dedup();
    let line = rounded(&points);
    let colours = colours(link.engines, paths);
    let weight = if paths { r#"stroke-width="1.8""# } else { "" };
    let mut drawn = stroke(&line, colours[0], weight);
    // An edge on both kinds of path is drawn twice, side by side.
    if let Some(second) = colours.get(1) {
        drawn += &stroke(&line, second, &format!(r#"{weight} transform="translate(2.5 -2.5)""#));
    }
    if let ([.., before, tip], true) = (&points[..], to.symbol != Symbol::Bend) {
        let length = distance(*before, *tip);
        let x = (tip.x - before.x) / length;
        let y = (tip.y - before.y) / length;
        let barb = |side: f64| {
            format!("{:.1} {:.1}", tip.x - 8.0 * x + side * y, tip.y - 8.0 * y - side * x)
        };
        drawn += &stroke(
            &format!("M{}L{:.1} {:.1}L{}", barb(4.0), tip.x, tip.y, barb(-4.0)),
            colours[0],
            weight,
        );
    }
    let longest =
        points.windows(2).max_by(|a, b| distance(a[0], a[1]).total_cmp(&distance(b[0], b[1])));
    if let (true, Some(&[a, b])) = (link.interrupts, longest) {
        let x = a.x.midpoint(b.x) - 20.0;
        let y = a.y.midpoint(b.y) - if a.y == b.y { 14.0 } else { 4.0 };
        drawn += &stroke(
            &format!("M{x:.1} {y:.1}h11l-8 8h12m-4-3l4 3l-4 3"),
            INK,
            r#"class="interrupts""#,
        );
    }
    if let Some(label) = wire.label {
        drawn += &block(&link.label, Point { x: label.left, y: label.centre().y }, "start");
    }
    format!(
        r#"<g class="edge" data-from="{}" data-to="{}">{drawn}</g>"#,
        Escaped(from.name),
        Escaped(to.name)
    )
}

fn pins(link: &Link<'_>, wire: &Wire, paths: bool) -> String {
    let mut drawn = String::new();
    let ends = [(wire.points.first(), -1.0), (wire.points.last(), 1.0)];
    for (side, (end, (point, inwards))) in link.ends.iter().zip(ends).enumerate() {
        let Some((name, point)) = end.pin.zip(point) else { continue };
        let centre = Point { y: point.y + inwards * PIN_SIZE / 2.0, ..*point };
        // A push engine belongs to the queue at its paths' start, and a pull engine to that at their end.
        let is_output = (side == 0) != link.leads_back;
        let Engines { push, pull } = link.engines;
        let fill = match is_output {
            true if paths && push => PUSH,
            false if paths && pull => PULL,
            _ => "#ffffff",
        };
        let paint = format!(r#"class="pin" fill="{fill}" stroke="{INK}""#);
        drawn += &rectangle(Rect::around(centre, Size::new(PIN_SIZE, PIN_SIZE)), &paint);
        let name =
            if is_output && name == ERROR_PIN { format!("△ {name}") } else { pin_name(name) };
        drawn += &small(&name, centre.x + 8.0, centre.y + 3.5 - inwards * 3.0, "");
    }
    drawn
}

fn distance(a: Point, b: Point) -> f64 {
    (a.x - b.x).hypot(a.y - b.y)
}

fn rounded(points: &[Point]) -> String {
    let at = |point: &Point| format!("{:.1} {:.1}", point.x, point.y);
    let mut path = points.first().map(|first| format!("M{}", at(first))).unwrap_or_default();
    for three in points.windows(3) {
        let corner = three[1];
        let radius =
            CORNER.min(distance(three[0], corner) / 2.0).min(distance(corner, three[2]) / 2.0);
        let towards = |other: Point| {
            let share = radius / distance(corner, other);
            at(&Point {
                x: corner.x + (other.x - corner.x) * share,
                y: corner.y + (other.y - corner.y) * share,
            })
        };
        path += &format!("L{}Q{} {}", towards(three[0]), at(&corner), towards(three[2]));
    }
    path + &points.last().map(|last| format!("L{}", at(last))).unwrap_or_default()
}

/// Writes lines of text, centred vertically on `middle`.
fn block(block: &Block, middle: Point, anchor: &str) -> String {
    let mut y = middle.y - block.size().height / 2.0;
    let anchor = format!(r#"text-anchor="{anchor}""#);
    let line = |line: &text::Line| {
        y += line.height();
        match line.font_size == SMALL {
            true => small(&line.text, middle.x, y - 3.5, &anchor),
            false => words(&line.text, middle.x, y - 3.5, &anchor, INK),
        }
    };
    block.0.iter().map(line).collect()
}

fn small(text: &str, x: f64, y: f64, style: &str) -> String {
    words(text, x, y, &format!(r#"font-size="{SMALL}" {style}"#), SOFT_INK)
}

fn words(text: &str, x: f64, y: f64, style: &str, colour: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" fill="{colour}" {style}>{}</text>"#, Escaped(text))
}

fn stroke(path: &str, colour: &str, style: &str) -> String {
    format!(r#"<path d="{path}" fill="none" stroke="{colour}" {style}/>"#)
}

fn rectangle(rect: Rect, paint: &str) -> String {
    let Rect { left, top, .. } = rect;
    let Size { width, height } = rect.size();
    format!(r#"<rect x="{left:.1}" y="{top:.1}" width="{width:.1}" height="{height:.1}" {paint}/>"#)
}
