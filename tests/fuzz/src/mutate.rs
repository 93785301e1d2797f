//! Mutations of whole words and lines. They tend to keep a file's syntax, and so get further into its
//! reader than libFuzzer's mutations of bytes.

use fastrand::Rng;
use libfuzzer_sys::fuzzer_mutate;

/// The body of a `fuzz_mutator!`. It leaves half of the mutations to libFuzzer.
pub fn mutate_text(data: &mut [u8], size: usize, max_size: usize, seed: u32) -> usize {
    let mut rng = Rng::with_seed(seed.into());
    if size == 0 || rng.bool() {
        return fuzzer_mutate(data, size, max_size);
    }
    let text = &data[..size];
    let mut mutant = match rng.u8(..32) {
        0 => repeat_a_piece(text, max_size, &mut rng),
        1..12 => change_a_line(text, &mut rng),
        12..22 => copy_a_value(text, &mut rng),
        _ => copy_a_word(text, &mut rng),
    };
    mutant.truncate(max_size);
    data[..mutant.len()].copy_from_slice(&mutant);
    mutant.len()
}

/// Makes deep nesting and long lists, which bring out recursion and work that grows too fast.
fn repeat_a_piece(text: &[u8], max_size: usize, rng: &mut Rng) -> Vec<u8> {
    let pieces = if rng.bool() { lines(text) } else { words(text) };
    let start = rng.usize(..pieces.len());
    let end = pieces.len().min(start + rng.usize(1..=4));
    let piece = pieces[start..end].concat();
    let copies = (1 << rng.u32(1..12)).min(max_size.saturating_sub(text.len()) / piece.len());
    [pieces[..end].concat(), piece.repeat(copies), pieces[end..].concat()].concat()
}

fn change_a_line(text: &[u8], rng: &mut Rng) -> Vec<u8> {
    let mut lines = lines(text);
    let here = rng.usize(..lines.len());
    let there = rng.usize(..lines.len());
    match rng.u8(..3) {
        0 => _ = lines.remove(here),
        1 => lines.insert(here, lines[there]),
        _ => lines.swap(here, there),
    }
    lines.concat()
}

/// Replaces one text in quotes by another. In XMI and JSON, that changes what an element refers to.
fn copy_a_value(text: &[u8], rng: &mut Rng) -> Vec<u8> {
    let mut pieces: Vec<_> = text.split(|byte| *byte == b'"').collect();
    let values = pieces.len() / 2;
    if values < 2 {
        return copy_a_word(text, rng);
    }
    pieces[2 * rng.usize(..values) + 1] = pieces[2 * rng.usize(..values) + 1];
    pieces.join(&b'"')
}

fn copy_a_word(text: &[u8], rng: &mut Rng) -> Vec<u8> {
    let mut pieces = words(text);
    let places: Vec<_> = (0..pieces.len()).filter(|at| is_in_word(pieces[*at][0])).collect();
    if let Some((here, there)) = rng.choice(&places).zip(rng.choice(&places)) {
        pieces[*here] = pieces[*there];
    }
    pieces.concat()
}

fn lines(text: &[u8]) -> Vec<&[u8]> {
    text.split_inclusive(|byte| *byte == b'\n').collect()
}

/// The words, and each other byte by itself.
fn words(text: &[u8]) -> Vec<&[u8]> {
    text.chunk_by(|one, next| is_in_word(*one) && is_in_word(*next)).collect()
}

fn is_in_word(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'_' || !byte.is_ascii()
}
