//! Damaged models are refused or run, and never bring anything down.

use std::{
    fs,
    time::{Duration, Instant},
};

use advm_runtime::{Engine, Model};
use fastrand::Rng;

use crate::{conformance::cases, import, support::*};

const NATIVE_MUTANTS: u64 = 4500;
const MUTANTS_PER_SAMPLE: u64 = 250;
const CUTS_PER_SAMPLE: usize = 150;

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

/// Swaps the values of attributes and fields, and drops, copies and moves lines, all of which tends
/// to keep a tool's file readable. An archive gets wrong bytes.
fn mutate_export(source: &[u8], rng: &mut Rng) -> Vec<u8> {
    let Ok(text) = str::from_utf8(source) else {
        let mut bytes = source.to_vec();
        (0..rng.usize(1..4)).for_each(|_| bytes[rng.usize(..source.len())] = rng.u8(..));
        return bytes;
    };
    if rng.u8(..4) == 0 {
        return mutate(text, rng);
    }
    let mut parts: Vec<_> = text.split('"').collect();
    let values: Vec<_> = (1..parts.len()).step_by(2).collect();
    for _ in 0..rng.usize(..6).min(values.len()) {
        let here = values[rng.usize(..values.len())];
        let key = |at: usize| match parts[at - 1] {
            ": " => parts[at.saturating_sub(2)],
            before => before.rsplit(' ').next().unwrap(),
        };
        let alike: Vec<_> = values.iter().filter(|&&at| key(at) == key(here)).collect();
        parts[here] = parts[*alike[rng.usize(..alike.len())]];
    }
    let text = parts.join("\"");
    let mut lines: Vec<_> = text.lines().collect();
    for _ in 0..rng.usize(..3) {
        let (here, there) = (rng.usize(..lines.len()), rng.usize(..lines.len()));
        match rng.u8(..3) {
            0 => lines[here] = "",
            1 => lines.insert(here, lines[there]),
            _ => lines.swap(here, there),
        }
    }
    lines.join("\n").into_bytes()
}

/// What loads must convert to a model that reads back as itself.
fn load(mutant: &[u8]) -> Option<Model> {
    let model = Model::parse("mutant", mutant).ok()?;
    let written = model.to_yaml();
    let again = Model::parse("written", &written).map(|model| model.to_yaml());
    assert_eq!(again.ok(), Some(written), "{}", String::from_utf8_lossy(mutant));
    Some(model)
}

async fn walk(engine: &Engine, model: &Model, rng: &mut Rng) {
    let activity = rng.choice(model.activities().collect::<Vec<_>>()).unwrap();
    assert!(activity.explain().starts_with("activity "));
    engine.deploy(model).await.unwrap();
    let instance = engine.start(activity.name(), ()).await.unwrap();
    let outcome = patiently(instance.wait()).await.unwrap();
    assert!(outcome.error.is_none_or(|fault| fault.code != "panic"), "{}", model.to_yaml());
    patiently(instance.terminate()).await.unwrap();
}

#[tokio::test]
async fn no_mutant_of_a_native_model_panics_or_hangs() {
    let sources: Vec<_> =
        cases().iter().map(|(model, _)| fs::read_to_string(model).unwrap()).collect();
    let engine = Engine::builder().dry_run(0).build().await.unwrap();
    let mut ran = 0;
    for seed in 0..NATIVE_MUTANTS {
        let mut rng = Rng::with_seed(seed);
        if let Some(model) = load(&mutate(&sources[rng.usize(..sources.len())], &mut rng)) {
            walk(&engine, &model, &mut rng).await;
            ran += 1;
        }
    }
    assert!((NATIVE_MUTANTS / 10..NATIVE_MUTANTS * 9 / 10).contains(&ran), "{ran} mutants ran");
}

#[tokio::test]
async fn no_mutant_of_a_tools_file_panics_or_hangs() {
    let engine = Engine::builder().dry_run(0).build().await.unwrap();
    for sample in import::samples() {
        let mut loaded = 0;
        for seed in 0..MUTANTS_PER_SAMPLE {
            let mut rng = Rng::with_seed(seed);
            let Some(model) = load(&mutate_export(&sample, &mut rng)) else { continue };
            loaded += 1;
            // An endless loop takes 10,000 steps, and is the engine's business.
            if seed % 8 == 0 && model.warnings().iter().all(|it| it.code != "endless_loop") {
                walk(&engine, &model, &mut rng).await;
            }
        }
        assert!((MUTANTS_PER_SAMPLE / 10..MUTANTS_PER_SAMPLE).contains(&loaded), "{loaded} loaded");
    }
}

#[test]
fn a_tools_file_that_is_cut_short_is_refused() {
    for sample in import::samples() {
        assert!(load(&sample).is_some());
        // Any shorter, and `@enduml` is no longer whole.
        let last = sample.len() - "uml\n".len();
        for cut in (0..last).step_by(last.div_ceil(CUTS_PER_SAMPLE)) {
            assert!(load(&sample[..cut]).is_none(), "{}", String::from_utf8_lossy(&sample[..cut]));
        }
    }
}

/// Mutates mutants, keeping each that draws a new message from the importers, for
/// `ADVM_FUZZ_SECONDS`. A panic or a slow mutant fails, and is left in `target/tmp/mutant`.
#[test]
#[ignore = "runs for as long as it is told"]
fn fuzz_the_importers() {
    let setting = |name, default| std::env::var(name).map_or(default, |it| it.parse().unwrap());
    let end = Instant::now() + Duration::from_secs(setting("ADVM_FUZZ_SECONDS", 60));
    let mut rng = Rng::with_seed(setting("ADVM_FUZZ_SEED", 0));
    let mut pool = import::samples();
    let mut seen = std::collections::HashSet::new();
    let mut count = 0;
    while Instant::now() < end {
        let mutant = mutate_export(&pool[rng.usize(..pool.len())], &mut rng);
        fs::write(concat!(env!("CARGO_TARGET_TMPDIR"), "/mutant"), &mutant).unwrap();
        let began = Instant::now();
        let model = load(&mutant);
        assert!(began.elapsed() < Duration::from_secs(20));
        let helps = model.iter().flat_map(|model| model.warnings()).map(|it| it.help.clone());
        if seen.insert(helps.collect::<std::collections::BTreeSet<_>>()) && !mutant.is_empty() {
            pool.push(mutant);
        }
        count += 1;
    }
    println!("{count} mutants, {} kept", pool.len());
}
