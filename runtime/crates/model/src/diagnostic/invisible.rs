//! Characters that can't be seen, or that look like a plain space. They come with text that is
//! pasted from a web page or a word processor, and make a file fail that looks right.

use std::{fmt, ops::Range};

/// Bounds the memory for a file that is full of them.
const MAX_OCCURRENCES: usize = 100_000;
/// How much of the text before an occurrence is quoted, to say where it is.
const QUOTED_CHARS: usize = 20;
/// How many different characters one message names.
const MAX_NAMED: usize = 4;

/// An invisible character. It is displayed like `a no-break space (U+00A0)`.
#[derive(Clone, Copy, PartialEq)]
pub struct Invisible {
    character: char,
    name: &'static str,
}

impl Invisible {
    /// Each one in `text`, with its offset. Those that shape an emoji or a script's letters are
    /// part of what is seen, and don't count.
    pub fn all_in(text: &str) -> impl Iterator<Item = (usize, Self)> {
        text.char_indices().filter_map(|(at, character)| {
            let name = name_of(character)?;
            let is_shaped = neighbours(text, at, character).iter().any(|it| !it.is_ascii());
            (!(is_shaping(character) && is_shaped)).then_some((at, Self { character, name }))
        })
    }

    /// Whether it looks like a plain space.
    pub fn is_space(self) -> bool {
        self.character.is_whitespace()
    }

    /// Whether it belongs in typeset prose, so that in a label it is no sign of a mistake.
    fn is_typography(self) -> bool {
        self.is_space() || self.character == '\u{AD}'
    }

    fn code(self) -> String {
        format!("U+{:04X}", u32::from(self.character))
    }
}

impl fmt::Display for Invisible {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.name, self.code())
    }
}

fn name_of(character: char) -> Option<&'static str> {
    Some(match character {
        ' '..='~' | '\t' | '\n' | '\r' => return None,
        '\u{A0}' => "a no-break space",
        '\u{AD}' => "a soft hyphen",
        '\u{34F}' => "a combining grapheme joiner",
        '\u{61C}' => "an Arabic letter mark",
        '\u{115F}' | '\u{1160}' | '\u{3164}' | '\u{FFA0}' => "a Hangul filler",
        '\u{180E}' => "a Mongolian vowel separator",
        '\u{2002}' => "an en space",
        '\u{2003}' => "an em space",
        '\u{2007}' => "a figure space",
        '\u{2009}' => "a thin space",
        '\u{200A}' => "a hair space",
        '\u{200B}' => "a zero-width space",
        '\u{200C}' => "a zero-width non-joiner",
        '\u{200D}' => "a zero-width joiner",
        '\u{200E}' => "a left-to-right mark",
        '\u{200F}' => "a right-to-left mark",
        '\u{2028}' => "a line separator",
        '\u{2029}' => "a paragraph separator",
        '\u{202A}' => "a left-to-right embedding",
        '\u{202B}' => "a right-to-left embedding",
        '\u{202D}' => "a left-to-right override",
        '\u{202E}' => "a right-to-left override",
        '\u{202C}' | '\u{2066}'..='\u{2069}' => "a bidirectional control",
        '\u{202F}' => "a narrow no-break space",
        '\u{2060}' => "a word joiner",
        '\u{2061}'..='\u{2064}' => "an invisible operator",
        '\u{206A}'..='\u{206F}' | '\u{FFF9}'..='\u{FFFC}' => "a format character",
        '\u{2800}' => "a blank Braille pattern",
        '\u{3000}' => "an ideographic space",
        '\u{FE00}'..='\u{FE0F}' | '\u{E0100}'..='\u{E01EF}' => "a variation selector",
        '\u{FEFF}' => "a byte-order mark",
        '\u{E0000}'..='\u{E007F}' => "a tag character",
        _ if character.is_control() => "a control character",
        _ if character.is_whitespace() => "a typographic space",
        _ => return None,
    })
}

fn is_shaping(character: char) -> bool {
    matches!(
        character,
        '\u{34F}'
            | '\u{180E}'
            | '\u{200C}'
            | '\u{200D}'
            | '\u{FE00}'..='\u{FE0F}'
            | '\u{E0020}'..='\u{E01EF}'
    )
}

/// The characters before and after the one at `at`. At an end of the text, a space.
fn neighbours(text: &str, at: usize, character: char) -> [char; 2] {
    let before = text[..at].chars().next_back();
    let after = text[at + character.len_utf8()..].chars().next();
    [before, after].map(|it| it.unwrap_or(' '))
}

/// An invisible character in a file.
pub(super) struct Occurrence {
    offset: usize,
    line: usize,
    invisible: Invisible,
}

/// The invisible characters of a file. Each list is in the order of the file.
#[derive(Default)]
pub(super) struct Occurrences {
    all: Vec<Occurrence>,
    /// The indexes of those outside comments, quotes and prose, where they change how a file parses.
    in_syntax: Vec<usize>,
    /// The indexes of those that have no place in prose either.
    stray: Vec<usize>,
}

