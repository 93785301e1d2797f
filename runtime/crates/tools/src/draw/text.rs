//! Measures, wraps and escapes users' text. No font is at hand, so widths are estimates.

use std::fmt;

use unicode_width::UnicodeWidthChar;

use super::geometry::Size;

pub(super) const LARGE: f64 = 13.0;
pub(super) const SMALL: f64 = 11.0;
const MAX_LINES: usize = 8;

#[derive(Clone)]
pub(super) struct Line {
    pub text: String,
    pub font_size: f64,
}

/// Lines below each other.
#[derive(Clone, Default)]
pub(super) struct Block(pub Vec<Line>);

/// Text that stays text in XML, as content or as an attribute's value.
pub(super) struct Escaped<'a>(pub &'a str);

impl Line {
    pub fn height(&self) -> f64 {
        self.font_size + 3.0
    }
}

impl Block {
    pub fn of(text: &str, font_size: f64, limit: f64) -> Self {
        Self::default().and(text, font_size, limit)
    }

    /// Adds `text`, in lines no wider than `limit`.
    pub fn and(mut self, text: &str, font_size: f64, limit: f64) -> Self {
        // An author who breaks lines has chosen their length.
        let slack = if text.contains('\n') { 1.5 } else { 1.0 };
        let mut lines = wrap(text, slack * limit / font_size);
        if lines.len() > MAX_LINES {
            lines.truncate(MAX_LINES);
            lines[MAX_LINES - 1].push('…');
        }
        self.0.extend(lines.into_iter().map(|text| Line { text, font_size }));
        self
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn size(&self) -> Size {
        let widths = self.0.iter().map(|line| width(&line.text, line.font_size));
        Size::new(widths.fold(0.0, f64::max), self.0.iter().map(Line::height).sum())
    }
}

pub(super) fn width(text: &str, font_size: f64) -> f64 {
    text.chars().map(em).sum::<f64>() * font_size
}

pub(super) fn shortened(text: &str, characters: usize) -> String {
    match text.char_indices().nth(characters) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

fn em(character: char) -> f64 {
    match character {
        ' ' | 'i' | 'j' | 'l' | 'I' | '.' | ',' | ':' | ';' | '\'' | '!' | '|' => 0.29,
        'f' | 't' | 'r' | '(' | ')' | '[' | ']' | '-' | '/' | '"' => 0.35,
        'm' | 'w' | 'M' | 'W' | '@' | '%' => 0.88,
        _ if character.width() == Some(0) => 0.0,
        _ if character.width() == Some(2) => 1.05,
        _ if character.is_uppercase() => 0.72,
        _ if character.is_ascii() => 0.57,
        _ => 0.62,
    }
}

/// Stops soon after `MAX_LINES`. Only a word that is much too long for any line is broken.
fn wrap(text: &str, limit: f64) -> Vec<String> {
    let mut lines = Vec::new();
    for paragraph in text.lines() {
        let mut line = String::new();
        let mut used = 0.0;
        for word in paragraph.split_whitespace() {
            if used > 0.0 && used + width(word, 1.0) > limit {
                lines.push(std::mem::take(&mut line));
                used = 0.0;
            }
            for character in (used > 0.0).then_some(' ').into_iter().chain(word.chars()) {
                if used + em(character) > limit * 1.5 {
                    lines.push(std::mem::take(&mut line));
                    used = 0.0;
                }
                if lines.len() > MAX_LINES {
                    return lines;
                }
                line.push(character);
                used += em(character);
            }
        }
        lines.extend((!line.is_empty()).then_some(line));
    }
    lines
}

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|character| match character {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '"' => f.write_str("&quot;"),
            '\n' | '\r' | '\t' => f.write_str(" "),
            // XML has no way to spell these.
            '\u{FFFE}' | '\u{FFFF}' => f.write_str("\u{FFFD}"),
            _ if character.is_control() => f.write_str("\u{FFFD}"),
            _ => write!(f, "{character}"),
        })
    }
}
