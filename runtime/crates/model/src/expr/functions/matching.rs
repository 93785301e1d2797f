//! `matches`, which keeps the patterns that it has compiled.

use std::{cell::RefCell, collections::BTreeMap, rc::Rc};

use crate::{
    budget::Budget,
    expr::failure::Failure,
    pattern::{Pattern, Scratch, Unusable},
};

/// The most that one thread keeps between evaluations.
const KEPT_BYTES: usize = 4 << 20;

thread_local! {
    static KEPT: RefCell<Kept> = RefCell::default();
}

#[derive(Default)]
struct Kept {
    by_source: BTreeMap<Box<str>, Rc<Pattern>>,
    bytes: usize,
}

/// The patterns of one evaluation. It pays once for each, whether or not the thread had kept it.
#[derive(Default)]
pub(in crate::expr) struct Patterns(BTreeMap<Box<str>, (Rc<Pattern>, Scratch)>);

impl Patterns {
    pub(super) fn is_match(
        &mut self,
        source: &str,
        text: &str,
        budget: &mut Budget,
    ) -> Result<bool, Failure> {
        budget.spend(40 + source.len() as u64)?;
        if let Some((pattern, scratch)) = self.0.get_mut(source) {
            return Ok(pattern.is_match(text, scratch, budget)?);
        }
        let pattern = KEPT.with_borrow_mut(|kept| kept.get(source, budget))?;
        let (pattern, scratch) =
            self.0.entry(source.into()).or_insert((pattern, Scratch::default()));
        Ok(pattern.is_match(text, scratch, budget)?)
    }
}

impl Kept {
    fn get(&mut self, source: &str, budget: &mut Budget) -> Result<Rc<Pattern>, Failure> {
        if let Some(pattern) = self.by_source.get(source) {
            pattern.pay_again(source, budget)?;
            return Ok(pattern.clone());
        }
        let pattern = Rc::new(Pattern::re2(source, budget).map_err(|error| match error {
            Unusable::OverBudget(limit) => Failure::from(limit),
            Unusable::Invalid(cause) => {
                format!("'{source:.60}' is not a regular expression of RE2: {cause}").into()
            }
        })?);
        let bytes = source.len() + pattern.size() + size_of::<Pattern>();
        if self.bytes + bytes > KEPT_BYTES {
            *self = Self::default();
        }
        self.bytes += bytes;
        self.by_source.insert(source.into(), pattern.clone());
        Ok(pattern)
    }
}
