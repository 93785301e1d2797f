//! Damaged models are refused or run, and never bring anything down.

use std::fs;

use advm_runtime::{Engine, Model};
use fastrand::Rng;

use crate::{conformance::cases, import::calculator, support::*};

const MUTANTS: u64 = 6000;

fn mutate(source: &str, rng: &mut Rng) -> Vec<u8> {
    let mut words: Vec<&str> = source.split_inclusive([' ', '\n', '"', '.', ',', ':']).collect();
    for _ in 0..rng.usize(1..=3) {
        let (here, there) = (rng.usize(..words.len()), rng.usize(..words.len()));
        match rng.u8(..4) {
            0 => words[here] = "",
            1 => {
                words[here] = rng
                    .choice(["[", "}", "é", "&a ", "*a", "-> ", "join", "fork", "<", "\u{0}", "'"])
                    .unwrap()
            }
            _ => words[here] = words[there],
        }
    }
    let mut lines: Vec<_> = words.concat().lines().map(|line| format!("{line}\n")).collect();
    // Whole lines keep the syntax valid, so these mutants get further.
    if rng.bool() {
        lines = source.lines().map(|line| format!("{line}\n")).collect();
        let (here, there) = (rng.usize(..lines.len()), rng.usize(..lines.len()));
        lines[here] = match (lines[here].split_once("->"), lines[there].split_once("->")) {
            (Some((from, _)), Some((_, to))) => format!("{from}->{to}"),
            _ => lines[there].clone(),
        };
    }
    let mut bytes = lines.concat().into_bytes();
    if rng.u8(..10) == 0 {
        bytes.truncate(rng.usize(..=bytes.len()));
    }
    bytes
}

#[tokio::test]
async fn no_mutant_panics_or_hangs() {
    let mut sources: Vec<_> =
        cases().iter().map(|(model, _)| fs::read_to_string(model).unwrap()).collect();
    sources.extend(vec![calculator(); 10]);

    let engine = Engine::builder().dry_run(0).build().await.unwrap();
    let mut ran = 0;
    for seed in 0..MUTANTS {
        let mut rng = Rng::with_seed(seed);
        let mutant = mutate(&sources[rng.usize(..sources.len())], &mut rng);
        let Ok(model) = Model::parse("mutant", &mutant) else { continue };
        let context = String::from_utf8_lossy(&mutant);
        let written = model.to_yaml();
        assert_eq!(
            Model::parse("written", &written).map(|model| model.to_yaml()).ok(),
            Some(written),
            "{context}"
        );
        let activity = model.activities().next().unwrap();
        assert!(activity.explain().starts_with("activity "));
        engine.deploy(&model).await.unwrap();
        let instance = engine.start(activity.name(), ()).await.unwrap();
        let outcome = patiently(instance.wait()).await.unwrap();
        assert!(outcome.error.is_none_or(|fault| fault.code != "panic"), "{context}");
        patiently(instance.terminate()).await.unwrap();
        ran += 1;
    }
    assert!((MUTANTS / 10..MUTANTS * 9 / 10).contains(&ran), "{ran} mutants ran");
}
