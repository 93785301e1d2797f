//! What the tables hold. An input's first byte says which kind of row the rest is.

#![no_main]

mod history;
mod rows;
mod snapshot;

use advm_fuzz::seeds;
use libfuzzer_sys::fuzz_target;

struct Kind {
    check: fn(&[u8]),
    seeds: fn() -> Vec<Vec<u8>>,
}

const KINDS: [Kind; 3] = [
    Kind { check: rows::check, seeds: rows::seeds },
    Kind { check: snapshot::check, seeds: snapshot::seeds },
    Kind { check: history::check, seeds: history::seeds },
];

fuzz_target!(init: seeds::write_if_asked(inputs), |input: &[u8]| {
    if let Some((kind, rest)) = input.split_first() {
        (KINDS[usize::from(*kind) % KINDS.len()].check)(rest);
    }
});

fn inputs() -> Vec<Vec<u8>> {
    let mut inputs = Vec::new();
    for (number, kind) in (0..).zip(KINDS) {
        inputs.extend((kind.seeds)().into_iter().map(|seed| [vec![number], seed].concat()));
    }
    inputs
}
