//! What must hold of every decoder.

use advm_protocol::codec::CodecError;

/// `rewrite` decodes bytes and encodes the result. If it takes the input, then what it writes must
/// read back as itself. The input may differ from that, because a number or a JSON text has several
/// spellings.
pub fn check_round_trip(input: &[u8], rewrite: impl Fn(&[u8]) -> Result<Vec<u8>, CodecError>) {
    if let Ok(written) = rewrite(input) {
        assert_eq!(rewrite(&written), Ok(written));
    }
}
