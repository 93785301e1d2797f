//! What a run checks: the lines of `docs/guarantees.md`, and what must hold once the faults stop.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Promise {
    AnswerIsStored,
    RefusalChangesNothing,
    OneWriter,
    OneResult,
    Timers,
    SignalsArrive,
    OneChild,
    OneWinner,
    TerminateReachesAll,
    VersionIsKept,
    TokensAreKept,
    RetryRepeatsNothing,
    DamageStaysLocal,
    SnapshotStaysSmall,
    EverythingEnds,
    RightResult,
    NothingIsLeft,
    /// Nothing panics or spins, no answer is absurd, and no commit breaks a table's key.
    NodesStaySound,
}

impl Promise {
    /// In the order of `docs/guarantees.md`.
    pub const GUARANTEES: [Self; 14] = [
        Self::AnswerIsStored,
        Self::RefusalChangesNothing,
        Self::OneWriter,
        Self::OneResult,
        Self::Timers,
        Self::SignalsArrive,
        Self::OneChild,
        Self::OneWinner,
        Self::TerminateReachesAll,
        Self::VersionIsKept,
        Self::TokensAreKept,
        Self::RetryRepeatsNothing,
        Self::DamageStaysLocal,
        Self::SnapshotStaysSmall,
    ];
}

/// A guarantee is shown in the words of `docs/guarantees.md`.
impl fmt::Display for Promise {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::AnswerIsStored => "An answer means it is stored",
            Self::RefusalChangesNothing => "A refusal changes nothing",
            Self::OneWriter => "One node at a time writes an instance",
            Self::OneResult => "One result counts for each task",
            Self::Timers => "A timer takes effect once, and never early",
            Self::SignalsArrive => "A signal between instances is never dropped for lack of room",
            Self::OneChild => "A call starts one child, and its result arrives once",
            Self::OneWinner => "Completion and terminate have one winner",
            Self::TerminateReachesAll => "Terminate reaches every descendant",
            Self::VersionIsKept => "An instance keeps its version of the model",
            Self::TokensAreKept => "A failed or stuck instance keeps its tokens",
            Self::RetryRepeatsNothing => "A retry never repeats acknowledged work",
            Self::DamageStaysLocal => {
                "A record that can't be read stops only the instances that need it"
            }
            Self::SnapshotStaysSmall => "A snapshot grows with the live tokens",
            Self::EverythingEnds => "Once the faults stop, every instance ends",
            Self::RightResult => "An instance ends as it would without faults",
            Self::NothingIsLeft => "Nothing is left behind",
            Self::NodesStaySound => "Nodes stay sound",
        })
    }
}

#[derive(Clone, Debug)]
pub struct Breach {
    pub promise: Promise,
    /// The instance that shows it, if one does.
    pub instance: Option<String>,
    pub evidence: String,
}

impl fmt::Display for Breach {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: ", self.promise)?;
        if let Some(instance) = &self.instance {
            write!(f, "{instance}: ")?;
        }
        f.write_str(&self.evidence)
    }
}
