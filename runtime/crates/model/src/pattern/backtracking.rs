//! Matches patterns with look-arounds or back references, and pays for the worst case in advance.
//!
//! The engine can't report its work, but it can stop after a number of backtracks. So a search is
//! tried with ever larger numbers, each paid for first.

use std::sync::OnceLock;

use fancy_regex::{Assertion, Expr, Regex, RegexBuilder};

use crate::budget::{Budget, Exhausted};

const BACKTRACK_LIMITS: [usize; 5] = [16, 256, 4096, 65_536, 1_000_000];
const WORK_PER_BACKTRACK: u64 = 30;
const WORK_PER_SCANNED_BYTE: u64 = 3;

pub(super) struct Backtracker {
    source: String,
    /// One for each of the limits, compiled when it is first needed.
    engines: [OnceLock<Option<Regex>>; BACKTRACK_LIMITS.len()],
    /// The characters and classes that it has once counted repeats are written out.
    length: u64,
    has_unicode_classes: bool,
    /// One step may take the text's length to this power. Each start of `(?=.*x)` has the power 1.
    power: u32,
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
            power: power_of_a_step(&tree),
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
        let per_step = match self.power {
            0 => self.length / 4,
            power => one_scan.saturating_mul(bytes.saturating_pow(power - 1)),
        };
        let per_step = per_step.saturating_add(WORK_PER_BACKTRACK);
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

/// After a `^`, the look-arounds at the start and a plain rest are each run once. Any other part may be
/// run again at every step.
fn power_of_a_step(tree: &Expr) -> u32 {
    let mut parts = match tree {
        Expr::Concat(parts) => parts.as_slice(),
        other => std::slice::from_ref(other),
    };
    if let [Expr::Assertion(Assertion::StartText), rest @ ..] = parts {
        let is_run_once =
            |part: &&Expr| matches!(part, Expr::LookAround(inner, _) if is_plain(inner));
        parts = &rest[rest.iter().take_while(is_run_once).count()..];
        if parts.iter().all(is_plain) {
            return 0;
        }
    }
    // The engine runs all before its last such part itself, and counts the backtracks there.
    let last = parts.iter().rposition(|part| !is_plain(part)).unwrap_or(0);
    let powers = parts.iter().enumerate().map(|(place, part)| power(part, place >= last, false));
    powers.max().unwrap_or(0)
}

/// How many loops that run without a backtrack being counted lie inside each other. A plain loop at
/// the end is run by an automaton, and a look-around drops the backtracks of all inside it.
///
/// Recurses no deeper than the parser lets a pattern nest.
fn power(part: &Expr, may_be_last: bool, is_uncounted: bool) -> u32 {
    let hides = matches!(part, Expr::LookAround(..) | Expr::AtomicGroup(_));
    let inside = part.children_iter().map(|child| power(child, may_be_last, is_uncounted || hides));
    let inside = inside.max().unwrap_or(0);
    match part {
        Expr::Repeat { child, hi: usize::MAX, .. } if is_plain(child) => {
            u32::from(may_be_last || is_uncounted)
        }
        Expr::Repeat { hi: usize::MAX, .. } => inside + u32::from(is_uncounted),
        Expr::Backref { .. } | Expr::BackrefWithRelativeRecursionLevel { .. } => 1,
        _ => inside,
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
