//! Why a store could not do what it was asked.

use advm_protocol::codec::CodecError;

pub type StoreResult<T> = Result<T, StoreError>;

#[derive(Clone, Debug, thiserror::Error)]
pub enum StoreError {
    /// The store as a whole has failed. It may work again later.
    #[error("{0}")]
    Unavailable(String),
    /// One record is of no use. Others may be.
    #[error("a stored record can't be read: {0}")]
    Unreadable(String),
}

impl From<CodecError> for StoreError {
    fn from(error: CodecError) -> Self {
        Self::Unreadable(error.to_string())
    }
}
