//! The kinds of fault that a run counts.

/// One is counted when it takes effect, and not when it is planned.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Fault {
    /// A node's process dies, and its connections close.
    Crash,
    /// A node's machine dies, and its connections stay open.
    PowerLoss,
    /// A node shuts down in good order, and starts again.
    Restart,
    /// A whole process stands still, perhaps for longer than its lease.
    Freeze,
    /// One thread of a process stands still.
    ThreadStall,
    /// Nothing passes between a node and the database for a while.
    CutOff,
    StatementFails,
    /// It takes effect late, or its answer comes late.
    StatementHangs,
    /// The connection breaks before the statement arrives.
    ConnectionBreaks,
    /// The connection breaks after the statement has taken effect.
    StatementAnswerLost,
    NotificationsLost,
    NotificationsLate,
    NotificationsRepeated,
    /// The clock of a node or of the database is set.
    ClockJump,
    DatabaseFailover,
    DamagedRecord,
    RequestLate,
    RequestRepeated,
    /// A client leaves while its request is under way, so the node drops that.
    ClientHangsUp,
    AnswerLost,
    WorkerVanishes,
    WorkerLate,
    TaskFails,
}
