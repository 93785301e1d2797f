//! The format version of each record type.
//!
//! A node reads every version up to its newest. It writes a new form only once every live node of
//! its cluster reads it, so that nodes of two releases can work side by side.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RecordKind {
    Instance,
    /// 2: a signal can ask for a confirmation, and can wait in the store for room.
    Message,
    /// 2: a large input can be a reference to a page of the snapshot.
    Task,
    FinishedTasks,
    /// 2: there are pages for waiting completions, for signals' flow control, and for the large
    /// values in the history.
    Snapshot,
    /// 2: an event can refer to a large value in an earlier event, and PostgreSQL compresses chunks.
    History,
    /// 2: each partition has a journal, also on PostgreSQL.
    Journal,
    /// Between nodes. 2: a node can ask for a checkpoint of an instance.
    Request,
}

impl RecordKind {
    pub const ALL: [Self; 8] = [
        Self::Instance,
        Self::Message,
        Self::Task,
        Self::FinishedTasks,
        Self::Snapshot,
        Self::History,
        Self::Journal,
        Self::Request,
    ];

    /// The newest version that this release reads and writes.
    pub const fn newest(self) -> u8 {
        match self {
            Self::Instance | Self::FinishedTasks => 1,
            _ => 2,
        }
    }

    /// Its name in PostgreSQL's table `formats`.
    pub const fn name(self) -> &'static str {
        match self {
            Self::Instance => "instance",
            Self::Message => "message",
            Self::Task => "task",
            Self::FinishedTasks => "finished_tasks",
            Self::Snapshot => "snapshot",
            Self::History => "history",
            Self::Journal => "journal",
            Self::Request => "request",
        }
    }
}

/// For each record type, the newest version that may be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Formats([u8; RecordKind::ALL.len()]);

impl Formats {
    pub fn newest() -> Self {
        Self(RecordKind::ALL.map(RecordKind::newest))
    }

    pub fn allows(self, kind: RecordKind, version: u8) -> bool {
        self.0[kind as usize] >= version
    }

    /// A name or version that only a later release knows is of no concern to this one.
    pub fn allow(&mut self, name: &str, version: u8) {
        if let Some(kind) = RecordKind::ALL.into_iter().find(|kind| kind.name() == name) {
            self.0[kind as usize] = version.min(kind.newest());
        }
    }
}

/// What every release reads.
impl Default for Formats {
    fn default() -> Self {
        Self([1; RecordKind::ALL.len()])
    }
}
