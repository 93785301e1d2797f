//! Rewrites RE2's syntax as that of the `regex` crate, where the two differ.
//!
//! In RE2, `\d`, `\w`, `\s` and `\b` know only ASCII. It has `\Q…\E` and octal escapes. And it reads as
//! plain characters what the crate gives a meaning: `\<`, a `{` that starts no count, and `[`, `&&`,
//! `~~` and `--` inside a class.

use std::fmt::Write;

pub(super) fn translate(source: &str) -> String {
    let mut translator = Translator { rest: source, output: String::new() };
    while let Some(character) = translator.next() {
        match character {
            '\\' => translator.escape(false),
            '[' => translator.class(),
            '{' if !starts_count(translator.rest) => translator.literal('{'),
            other => translator.output.push(other),
        }
    }
    translator.output
}

struct Translator<'a> {
    rest: &'a str,
    output: String,
}

impl Translator<'_> {
    fn next(&mut self) -> Option<char> {
        let character = self.rest.chars().next()?;
        self.rest = &self.rest[character.len_utf8()..];
        Some(character)
    }

    fn skip(&mut self, prefix: &str) -> bool {
        let rest = self.rest.strip_prefix(prefix);
        self.rest = rest.unwrap_or(self.rest);
        rest.is_some()
    }

    /// Copies up to and including `end`, or all that is left.
    fn copy_through(&mut self, end: &str) {
        let length = self.rest.find(end).map_or(self.rest.len(), |at| at + end.len());
        self.output += &self.rest[..length];
        self.rest = &self.rest[length..];
    }

    fn literal(&mut self, character: char) {
        _ = write!(self.output, "\\x{{{:X}}}", u32::from(character));
    }

    /// Reads what follows a backslash.
    fn escape(&mut self, in_class: bool) {
        let Some(letter) = self.next() else { return self.output.push('\\') };
        let class = match letter.to_ascii_lowercase() {
            'd' => "0-9",
            'w' => "0-9A-Za-z_",
            's' => "\\t\\n\\f\\r\\x20",
            _ => return self.other_escape(letter, in_class),
        };
        let negation = if letter.is_ascii_uppercase() { "^" } else { "" };
        _ = write!(self.output, "[{negation}{class}]");
    }

    fn other_escape(&mut self, letter: char, in_class: bool) {
        let is_octal = |digit: char| digit.is_digit(8);
        match letter {
            'b' | 'B' if !in_class => _ = write!(self.output, "(?-u:\\{letter})"),
            '<' | '>' => self.literal(letter),
            'Q' if !in_class => {
                let (quoted, rest) = self.rest.split_once("\\E").unwrap_or((self.rest, ""));
                self.output += &regex_syntax::escape(quoted);
                self.rest = rest;
            }
            // One digit alone would be a back reference, which neither syntax has.
            '0'..='7' if letter == '0' || self.rest.starts_with(is_octal) => {
                let more = self.rest.chars().take(2).take_while(|&digit| is_octal(digit)).count();
                let digits = format!("{letter}{}", &self.rest[..more]);
                self.rest = &self.rest[more..];
                let code = u32::from_str_radix(&digits, 8).ok().and_then(char::from_u32);
                self.literal(code.unwrap_or_default());
            }
            'p' | 'P' if self.skip("{^") => {
                self.output += if letter == 'p' { "\\P{" } else { "\\p{" };
                self.copy_through("}");
            }
            _ => {
                self.output.extend(['\\', letter]);
                if "pPxuU".contains(letter) && self.rest.starts_with('{') {
                    self.copy_through("}");
                }
            }
        }
    }

    /// Reads what follows a `[`.
    fn class(&mut self) {
        let is_negated = self.skip("^");
        self.output += if is_negated { "[^" } else { "[" };
        let mut is_first = true;
        let mut may_start_range = false;
        let mut ends_range = false;
        while let Some(character) = self.next() {
            if character == '-' && may_start_range && !self.rest.starts_with(']') {
                self.output.push('-');
                may_start_range = false;
                ends_range = true;
                continue;
            }
            let mut is_one_character = true;
            match character {
                ']' if !is_first => return self.output.push(']'),
                '[' if starts_named_class(self.rest) => {
                    self.output.push('[');
                    self.copy_through(":]");
                    is_one_character = false;
                }
                '\\' => {
                    is_one_character =
                        !self.rest.starts_with(['d', 'D', 'w', 'W', 's', 'S', 'p', 'P']);
                    self.escape(true);
                    // The letter of `\pL` and the digits of `\x41` are no members of their own.
                    let is_braced = self.output.ends_with('}');
                    let tail = match self.output.get(self.output.len().saturating_sub(2)..) {
                        Some("\\p" | "\\P") if !is_braced => 1,
                        Some("\\x") if !is_braced => 2,
                        _ => 0,
                    };
                    for _ in 0..tail {
                        let next = self.next();
                        self.output.extend(next);
                    }
                }
                '[' | ']' | '&' | '~' | '-' => self.literal(character),
                other => self.output.push(other),
            }
            may_start_range = is_one_character && !ends_range;
            ends_range = false;
            is_first = false;
        }
    }
}

/// Whether `rest`, which follows a `{`, goes on like `3}`, `3,}` or `3,5}`.
fn starts_count(rest: &str) -> bool {
    let is_digit = |character: char| character.is_ascii_digit();
    let after_least = rest.trim_start_matches(is_digit);
    let after_most =
        after_least.strip_prefix(',').unwrap_or(after_least).trim_start_matches(is_digit);
    after_least.len() < rest.len() && after_most.starts_with('}')
}

/// Whether `rest`, which follows a `[`, goes on like `:alpha:]`.
fn starts_named_class(rest: &str) -> bool {
    let Some(name) = rest.strip_prefix(':') else { return false };
    let name = name.strip_prefix('^').unwrap_or(name);
    name.trim_start_matches(|letter: char| letter.is_ascii_lowercase()).starts_with(":]")
}
