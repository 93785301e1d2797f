//! The seeded RNG of a dry run.

use crate::token::TokenId;

/// A dry run's source of decisions. A draw depends on the seed and on its subject, never on
/// earlier draws, so the order in which elements run doesn't matter.
#[derive(Clone, Copy, Debug)]
pub struct SeededRng(u64);

impl SeededRng {
    pub fn new(seed: u64) -> Self {
        Self(0).with(seed)
    }

    /// The seeded RNG for one subject. This is SplitMix64's step, so that a seed keeps its meaning.
    pub fn with(self, subject: u64) -> Self {
        let mut bits = (self.0 ^ subject).wrapping_add(0x9E37_79B9_7F4A_7C15);
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xBF58_476D_1CE4_E5B9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94D0_49BB_1331_11EB);
        Self(bits ^ (bits >> 31))
    }

    pub fn pick<T>(self, options: &[T]) -> Option<&T> {
        options.get(self.0.checked_rem(options.len() as u64)? as usize)
    }

    pub(crate) fn with_token(self, id: TokenId) -> Self {
        self.with(id.age).with(id.origin as u64).with(id.serial)
    }

    pub(crate) fn as_bool(self) -> bool {
        self.0 & 1 == 1
    }
}
