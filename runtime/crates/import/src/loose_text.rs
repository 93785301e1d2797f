//! People often label a diagram with text boxes and notes instead of guards and names. Such a text
//! belongs to what it is tied to, or else to what it stands beside.

use std::collections::{BTreeMap, HashMap};

use advm_model::{
    diagnostic::{Findings, Span},
    native::one_line,
};

use crate::{
    drawing::{Drawing, Guard, Links, Role, ShapeId, ShapeKind},
    geometry::{Bounds, Point},
    phrases::{self, is_noise},
    quoting::{brief, clipped},
};

/// How far a label may stand from its edge, and a question from its decision.
const ANSWER_REACH: f64 = 40.0;
const QUESTION_REACH: f64 = 80.0;
/// A text may belong to an edge that is this much further from it than the nearest one.
const SLACK: f64 = 10.0;
/// Two edges whose distances from a text differ by less can't be told apart.
const PRECISION: f64 = 1.0;
/// A longer text is a remark.
const MAX_ANSWER_CHARS: usize = 60;
const MAX_QUESTION_CHARS: usize = 200;
/// The room that a character and a line take at the tools' default font size, with some margin.
const CHARACTER_WIDTH: f64 = 8.0;
const LINE_HEIGHT: f64 = 20.0;
/// Each text is measured against each shape and each corner of an edge. On a diagram that would
/// need more measurements, only the ties count.
const MAX_MEASUREMENTS: usize = 250_000;

/// A text box or a note.
pub(super) struct LooseText {
    text: String,
    span: Span,
    /// Where its letters are.
    bounds: Option<Bounds>,
    tie: Option<Tie>,
}

/// What a line ties a note to.
#[derive(Clone, Copy)]
pub(super) enum Tie {
    Shape(ShapeId),
    Arrow(usize),
    /// Anything else, or several things.
    Other,
}

/// Where a diagram shows the parts of a drawing.
#[derive(Default)]
pub(super) struct Layout {
    pub shapes: BTreeMap<ShapeId, Bounds>,
    /// The points that an arrow passes between its shapes.
    pub bends: BTreeMap<usize, Vec<Point>>,
}

impl LooseText {
    pub fn new(text: &str, span: Span, frame: Option<Bounds>, tie: Option<Tie>) -> Self {
        let text = one_line(clipped(text));
        // A box is often much larger than its text, which starts in its top left corner.
        let bounds = frame.map(|frame| {
            let length = (text.chars().count() + 1) as f64 * CHARACTER_WIDTH;
            let lines = (length / frame.width.max(1.0)).ceil();
            let width = frame.width.min(length);
            Bounds { width, height: frame.height.min(lines * LINE_HEIGHT), ..frame }
        });
        Self { text, span, bounds, tie }
    }

    fn asks(&self) -> bool {
        self.text.ends_with(['?', '？', '؟'])
    }

    fn is_within(&self, most_chars: usize) -> bool {
        (1..=most_chars).contains(&self.text.chars().count())
    }

    /// Whether its words alone show that it is an answer.
    fn is_plainly_answer(&self) -> bool {
        phrases::bracketed(&self.text).is_some()
            || phrases::opposite(&self.text).is_some()
            || phrases::guard(&self.text) == Some(Guard::Else)
    }
}

/// An arrow with its distance from a text.
struct NearArrow {
    arrow: usize,
    away: f64,
}

struct Labeller<'a> {
    drawing: &'a mut Drawing,
    links: &'a Links,
    shapes: BTreeMap<ShapeId, Bounds>,
    /// Each arrow's whole line.
    routes: Vec<(usize, Vec<Point>)>,
    texts: &'a [LooseText],
    is_used: Vec<bool>,
    findings: &'a mut Findings,
}

/// Labels the drawing with those of `texts` that are labels. Returns the places of the others.
/// `links` are the drawing's.
pub(super) fn read_labels(
    drawing: &mut Drawing,
    links: &Links,
    mut layout: Layout,
    texts: &[LooseText],
    findings: &mut Findings,
) -> Vec<Span> {
    let corners: usize = layout.bends.values().map(|bends| bends.len() + 2).sum();
    if texts.len().saturating_mul(layout.shapes.len() + corners) > MAX_MEASUREMENTS {
        layout = Layout::default();
    }
    let Layout { shapes, bends } = layout;
    let route = |(index, bends): (usize, Vec<Point>)| {
        let arrow = &drawing.arrows[index];
        let [from, to] =
            [arrow.from, arrow.to].map(|end| shapes.get(&end.shape).map(|it| it.centre()));
        (index, from.into_iter().chain(bends).chain(to).collect())
    };
    let routes = bends.into_iter().map(route).collect();
    let is_used = vec![false; texts.len()];
    let mut labeller = Labeller { drawing, links, shapes, routes, texts, is_used, findings };
    labeller.read_titles();
    labeller.read_answers();
    labeller.read_questions();
    let unused = texts.iter().zip(labeller.is_used).filter(|(_, is_used)| !is_used);
    unused.map(|(text, _)| text.span).collect()
}

