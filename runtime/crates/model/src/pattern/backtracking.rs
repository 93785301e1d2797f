//! Matches patterns with look-arounds or back references, and pays for the worst case in advance.
//!
//! The engine can't report its work, but it can stop after a number of backtracks. So a search is
//! tried with ever larger numbers, each paid for first.

use std::sync::OnceLock;

use fancy_regex::{Assertion, Expr, Regex, RegexBuilder};

use crate::budget::{Budget, Exhausted};

const BACKTRACK_LIMITS: [usize; 4] = [100, 2_500, 50_000, 1_000_000];
const WORK_PER_BACKTRACK: u64 = 30;
const WORK_PER_SCANNED_BYTE: u64 = 3;

pub(super) struct Backtracker {
    source: String,
    /// One for each of the limits, compiled when it is first needed.
    engines: [OnceLock<Option<Regex>>; BACKTRACK_LIMITS.len()],
    /// The characters and classes that it has once counted repeats are written out.
    length: u64,
    has_unicode_classes: bool,
    /// Whether each step may read all the rest of the text, as each start of `(?=.*x)` does.
    rescans: bool,
}

impl Backtracker {
    /// Nothing is compiled yet, so that the caller can first pay for its `size`.
    pub fn parse(source: &str) -> Result<Self, String> {
        let tree = Expr::parse_tree(source).map_err(|error| error.to_string())?.expr;
        Ok(Self {
            source: source.to_owned(),
            engines: Default::default(),
            length: written_out(&tree),
            has_unicode_classes: source.contains("\\p") || source.contains("\\P"),
            rescans: rescans(&tree),
        })
    }

    pub fn compile(&mut self) -> Result<(), String> {
        let first = self.build(BACKTRACK_LIMITS[0]).map_err(|error| error.to_string())?;
        self.engines[0] = OnceLock::from(Some(first));
        Ok(())
    }

    pub fn size(&self) -> usize {
        let per_class = if self.has_unicode_classes { 20_000 } else { 500 };
        (self.length as usize).saturating_mul(per_class).saturating_add(20_000)
    }

    pub fn is_match(&self, text: &str, budget: &mut Budget) -> Result<bool, Exhausted> {
        let bytes = text.len() as u64;
        // A short pattern soon has all its DFA states, and a long one may never.
        let one_scan = bytes.saturating_mul(WORK_PER_SCANNED_BYTE + self.length / 16);
        let per_step = match self.rescans {
            true => WORK_PER_BACKTRACK.saturating_add(one_scan),
            false => WORK_PER_BACKTRACK + self.length / 4,
        };
        budget.spend(one_scan.saturating_add(bytes.saturating_mul(per_step)))?;
        for (limit, engine) in BACKTRACK_LIMITS.into_iter().zip(&self.engines) {
            budget.spend((limit as u64).saturating_mul(per_step))?;
            let engine = engine.get_or_init(|| self.build(limit).ok());
            if let Some(Ok(is_match)) = engine.as_ref().map(|engine| engine.is_match(text)) {
                return Ok(is_match);
            }
        }
        Err(budget.refuse())
    }

    fn build(&self, backtrack_limit: usize) -> fancy_regex::Result<Regex> {
        RegexBuilder::new(&self.source).backtrack_limit(backtrack_limit).build()
    }
}

fn written_out(tree: &Expr) -> u64 {
    let mut length: u64 = 0;
    let mut pending = vec![(tree, 1_u64)];
    while let Some((part, mut copies)) = pending.pop() {
        match *part {
            Expr::Repeat { lo, hi, .. } => {
                let most = if hi == usize::MAX { lo.max(1) } else { hi };
                copies = copies.saturating_mul(most as u64);
            }
            Expr::Concat(_) | Expr::Alt(_) | Expr::Group(_) => {}
            _ => length = length.saturating_add(copies),
        }
        pending.extend(part.children_iter().map(|child| (child, copies)));
    }
    length
}

/// After a `^`, the look-arounds at the start and a plain rest are each run once. Any other part
/// that can scan without end may be run again after every step.
fn rescans(tree: &Expr) -> bool {
    let Expr::Concat(parts) = tree else { return tree.has_descendant_or_self(scans) };
    let [Expr::Assertion(Assertion::StartText), rest @ ..] = parts.as_slice() else {
        return tree.has_descendant_or_self(scans);
    };
    let is_run_once = |part: &&Expr| matches!(part, Expr::LookAround(inner, _) if is_plain(inner));
    let rest = &rest[rest.iter().take_while(is_run_once).count()..];
    !rest.iter().all(is_plain) && rest.iter().any(|part| part.has_descendant_or_self(scans))
}

/// Whether it can read any amount of text without a backtrack being counted.
fn scans(part: &Expr) -> bool {
    match part {
        Expr::Repeat { child, hi: usize::MAX, .. } => is_plain(child),
        Expr::Backref { .. } | Expr::BackrefWithRelativeRecursionLevel { .. } => true,
        _ => false,
    }
}

/// Whether the engine hands all of it to an automaton.
fn is_plain(tree: &Expr) -> bool {
    !tree.has_descendant_or_self(|part| {
        !matches!(
            part,
            Expr::Empty
                | Expr::Any { .. }
                | Expr::Literal { .. }
                | Expr::Delegate { .. }
                | Expr::Concat(_)
                | Expr::Alt(_)
                | Expr::Group(_)
                | Expr::Repeat { .. }
                | Expr::Assertion(Assertion::StartText | Assertion::EndText)
        )
    })
}
