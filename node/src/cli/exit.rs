//! The process's exit statuses.

use std::process::ExitCode;

use advm_runtime::Status;

/// The run did not complete, or the node failed or was not reached.
pub(super) const INCOMPLETE: u8 = 1;
/// Bad usage, or a model with errors.
pub(super) const REFUSED: u8 = 2;

pub(super) fn exit_code(status: Status) -> ExitCode {
    if status == Status::Completed { ExitCode::SUCCESS } else { INCOMPLETE.into() }
}
