//! The state of one run of the validator. It has no place for state of ours, so that is per thread.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use crate::{
    budget::{Budget, Exhausted},
    pattern::{Pattern, Scratch, Unusable},
};

thread_local! {
    static CURRENT: RefCell<Option<Session>> = const { RefCell::new(None) };
}

/// The costs of one schema that looks at a value don't show.
#[derive(Default)]
pub(super) struct Prices {
    /// For each member of a list or object, because subschemas may apply to it without looking at it.
    pub per_member: u64,
    pub has_multiples: bool,
    /// The validator matches these itself. We match each name first, only to learn the price.
    pub key_patterns: Vec<Pattern>,
}

pub(super) struct Session {
    pub budget: Budget,
    pub prices: Arc<Prices>,
    /// Set while the validator makes errors.
    pub bytes_per_error: Option<usize>,
    /// The addresses of the doubles that were taken for integers.
    pub integers: BTreeSet<usize>,
    /// By source.
    compiled: BTreeMap<String, Arc<Pattern>>,
    /// By the pattern's address.
    scratches: BTreeMap<usize, Scratch>,
}

impl Session {
    pub fn new(budget: Budget, prices: Arc<Prices>, bytes_per_error: Option<usize>) -> Self {
        Self {
            budget,
            prices,
            bytes_per_error,
            integers: BTreeSet::new(),
            compiled: BTreeMap::new(),
            scratches: BTreeMap::new(),
        }
    }

    /// Makes it the current session while `job` runs.
    pub fn run<T>(self, job: impl FnOnce() -> T) -> (T, Self) {
        CURRENT.set(Some(self));
        let result = job();
        (result, CURRENT.take().expect("sessions don't nest, so it is still the current one"))
    }

    /// Runs `step` in the current session. `None` if that has run out of budget.
    pub fn with<T>(step: impl FnOnce(&mut Self) -> Result<T, Exhausted>) -> Option<T> {
        CURRENT.with_borrow_mut(|current| step(current.as_mut()?).ok())
    }

    pub fn compile(&mut self, source: &str) -> Result<Arc<Pattern>, Unusable> {
        if let Some(pattern) = self.compiled.get(source) {
            return Ok(pattern.clone());
        }
        let pattern = Arc::new(Pattern::ecma(source, &mut self.budget)?);
        self.compiled.insert(source.to_owned(), pattern.clone());
        Ok(pattern)
    }

    pub fn is_match(&mut self, pattern: &Pattern, text: &str) -> Result<bool, Exhausted> {
        let scratch = self.scratches.entry(std::ptr::from_ref(pattern).addr()).or_default();
        pattern.is_match(text, scratch, &mut self.budget)
    }

    pub fn pay_for_name(&mut self, name: &str) -> Result<(), Exhausted> {
        self.budget.scan(name.len())?;
        if self.prices.key_patterns.is_empty() {
            return Ok(());
        }
        let prices = self.prices.clone();
        prices.key_patterns.iter().try_for_each(|pattern| self.is_match(pattern, name).map(drop))
    }
}