impl Labeller<'_> {
    /// A text on an action without a title is its title.
    fn read_titles(&mut self) {
        for (index, text) in self.texts.iter().enumerate() {
            let Some(bounds) = text.bounds.filter(|_| text.tie.is_none()) else { continue };
            let is_under = |(id, area): &(&ShapeId, &Bounds)| {
                let shape = &self.drawing.shapes[**id];
                shape.kind == ShapeKind::STEP && shape.title.is_empty() && bounds.lies_on(**area)
            };
            if let Some((&id, _)) = self.shapes.iter().find(is_under)
                && text.is_within(MAX_QUESTION_CHARS)
            {
                self.drawing.shapes[id].title = text.text.clone();
                self.report(index, "the title of the action under it", "give the action that name");
            }
        }
    }

    fn read_answers(&mut self) {
        let mut by_source: BTreeMap<ShapeId, BTreeMap<usize, usize>> = BTreeMap::new();
        for (arrow, text) in self.match_answers() {
            by_source.entry(self.drawing.arrows[arrow].from.shape).or_default().insert(arrow, text);
        }
        for (source, mut answers) in by_source {
            self.keep_credible(source, &mut answers);
            for (&arrow, &text) in &answers {
                self.set_answer(arrow, &self.texts[text].text);
                let target = self.drawing.shapes[self.drawing.arrows[arrow].to.shape].mention();
                let reading = format!("the answer that leads to {target}");
                self.report(text, &reading, "write it as that edge's guard");
            }
            // A lone `yes` implies the `no`.
            if let [one, other] = self.links.outgoing[source][..]
                && let Some((&answered, &text)) = answers.first_key_value()
                && let Some(opposite) = phrases::opposite(&self.texts[text].text)
                && let rest = if answered == one { other } else { one }
                && !self.has_label(rest)
            {
                self.set_answer(rest, opposite);
            }
        }
    }

    /// The text for each arrow that has one. The surest matches are made first.
    fn match_answers(&self) -> HashMap<usize, usize> {
        let mut candidates: Vec<_> = (self.texts.iter().enumerate())
            .filter(|(index, text)| !self.is_used[*index] && text.is_within(MAX_ANSWER_CHARS))
            .filter(|(_, text)| !text.asks() && phrases::guard(&text.text).is_some())
            .filter_map(|(index, text)| Some((index, self.nearest_arrows(text)?)))
            .collect();
        let doubt = |index: usize, arrows: &[NearArrow]| {
            let text = &self.texts[index];
            (text.tie.is_none(), !text.is_plainly_answer(), arrows.len())
        };
        candidates.sort_by(|(one, one_arrows), (other, other_arrows)| {
            let by_doubt = doubt(*one, one_arrows).cmp(&doubt(*other, other_arrows));
            by_doubt.then(one_arrows[0].away.total_cmp(&other_arrows[0].away))
        });
        let mut matches = HashMap::new();
        for (text, mut arrows) in candidates {
            arrows.retain(|&NearArrow { arrow, .. }| {
                self.branches(arrow) && !self.has_label(arrow) && !matches.contains_key(&arrow)
            });
            if let [nearest, others @ ..] = &arrows[..]
                && others.first().is_none_or(|next| next.away >= nearest.away + PRECISION)
            {
                matches.insert(nearest.arrow, text);
            }
        }
        matches
    }

    /// The arrows that a text may belong to, the nearest first. `None` if there is none.
    fn nearest_arrows(&self, text: &LooseText) -> Option<Vec<NearArrow>> {
        let bounds = match text.tie {
            Some(Tie::Arrow(arrow)) => return Some(vec![NearArrow { arrow, away: 0.0 }]),
            Some(_) => return None,
            None => text.bounds?,
        };
        // A `yes` can't be meant for the edge that enters the decision, however near that is.
        let is_answer = text.is_plainly_answer();
        let routes = self.routes.iter().filter(|(arrow, _)| !is_answer || self.branches(*arrow));
        let measured = routes
            .map(|(arrow, route)| NearArrow { arrow: *arrow, away: bounds.distance_to(route) });
        let mut near: Vec<_> = measured.filter(|it| it.away <= ANSWER_REACH).collect();
        near.sort_by(|one, other| one.away.total_cmp(&other.away));
        let least = near.first()?.away;
        near.retain(|it| it.away <= least + SLACK);
        Some(near)
    }

    /// Drops the matches that may as well be remarks about an edge, or near one.
    fn keep_credible(&self, source: ShapeId, answers: &mut BTreeMap<usize, usize>) {
        let outgoing = &self.links.outgoing[source];
        let labelled = answers.len() + outgoing.iter().filter(|&&it| self.has_label(it)).count();
        let is_plain = |text: &usize| self.texts[*text].is_plainly_answer();
        if !self.is_decision(source) {
            // An action's edges all get a token, unless each is plainly an alternative.
            if labelled < outgoing.len() || !answers.values().all(is_plain) {
                answers.clear();
            }
        } else if answers.len() < 2 {
            answers.retain(|_, text| is_plain(text));
        }
    }

    fn set_answer(&mut self, arrow: usize, answer: &str) {
        let arrow = &mut self.drawing.arrows[arrow];
        arrow.guard = phrases::guard(answer);
        arrow.has_loose_label = true;
    }

    fn read_questions(&mut self) {
        let mut candidates: Vec<_> = (self.texts.iter().enumerate())
            .filter(|(index, text)| !self.is_used[*index] && text.is_within(MAX_QUESTION_CHARS))
            .filter(|(_, text)| !text.is_plainly_answer())
            .filter_map(|(index, text)| Some((index, self.asked_decision(text)?)))
            .collect();
        candidates.sort_by(|(one, (one_away, _)), (other, (other_away, _))| {
            let by_mark = self.texts[*other].asks().cmp(&self.texts[*one].asks());
            by_mark.then(one_away.total_cmp(other_away))
        });
        for (text, (_, decision)) in candidates {
            let shape = &mut self.drawing.shapes[decision];
            if shape.question.is_none() && is_noise(&shape.title) {
                shape.question = Some(self.texts[text].text.clone());
                let reading = format!("the question of {}", shape.mention());
                self.report(text, &reading, "give the decision that name");
            }
        }
    }

    /// The decision whose question the text may be, and how far that is. Without a question mark,
    /// it must be nearer than to any other shape, and the answers must be a yes and a no.
    fn asked_decision(&self, text: &LooseText) -> Option<(f64, ShapeId)> {
        let (away, shape) = match text.tie {
            Some(Tie::Shape(shape)) => (0.0, shape),
            Some(Tie::Arrow(arrow)) if text.asks() => (0.0, self.drawing.arrows[arrow].to.shape),
            Some(_) => return None,
            None => {
                let bounds = text.bounds?;
                let competes = |id: ShapeId| match text.asks() {
                    true => self.is_decision(id),
                    false => self.drawing.shapes[id].kind != ShapeKind::Frame,
                };
                let shapes = self.shapes.iter().filter(|(id, _)| competes(**id));
                let gaps = shapes.map(|(&id, &shape)| (bounds.gap_to(shape), id));
                gaps.min_by(|(one, _), (other, _)| one.total_cmp(other))?
            }
        };
        let is_meant = match text.asks() {
            true => away <= QUESTION_REACH,
            false => away <= ANSWER_REACH && self.is_yes_or_no(shape),
        };
        (is_meant && self.is_decision(shape)).then_some((away, shape))
    }

    fn is_yes_or_no(&self, shape: ShapeId) -> bool {
        let has_opposite = |&arrow: &usize| {
            let arrow = &self.drawing.arrows[arrow];
            match &arrow.guard {
                Some(Guard::Prose(answer)) => phrases::opposite(answer).is_some(),
                Some(Guard::Literal(answer)) if !answer.is_boolean() => {
                    answer.as_str().and_then(phrases::opposite).is_some()
                }
                _ => phrases::opposite(&arrow.title).is_some(),
            }
        };
        let outgoing = &self.links.outgoing[shape];
        outgoing.len() == 2 && outgoing.iter().all(has_opposite)
    }

    /// A merge has the same symbol, and is read as a decision if several edges leave it.
    fn is_decision(&self, shape: ShapeId) -> bool {
        matches!(self.drawing.shapes[shape].kind, ShapeKind::Decision | ShapeKind::Merge)
            && self.links.outgoing[shape].len() > 1
    }

    /// Whether it is one of several edges out of a decision or an action.
    fn branches(&self, arrow: usize) -> bool {
        let arrow = &self.drawing.arrows[arrow];
        let source = arrow.from.shape;
        let leaves_action = self.drawing.shapes[source].kind.is_action()
            && arrow.from.pin.is_none()
            && arrow.role == Role::Flow
            && self.links.outgoing[source].len() > 1;
        leaves_action || self.is_decision(source)
    }

    fn has_label(&self, index: usize) -> bool {
        let arrow = &self.drawing.arrows[index];
        let is_false =
            |it: &usize| self.drawing.arrows[*it].guard == Some(Guard::Literal(false.into()));
        // The guard `true` is a tool's default, unless the other way has `false`.
        let siblings = &self.links.outgoing[arrow.from.shape];
        let is_meant = |guard: &Guard| !guard.is_default() || siblings.iter().take(2).any(is_false);
        arrow.guard.as_ref().is_some_and(is_meant) || !is_noise(&arrow.title)
    }

    fn report(&mut self, index: usize, reading: &str, remedy: &str) {
        self.is_used[index] = true;
        let LooseText { text, span, .. } = &self.texts[index];
        let message = format!("the loose text `{}` is read as {reading}", brief(text));
        self.findings.warn("guessed", *span, message, remedy);
    }
}
