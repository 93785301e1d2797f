//! UML's symbols, and their outlines.

use super::geometry::{Point, Rect, Size};

pub(super) const INK: &str = "#26303d";
/// How far the tip of a signal or a question juts out.
pub(super) const TIP: f64 = 12.0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum Symbol {
    Initial,
    Final,
    FlowFinal,
    Diamond,
    /// A decision with its words inside.
    Question,
    Bar,
    #[default]
    Action,
    Call,
    Send,
    Accept,
    Hourglass,
    Object,
    /// Where an edge from a node to itself turns.
    Bend,
}

impl Symbol {
    /// Whether edges meet it at its four corners, and not anywhere along its top and bottom.
    pub fn has_corners(self) -> bool {
        use Symbol::*;
        matches!(self, Initial | Final | FlowFinal | Diamond | Hourglass)
    }

    pub fn has_text_aside(self) -> bool {
        matches!(self, Self::Initial | Self::Final | Self::FlowFinal | Self::Bar | Self::Hourglass)
    }

    pub fn is_action(self) -> bool {
        matches!(self, Self::Action | Self::Call | Self::Send | Self::Accept)
    }

    /// How far its edges keep from its left and right.
    pub fn inset(self) -> f64 {
        match self {
            Self::Question | Self::Send => TIP,
            _ if self.is_action() => 8.0,
            _ => 0.0,
        }
    }

    pub fn fill(self) -> &'static str {
        match self {
            Self::Initial | Self::Bar => INK,
            Self::Question | Self::Diamond => "#fff8e6",
            _ if self.is_action() => "#f1f5fb",
            _ => "#ffffff",
        }
    }

    /// Its first element has the class `outline`.
    pub fn outline(self, rect: Rect, fill: &str) -> String {
        let Rect { left, top, right, bottom } = rect;
        let Point { x, y } = rect.centre();
        let Size { width, height } = rect.size();
        let paint = format!(r#"class="outline" fill="{fill}" stroke="{INK}""#);
        let rounded = |radius: f64| {
            format!(
                r#"<rect {paint} x="{left:.1}" y="{top:.1}" width="{width:.1}" height="{height:.1}" rx="{radius}"/>"#
            )
        };
        let polygon = |corners: &[(f64, f64)]| {
            let corners: Vec<_> = corners.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
            format!(r#"<polygon {paint} points="{}"/>"#, corners.join(" "))
        };
        let circle = |paint: &str, radius: f64| {
            format!(r#"<circle {paint} cx="{x:.1}" cy="{y:.1}" r="{radius}"/>"#)
        };
        let strokes = |path: String| format!(r#"<path fill="none" stroke="{INK}" d="{path}"/>"#);
        let inner_left = left + TIP;
        let inner_right = right - TIP;
        match self {
            Self::Initial => circle(&paint, 9.0),
            Self::Final => circle(&paint, 11.0) + &circle(&format!(r#"fill="{INK}""#), 6.5),
            Self::FlowFinal => {
                let cross = format!("M{:.1} {:.1}l15.4 15.4m0-15.4l-15.4 15.4", x - 7.7, y - 7.7);
                circle(&paint, 11.0) + &strokes(cross)
            }
            Self::Diamond => polygon(&[(x, top), (right, y), (x, bottom), (left, y)]),
            Self::Question => polygon(&[
                (inner_left, top),
                (inner_right, top),
                (right, y),
                (inner_right, bottom),
                (inner_left, bottom),
                (left, y),
            ]),
            Self::Bar => rounded(2.0),
            Self::Action => rounded(10.0),
            Self::Call => {
                let rake = format!("M{:.1} {:.1}v10m-4 0v-5h8v5", right - 13.0, bottom - 16.0);
                rounded(10.0) + &strokes(rake)
            }
            Self::Send => polygon(&[
                (left, top),
                (inner_right, top),
                (right, y),
                (inner_right, bottom),
                (left, bottom),
            ]),
            Self::Accept => polygon(&[
                (left, top),
                (right, top),
                (right, bottom),
                (left, bottom),
                (inner_left, y),
            ]),
            Self::Hourglass => {
                polygon(&[(left, top), (right, top), (left, bottom), (right, bottom)])
            }
            Self::Object => rounded(0.0),
            Self::Bend => String::new(),
        }
    }
}
