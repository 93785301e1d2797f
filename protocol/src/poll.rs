use std::time::Duration;

const DEFAULT_LEASE: Duration = Duration::from_secs(30);

/// What a worker asks for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Poll {
    /// The names of the tasks that it can do.
    pub tasks: Vec<String>,
    /// The most to hand out: 1 unless set, and at most 1,000.
    pub max: usize,
    /// How long each is the worker's, before it goes to another: 30 s unless set.
    pub lease: Duration,
}

impl Poll {
    /// Asks for one task with one of these names.
    pub fn new(tasks: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { tasks: tasks.into_iter().map(Into::into).collect(), max: 1, lease: DEFAULT_LEASE }
    }
}
