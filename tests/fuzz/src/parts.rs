//! Several byte strings in one input. A mark stands between them, because a length before each would
//! make most insertions spoil the rest.

const MARK: &[u8] = b"\xFF\xFE\xFD";

pub fn join(parts: &[Vec<u8>]) -> Vec<u8> {
    parts.join(MARK)
}

pub fn split(mut input: &[u8]) -> Vec<&[u8]> {
    let mut parts = Vec::new();
    while let Some(at) = input.windows(MARK.len()).position(|window| window == MARK) {
        parts.push(&input[..at]);
        input = &input[at + MARK.len()..];
    }
    parts.push(input);
    parts
}
