//! What a run has settled about the guards that must agree.

use crate::analysis::{facts::Knowledge, skeleton::Guess};

/// A bit for each fact.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(super) struct Facts {
    known: u32,
    true_ones: u32,
}

impl Facts {
    /// `None` if the guard can't come out that way any more.
    pub fn after(self, guess: &Guess, holds: bool) -> Option<Self> {
        let mut after = self.with(guess.knowledge, holds);
        let rivals = || guess.rivals.iter().copied().map(Some);
        match self.value(guess.knowledge) {
            Some(value) if value != holds => return None,
            // Two true guards on one decision are a fault, and no hang.
            None if holds && rivals().any(|it| self.value(it) == Some(true)) => {
                return None;
            }
            _ => {}
        }
        if holds {
            after = rivals().fold(after, |facts, rival| facts.with(rival, false));
        } else if let Some((guards, place)) = &guess.cover {
            let mut open = guards[place + 1..].iter().filter(|&&it| after.value(it) != Some(false));
            match (open.next(), open.next()) {
                (None, _) if guards.iter().any(|&it| self.value(it) != Some(false)) => return None,
                (Some(&only), None) => after = after.with(only, true),
                _ => {}
            }
        }
        Some(after)
    }

    fn value(self, guard: Option<Knowledge>) -> Option<bool> {
        match guard? {
            Knowledge::Constant(value) => Some(value),
            Knowledge::Shared { fact, is_negated } => (self.known & (1 << fact) != 0)
                .then_some((self.true_ones & (1 << fact) != 0) != is_negated),
        }
    }

    /// Records how a guard came out, unless its fact is already known.
    fn with(mut self, guard: Option<Knowledge>, holds: bool) -> Self {
        if let Some(Knowledge::Shared { fact, is_negated }) = guard
            && self.value(guard).is_none()
        {
            self.known |= 1 << fact;
            self.true_ones |= u32::from(holds != is_negated) << fact;
        }
        self
    }
}
