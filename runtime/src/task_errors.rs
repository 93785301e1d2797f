//! What a worker is told when it reports on a task or attempt that is over.

use advm_store::records::task::TaskKey;

use crate::error::Error;

pub(crate) const DONE: &str = "is already done";
pub(crate) const FAILED: &str = "has failed, and waits for a retry of its instance";
pub(crate) const CANCELLED: &str =
    "was cancelled, because its instance has ended or no longer needs it";

pub(crate) fn closed(key: &TaskKey, why: &str) -> Error {
    Error::TaskClosed(format!("the task `{key}` {why}"))
}

pub(crate) fn check_attempt(key: &TaskKey, latest: u32, named: Option<u32>) -> Result<(), Error> {
    match named.filter(|attempt| *attempt != latest) {
        Some(stale) => Err(Error::StaleAttempt(format!(
            "the task `{key}` is at attempt {latest}, not {stale}"
        ))),
        None => Ok(()),
    }
}
