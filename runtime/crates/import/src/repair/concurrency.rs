//! Which arrows can hold tokens at the same time, as far as one pass from the starts can tell.

/// A set of arrows.
#[derive(Clone)]
pub(super) struct Arrows(Vec<u64>);

impl Arrows {
    pub fn insert(&mut self, arrow: usize) {
        self.0[arrow / 64] |= 1 << (arrow % 64);
    }

    fn contains(&self, arrow: usize) -> bool {
        self.0[arrow / 64] >> (arrow % 64) & 1 == 1
    }

    fn combine(mut self, other: &Self, operator: fn(u64, u64) -> u64) -> Self {
        for (own, &other) in self.0.iter_mut().zip(&other.0) {
            *own = operator(*own, other);
        }
        self
    }

    pub fn union(self, other: &Self) -> Self {
        self.combine(other, |one, other| one | other)
    }
}

pub(super) struct Concurrency {
    /// For each arrow that a token has reached, the arrows that can hold a token at the same time.
    beside: Vec<Option<Arrows>>,
    none: Arrows,
}

impl Concurrency {
    pub fn new(arrows: usize) -> Self {
        Self { beside: vec![None; arrows], none: Arrows(vec![0; arrows.div_ceil(64)]) }
    }

    pub fn none(&self) -> Arrows {
        self.none.clone()
    }

    pub fn is_reached(&self, arrow: usize) -> bool {
        self.beside[arrow].is_some()
    }

    pub fn together(&self, one: usize, other: usize) -> bool {
        self.beside[one].as_ref().is_some_and(|beside| beside.contains(other))
    }

    /// The arrows that can hold a token at the same time as any of `arrows`.
    pub fn beside_any(&self, arrows: &[usize]) -> Arrows {
        arrows
            .iter()
            .filter_map(|&arrow| self.beside[arrow].as_ref())
            .fold(self.none(), Arrows::union)
    }

    /// The arrows that can still hold a token after one was taken from each entrance.
    pub fn beside_all(&self, entrances: &[Vec<usize>]) -> Arrows {
        let each = entrances.iter().map(|arrows| self.beside_any(arrows));
        each.reduce(|all, one| all.combine(&one, |one, other| one & other))
            .unwrap_or_else(|| self.none())
    }

    pub fn reach(&mut self, arrow: usize, others: Arrows) {
        for (word, mut bits) in others.0.iter().copied().enumerate() {
            while bits != 0 {
                if let Some(theirs) = &mut self.beside[word * 64 + bits.trailing_zeros() as usize] {
                    theirs.insert(arrow);
                }
                bits &= bits - 1;
            }
        }
        self.beside[arrow] = Some(others);
    }

    /// Splits `arrows` into connected groups. With `together`, two arrows are connected if they can
    /// hold tokens at the same time; without it, if they can't.
    pub fn groups(&self, arrows: &[usize], together: bool) -> Vec<Vec<usize>> {
        let mut left: Vec<_> = arrows.iter().rev().copied().collect();
        let mut groups = Vec::new();
        while let Some(first) = left.pop() {
            let mut group = vec![first];
            let mut next = 0;
            while let Some(&member) = group.get(next) {
                group.extend(
                    left.extract_if(.., |&mut other| self.together(member, other) == together),
                );
                next += 1;
            }
            groups.push(group);
        }
        groups
    }
}
