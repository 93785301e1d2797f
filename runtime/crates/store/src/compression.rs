//! LZ4 blocks, each after four bytes of its plain size. History and the journal repeat themselves so
//! much that compressing them costs less than the writing that it spares.

use lz4_flex::block::{DecompressError, uncompressed_size};

use crate::error::{StoreError, StoreResult};

/// LZ4 can't shrink anything by more than this factor.
const BEST_COMPRESSION: usize = 256;

pub(crate) fn compress(bytes: &[u8]) -> Vec<u8> {
    lz4_flex::compress_prepend_size(bytes)
}

pub(crate) fn decompress(bytes: &[u8]) -> StoreResult<Vec<u8>> {
    let unreadable = |cause: DecompressError| StoreError::Unreadable(cause.to_string());
    let (size, block) = uncompressed_size(bytes).map_err(unreadable)?;
    // A damaged size must not reserve all memory.
    let capacity = size.min(block.len() * BEST_COMPRESSION);
    let plain = lz4_flex::decompress(block, capacity).map_err(unreadable)?;
    if plain.len() != size {
        return Err(StoreError::Unreadable("a compressed block is cut short".into()));
    }
    Ok(plain)
}

#[cfg(any(feature = "postgres", feature = "sqlite"))]
pub(crate) fn decompress_text(bytes: &[u8]) -> StoreResult<String> {
    String::from_utf8(decompress(bytes)?).map_err(|error| StoreError::Unreadable(error.to_string()))
}
