//! Why a connection or a statement failed.

use std::{error::Error as _, io};

use crate::error::StoreError;

/// The classes of a broken connection, a server that starts or stops, too many connections, a
/// standby, and a deadlock.
const TRANSIENT_CODES: [&str; 5] = ["08", "57P", "53300", "25006", "40P01"];
/// The kind of error for a certificate, a login or a setting that is refused. Waiting won't help it.
const REFUSAL: io::ErrorKind = io::ErrorKind::InvalidData;

#[derive(Debug)]
pub(super) struct DatabaseError {
    pub cause: String,
    /// Whether another connection might do better.
    pub is_transient: bool,
}

impl DatabaseError {
    pub fn transient(cause: String) -> Self {
        Self { cause, is_transient: true }
    }
}

impl From<tokio_postgres::Error> for DatabaseError {
    fn from(error: tokio_postgres::Error) -> Self {
        if let Some(refusal) = error.as_db_error() {
            let code = refusal.code().code();
            let is_transient = TRANSIENT_CODES.iter().any(|class| code.starts_with(class));
            return Self { cause: refusal.message().into(), is_transient };
        }
        let source = error.source();
        let kind = source.and_then(|cause| cause.downcast_ref::<io::Error>()).map(io::Error::kind);
        let cause = match source {
            Some(refusal) if kind == Some(REFUSAL) => refusal.to_string(),
            Some(cause) => format!("{error}: {cause}"),
            None => error.to_string(),
        };
        Self { cause, is_transient: error.is_closed() || kind.is_some_and(|kind| kind != REFUSAL) }
    }
}

impl From<io::Error> for DatabaseError {
    fn from(error: io::Error) -> Self {
        Self { cause: error.to_string(), is_transient: error.kind() != REFUSAL }
    }
}

impl From<DatabaseError> for StoreError {
    fn from(error: DatabaseError) -> Self {
        Self::Unavailable(error.cause)
    }
}

impl From<tokio_postgres::Error> for StoreError {
    fn from(error: tokio_postgres::Error) -> Self {
        DatabaseError::from(error).into()
    }
}
