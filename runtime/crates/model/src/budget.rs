//! Limits on the time and memory that a user's expression, schema or pattern may take.
//!
//! Both are counted and not measured, so that the same run makes the same decisions on every
//! machine. Prices come from an optimised build, where one unit of work is about a nanosecond.

use std::cell::Cell;

/// The work of copying, comparing or searching this many bytes is one unit.
const BYTES_PER_UNIT: u64 = 8;

thread_local! {
    static DONE: Cell<u64> = const { Cell::new(0) };
}

/// The work that this thread has done under all budgets, in units of about a nanosecond. It only
/// grows: subtract two readings to price a call.
pub fn work_done() -> u64 {
    DONE.get()
}

/// What one job may still spend. Pay before doing the work, so that a refusal comes at once.
#[derive(Default)]
pub(crate) struct Budget {
    work_limit: u64,
    work: u64,
    memory_limit: usize,
    /// All that was allocated, whether or not it has been freed since.
    memory: usize,
    exhausted: Option<Exhausted>,
}

/// Which limit was reached. A budget that has refused once refuses everything.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exhausted {
    Time,
    Memory,
}

impl Budget {
    pub fn new(work_limit: u64, memory_limit: usize) -> Self {
        Self { work_limit, work: 0, memory_limit, memory: 0, exhausted: None }
    }

    #[inline]
    pub fn spend(&mut self, units: u64) -> Result<(), Exhausted> {
        self.check()?;
        if units > self.work_limit - self.work {
            return Err(*self.exhausted.insert(Exhausted::Time));
        }
        self.work += units;
        Ok(())
    }

    /// Pays for one pass over that many bytes.
    pub fn scan(&mut self, bytes: usize) -> Result<(), Exhausted> {
        self.spend(bytes as u64 / BYTES_PER_UNIT)
    }

    /// Pays for new memory, and for filling it.
    pub fn allocate(&mut self, bytes: usize) -> Result<(), Exhausted> {
        self.check()?;
        if bytes > self.memory_limit - self.memory {
            return Err(*self.exhausted.insert(Exhausted::Memory));
        }
        self.memory += bytes;
        self.spend(bytes as u64 / 4)
    }

    /// Gives up, for work that turns out to have no end in sight.
    pub fn refuse(&mut self) -> Exhausted {
        *self.exhausted.get_or_insert(Exhausted::Time)
    }

    #[inline]
    pub fn check(&self) -> Result<(), Exhausted> {
        self.exhausted.map_or(Ok(()), Err)
    }

    /// Adds what was spent to this thread's [`work_done`], and says whether it was enough.
    pub fn close(self) -> Result<(), Exhausted> {
        DONE.set(DONE.get().saturating_add(self.work));
        self.check()
    }
}
