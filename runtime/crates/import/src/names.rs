//! Identifiers for things that people gave any title, or none.

use std::collections::{HashMap, HashSet};

use advm_model::native::{is_identifier, one_line};

use crate::quoting::brief;

const MAX_WORDS: usize = 8;
/// Once an identifier is this long, no more words are added.
const ENOUGH_CHARS: usize = 40;
/// Limits one word, for scripts that are written without spaces.
const MAX_WORD_CHARS: usize = 40;

#[derive(Clone, Copy)]
pub(super) enum Style {
    /// `ProcessOrder`
    Pascal,
    /// `fill_order`
    Snake,
}

/// Gives out each name once.
pub(super) struct NamePool {
    taken: HashSet<String>,
    /// The last number that was tried after each stem.
    counts: HashMap<String, usize>,
}

impl NamePool {
    pub fn without(taken: impl IntoIterator<Item = String>) -> Self {
        Self { taken: taken.into_iter().collect(), counts: HashMap::new() }
    }

    /// `stem` if that is free, and else `stem_2`, `stem_3` and so on.
    pub fn take(&mut self, stem: String) -> String {
        let count = self.counts.entry(stem.clone()).or_insert(1);
        let mut name = stem.clone();
        while !self.taken.insert(name.clone()) {
            *count += 1;
            name = format!("{stem}_{count}");
        }
        name
    }
}

/// A distinct identifier for each title, made from its fallback where the title has no letters.
///
/// A title that is an identifier keeps it, and no other title can take it away.
pub(super) fn identifiers<'a>(
    wanted: impl IntoIterator<Item = (&'a str, &'a str)>,
    style: Style,
    reserved: &[&str],
) -> Vec<String> {
    let wanted: Vec<_> = wanted.into_iter().collect();
    let mut pool = NamePool::without(reserved.iter().map(|name| (*name).to_owned()));
    let kept: Vec<_> = wanted
        .iter()
        .map(|(title, _)| is_identifier(title) && pool.taken.insert((*title).to_owned()))
        .collect();
    let name = |((title, fallback), kept): ((&str, &str), bool)| {
        if kept { title.to_owned() } else { pool.take(identifier(title, fallback, style)) }
    };
    wanted.into_iter().zip(kept).map(name).collect()
}

/// Names a file's activities, given each one's title and its owner's. Activities with the same
/// title are told apart by their owners and not by number, so that reordering the file doesn't
/// rename them.
pub(super) fn activity_names(activities: &[(&str, &str)]) -> Vec<String> {
    let mut counts: HashMap<&str, usize> = HashMap::new();
    for (title, _) in activities {
        *counts.entry(title).or_default() += 1;
    }
    let titles: Vec<_> = activities
        .iter()
        .map(|&(title, owner)| match (counts[title] > 1 || title.is_empty()) && owner != title {
            true if title.is_empty() => owner.to_owned(),
            true if !owner.is_empty() => format!("{title} in {}", brief(owner)),
            _ => title.to_owned(),
        })
        .collect();
    identifiers(titles.iter().map(|title| (title.as_str(), "Activity")), Style::Pascal, &[])
}

/// The same title always gives the same identifier, and other titles may give it too.
pub(super) fn identifier(title: &str, fallback: &str, style: Style) -> String {
    if is_identifier(title) { title.to_owned() } else { spell(title, fallback, style) }
}

/// A title without what varies between two mentions of one thing: case, spacing, `_`, a `-` between
/// letters, and the punctuation after a word.
pub(super) fn wording(title: &str) -> String {
    let title = one_line(title);
    let unhyphenated = |(at, character): (usize, char)| {
        let is_hyphen = character == '-'
            && title[..at].ends_with(char::is_alphabetic)
            && title[at + 1..].starts_with(char::is_alphabetic);
        if is_hyphen { ' ' } else { character }
    };
    let spaced: String = title.char_indices().map(unhyphenated).collect();
    let words = spaced.split(|c: char| c.is_whitespace() || c == '_');
    let words = words.map(|word| word.trim_end_matches(['.', ',', ':', ';', '!', '?']));
    let words: Vec<_> = words.filter(|word| !word.is_empty()).collect();
    if words.is_empty() { title } else { words.join(" ").to_lowercase() }
}

fn spell(title: &str, fallback: &str, style: Style) -> String {
    let join = |text: &str| {
        let words = text
            .split(|c| !unicode_ident::is_xid_continue(c))
            .filter(|word| !word.is_empty())
            .map(|word| word.char_indices().nth(MAX_WORD_CHARS).map_or(word, |(at, _)| &word[..at]))
            .scan(0, |length, word| {
                let has_room = *length < ENOUGH_CHARS;
                *length += word.chars().filter(|c| c.is_alphanumeric()).count();
                has_room.then_some(word)
            })
            .take(MAX_WORDS);
        match style {
            Style::Snake => words.map(str::to_lowercase).collect::<Vec<_>>().join("_"),
            Style::Pascal => words.map(capitalized).collect(),
        }
    };
    let spellings = [join(title), join(&format!("{fallback} {title}")), join(fallback)];
    spellings.into_iter().find(|name| is_identifier(name)).unwrap_or_else(|| "unnamed".to_owned())
}

fn capitalized(word: &str) -> String {
    let mut characters = word.chars();
    characters.next().into_iter().flat_map(char::to_uppercase).chain(characters).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn titles_become_distinct_readable_identifiers() {
        let titles = [
            "Fill Order",
            "fill_order",
            "",
            "",
            "2nd try!",
            "Größe prüfen",
            "Step",
            "Step",
            "error",
        ];
        let names = identifiers(titles.map(|title| (title, "action")), Style::Snake, &["error"]);
        let expected = [
            "fill_order_2",
            "fill_order",
            "action",
            "action_2",
            "action_2nd_try",
            "größe_prüfen",
            "Step",
            "Step_2",
            "error_2",
        ];
        assert_eq!(names, expected);
        assert_eq!(
            identifiers([("process order", "Activity")], Style::Pascal, &[]),
            ["ProcessOrder"]
        );
    }
}
