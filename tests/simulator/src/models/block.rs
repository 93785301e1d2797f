//! The blocks of a generated activity, and what they compute.

/// Numbers stay below this. A task's result has its answer's stamp above it.
pub const MODULUS: i64 = 1000;

/// The task that workers do, and the one that handlers do.
pub const WORKER_TASK: &str = "work";
pub const HANDLER_TASK: &str = "handle";
/// Tasks without a result: one that its activity supervises, and one that outlives it.
pub const ASYNC_TASK: &str = "notify";
pub const DETACHED_TASK: &str = "archive";

/// One action that takes `x` and gives `y`.
#[derive(Clone, Copy, Debug)]
pub enum Step {
    Task {
        name: &'static str,
        has_timeout: bool,
    },
    /// The callee comes later in the program.
    Call {
        callee: usize,
        placement: &'static str,
    },
}

/// Wherever the winner of a race is open, both sides give the number unchanged.
#[derive(Clone, Debug)]
pub enum Block {
    Do(Step),
    /// Over `x`, `x + 1` and so on. It gives the sum.
    Each {
        step: Step,
        count: i64,
        concurrency: u64,
    },
    Wait {
        millis: u64,
    },
    Sequence(Vec<Block>),
    /// It gives the sum of its branches.
    Fork(Vec<Block>),
    Decide {
        even: Box<Block>,
        odd: Box<Block>,
    },
    Repeat {
        times: u64,
        body: Box<Block>,
    },
    Accept {
        signal: String,
    },
    /// A signal and a timer, in one region.
    Race {
        signal: String,
        millis: u64,
    },
    /// A timer interrupts the step.
    Deadline {
        step: Step,
        millis: u64,
    },
    /// The step has an `error` edge.
    Catch(Step),
    /// The activity doesn't wait for the step.
    Background {
        step: Step,
        is_detached: bool,
    },
    /// Sends the number to the sink.
    Send,
}

/// One block for each activity.
pub struct Program(pub Vec<Block>);

/// What an activity does when nothing goes wrong.
#[derive(Default)]
pub struct Walk {
    pub result: i64,
    /// The signals that it listens for.
    pub signals: Vec<String>,
    /// Its tasks and calls, at every depth.
    pub steps: usize,
}

pub fn task_result(x: i64) -> i64 {
    (x * 7 + 3) % MODULUS
}

impl Program {
    pub fn walk(&self, activity: usize, x: i64) -> Walk {
        let mut walk = Walk::default();
        walk.result = self.run(&self.0[activity], x, &mut walk);
        walk
    }

    fn run(&self, block: &Block, x: i64, walk: &mut Walk) -> i64 {
        match block {
            Block::Do(step) => self.step(*step, x, walk),
            Block::Each { step, count, .. } => {
                (0..*count).map(|index| self.step(*step, x + index, walk)).sum::<i64>() % MODULUS
            }
            Block::Sequence(blocks) => blocks.iter().fold(x, |x, block| self.run(block, x, walk)),
            Block::Fork(branches) => {
                branches.iter().map(|branch| self.run(branch, x, walk)).sum::<i64>() % MODULUS
            }
            Block::Decide { even, odd } => self.run(if x % 2 == 0 { even } else { odd }, x, walk),
            Block::Repeat { times, body } => (0..*times).fold(x, |x, _| self.run(body, x, walk)),
            Block::Accept { signal } | Block::Race { signal, .. } => {
                walk.signals.push(signal.clone());
                x
            }
            Block::Deadline { step, .. } | Block::Catch(step) | Block::Background { step, .. } => {
                self.step(*step, x, walk);
                x
            }
            Block::Wait { .. } | Block::Send => x,
        }
    }

    fn step(&self, step: Step, x: i64, walk: &mut Walk) -> i64 {
        walk.steps += 1;
        match step {
            Step::Task { .. } => task_result(x),
            Step::Call { callee, .. } => self.run(&self.0[callee], x, walk) % MODULUS,
        }
    }
}