impl Occurrences {
    pub fn of(text: &str) -> Self {
        let mut occurrences = Self::default();
        let mut context = Context { offset: 0, line: 1, ..Context::default() };
        for (offset, invisible) in Invisible::all_in(text).take(MAX_OCCURRENCES) {
            context.advance(text, offset);
            let [before, after] = neighbours(text, offset, invisible.character);
            let is_prose = invisible.is_typography()
                && before.is_alphanumeric()
                && (after.is_alphanumeric() || "?!%€»".contains(after));
            let index = occurrences.all.len();
            if !context.is_comment && !context.is_quoted && !is_prose {
                occurrences.in_syntax.push(index);
            }
            if !context.is_comment && !invisible.is_typography() {
                occurrences.stray.push(index);
            }
            occurrences.all.push(Occurrence { offset, line: context.line, invisible });
        }
        occurrences
    }

    /// The likeliest cause of an error at `span`, whose line is `line`.
    pub fn behind_error(&self, span: Range<usize>, line: Range<usize>) -> Option<&Occurrence> {
        let first = self.all.partition_point(|it| it.offset < span.start);
        let marked = self.all.get(first).filter(|it| it.offset < span.end.min(line.end));
        (self.first_of(&self.in_syntax, span))
            .or(marked)
            .or_else(|| self.first_of(&self.in_syntax, line.clone()))
            .or_else(|| self.stray_in(line))
    }

    pub fn stray_in(&self, range: Range<usize>) -> Option<&Occurrence> {
        self.first_of(&self.stray, range)
    }

    /// A parser may stop lines after the cause. Where it misses the end of a block, it points to
    /// the block's start, before the cause.
    pub fn behind_syntax_error(&self, offset: usize) -> Option<&Occurrence> {
        let earlier = self.in_syntax.partition_point(|&it| self.all[it].offset < offset);
        self.in_syntax.get(earlier.saturating_sub(1)).map(|&index| &self.all[index])
    }

    fn first_of(&self, indexes: &[usize], range: Range<usize>) -> Option<&Occurrence> {
        let first = indexes.partition_point(|&it| self.all[it].offset < range.start);
        indexes.get(first).map(|&index| &self.all[index]).filter(|it| it.offset < range.end)
    }
}

/// What surrounds a place in a file, as far as that can be told without knowing its format.
#[derive(Default)]
struct Context {
    offset: usize,
    line: usize,
    /// The last character of the line so far, and whether the line has more than indentation.
    previous: Option<char>,
    has_text: bool,
    is_comment: bool,
    is_quoted: bool,
}

impl Context {
    fn advance(&mut self, text: &str, to: usize) {
        for character in text[self.offset..to].chars() {
            self.offset += character.len_utf8();
            if character == '\n' || (character == '\r' && !text[self.offset..].starts_with('\n')) {
                *self = Self { offset: self.offset, line: self.line + 1, ..Self::default() };
                continue;
            }
            match character {
                '"' => self.is_quoted = !self.is_quoted,
                '#' if !self.is_quoted => {
                    self.is_comment |= self.previous.is_none_or(|it| it == ' ')
                }
                '\'' => self.is_comment |= !self.has_text,
                _ => {}
            }
            self.has_text |= !character.is_whitespace();
            self.previous = Some(character);
        }
    }
}

/// Makes the invisible characters that a message quotes visible, and names them and `cause`.
pub(super) fn explain(message: String, cause: Option<&Occurrence>, text: &str) -> String {
    let mut quoted: Vec<Invisible> = Vec::new();
    for (_, invisible) in Invisible::all_in(&message) {
        if quoted.len() < MAX_NAMED && !quoted.contains(&invisible) {
            quoted.push(invisible);
        }
    }
    let mut message = revealed(message);
    let in_file = cause.map(|cause| (cause.invisible, cause.describe(text)));
    let in_message = quoted.into_iter().map(|it| (it, format!("this holds {it}")));
    for (invisible, remark) in in_file.into_iter().chain(in_message) {
        if !message.contains(&invisible.to_string()) {
            message = format!("{message}; {remark}");
        }
    }
    message
}

/// Writes each invisible character like `<U+00A0>`.
pub(super) fn revealed(text: String) -> String {
    let mut shown = String::new();
    let mut copied = 0;
    for (at, invisible) in Invisible::all_in(&text) {
        shown += &text[copied..at];
        shown += &format!("<{}>", invisible.code());
        copied = at + invisible.character.len_utf8();
    }
    if copied == 0 { text } else { shown + &text[copied..] }
}

impl Occurrence {
    fn describe(&self, text: &str) -> String {
        let before = text[..self.offset].chars().rev().take(QUOTED_CHARS);
        let before = before.take_while(|it| !matches!(it, '\n' | '\r'));
        let is_blank = |it: &char| it.is_whitespace() || name_of(*it).is_some();
        let word: Vec<_> = before.skip_while(is_blank).take_while(|it| !is_blank(it)).collect();
        let word: String = word.into_iter().rev().collect();
        let place = if word.is_empty() { String::new() } else { format!(" after `{word}`") };
        format!("line {} has {}{place}", self.line, self.invisible)
    }
}
