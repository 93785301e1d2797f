//! Regular expressions that are compiled and matched under a budget.

mod automaton;
mod backtracking;
mod re2;

use jsonschema_regex::{is_valid_ecma_regex, to_rust_regex};

use self::{
    automaton::{Automaton, MAX_BYTES, States, Uncompiled},
    backtracking::Backtracker,
};
use crate::budget::{Budget, Exhausted};

/// A compiled pattern, which any number of threads may share.
pub(crate) struct Pattern(Engine);

enum Engine {
    Automaton(Box<Automaton>),
    /// Only for what an automaton can't do, such as looking ahead.
    Backtracker(Box<Backtracker>),
}

/// What earlier searches with one pattern have worked out. It lasts for one budget, so that a price
/// never depends on what the thread did before.
#[derive(Default)]
pub(crate) struct Scratch(Option<Box<States>>);

#[derive(Debug)]
pub(crate) enum Unusable {
    Invalid(String),
    OverBudget(Exhausted),
}

impl Pattern {
    /// Compiles the syntax of CEL's `matches`.
    pub fn re2(source: &str, budget: &mut Budget) -> Result<Self, Unusable> {
        pay_for_parsing(source, budget)?;
        let automaton = match Automaton::new(&re2::translate(source)) {
            Ok(automaton) => automaton,
            Err(Uncompiled::Syntax(cause)) => return Err(Unusable::Invalid(cause)),
            Err(Uncompiled::TooLarge) => return Err(too_large(budget)),
        };
        let pattern = Self(Engine::Automaton(Box::new(automaton)));
        pattern.pay_for_size(budget)?;
        Ok(pattern)
    }

    /// Pays what `re2` would have cost, for a pattern that was kept from an earlier time.
    pub fn pay_again(&self, source: &str, budget: &mut Budget) -> Result<(), Exhausted> {
        pay_for_parsing(source, budget)?;
        self.pay_for_size(budget)
    }

    /// Compiles the syntax of JSON Schema, which is ECMAScript's.
    pub fn ecma(source: &str, budget: &mut Budget) -> Result<Self, Unusable> {
        pay_for_parsing(source, budget)?;
        pay_for_reading_ecma(source, budget)?;
        let invalid = |()| Unusable::Invalid("it is not a regular expression".into());
        let translated = to_rust_regex(source).map_err(invalid)?;
        let pattern = Self(match Automaton::new(&with_ascii_word_boundaries(&translated)) {
            Ok(automaton) => Engine::Automaton(Box::new(automaton)),
            Err(Uncompiled::TooLarge) => return Err(too_large(budget)),
            Err(Uncompiled::Syntax(_)) => {
                let mut backtracker = Backtracker::parse(&translated).map_err(Unusable::Invalid)?;
                budget.allocate(backtracker.size())?;
                backtracker.compile().map_err(Unusable::Invalid)?;
                Engine::Backtracker(Box::new(backtracker))
            }
        });
        pattern.pay_for_size(budget)?;
        Ok(pattern)
    }

    /// Roughly the bytes that it holds.
    pub fn size(&self) -> usize {
        match &self.0 {
            Engine::Automaton(automaton) => automaton.size(),
            Engine::Backtracker(backtracker) => backtracker.size(),
        }
    }

    /// Whether some part of `text` matches.
    pub fn is_match(
        &self,
        text: &str,
        scratch: &mut Scratch,
        budget: &mut Budget,
    ) -> Result<bool, Exhausted> {
        match &self.0 {
            Engine::Automaton(automaton) => automaton.is_match(text, &mut scratch.0, budget),
            Engine::Backtracker(backtracker) => backtracker.is_match(text, budget),
        }
    }

    fn pay_for_size(&self, budget: &mut Budget) -> Result<(), Exhausted> {
        pay_for_compiling(self.size(), budget)
    }
}

impl From<Exhausted> for Unusable {
    fn from(limit: Exhausted) -> Self {
        Self::OverBudget(limit)
    }
}

fn pay_for_compiling(bytes: usize, budget: &mut Budget) -> Result<(), Exhausted> {
    budget.allocate(bytes)?;
    budget.spend(bytes as u64 * 6)
}

/// Finding that out took as long as compiling the largest pattern.
fn too_large(budget: &mut Budget) -> Unusable {
    match pay_for_compiling(MAX_BYTES, budget) {
        Ok(()) => Unusable::Invalid(format!("it compiles to more than {} MiB", MAX_BYTES >> 20)),
        Err(limit) => limit.into(),
    }
}

/// ECMAScript's `\b` knows only ASCII, and an automaton can find no other.
fn with_ascii_word_boundaries(source: &str) -> String {
    let parts = source
        .split("\\\\")
        .map(|part| part.replace("\\b", "(?-u:\\b)").replace("\\B", "(?-u:\\B)"));
    parts.collect::<Vec<_>>().join("\\\\")
}

/// Whether `source` has ECMAScript's syntax. Nothing is compiled.
pub(crate) fn is_ecma(source: &str, budget: &mut Budget) -> Result<bool, Exhausted> {
    pay_for_reading_ecma(source, budget)?;
    Ok(is_valid_ecma_regex(source))
}

/// The reader goes through the whole pattern again at some escapes, and through all names at a name.
fn pay_for_reading_ecma(source: &str, budget: &mut Budget) -> Result<(), Exhausted> {
    let passes = 1 + count(source, &["\\c", "\\0", "\\b"]);
    let names = count(source, &["(?<", "\\k"]);
    budget.spend((passes * 100 + names) * source.len() as u64)
}

fn pay_for_parsing(source: &str, budget: &mut Budget) -> Result<(), Exhausted> {
    budget.spend(5000 + source.len() as u64 * 300)?;
    budget.allocate(source.len().saturating_mul(200))?;
    let unicode_classes = count(source, &["\\p", "\\P"]);
    budget.allocate(unicode_classes as usize * 8192)?;
    let mut flags = source.split("(?").skip(1);
    let ignores_case = flags
        .any(|rest| rest.chars().take_while(char::is_ascii_alphabetic).any(|flag| flag == 'i'));
    if !ignores_case {
        return Ok(());
    }
    // To ignore case, the parser visits each character of a class, and a class may hold a million.
    let wide_ends =
        source.split('-').skip(1).filter(|rest| rest.starts_with(|end| end > '\u{7FF}'));
    let wide_escapes = count(source, &["\\x{", "\\u", "\\U", "[:^", "\\D", "\\W", "\\S"]);
    budget.spend((unicode_classes + wide_escapes + wide_ends.count() as u64) * 3_000_000)
}

fn count(source: &str, parts: &[&str]) -> u64 {
    parts.iter().map(|part| source.matches(part).count() as u64).sum()
}
