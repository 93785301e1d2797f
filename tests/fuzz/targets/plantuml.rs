//! PlantUML diagrams, with their preprocessor.

#![no_main]

use advm_fuzz::{literals::literals, models, mutate::mutate_text, seeds};
use advm_model::format::Format;
use libfuzzer_sys::{Corpus, fuzz_mutator, fuzz_target};

fuzz_target!(init: seeds::write_if_asked(diagrams), |file: &[u8]| -> Corpus {
    models::check_if(|format| matches!(format, Some(Format::PlantUml)), file)
});

fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    mutate_text(data, size, max_size, seed)
});

/// The tests write most of their diagrams without a frame, and with ` / ` between the lines.
fn diagrams() -> Vec<String> {
    let mut diagrams = seeds::texts(&["examples"], "puml");
    for text in literals("tests/suite/import") {
        if text.contains("@start") {
            diagrams.push(text);
        } else if text.contains(" / ") || text.starts_with(':') {
            diagrams.push(format!("@startuml\n{}\n@enduml\n", text.replace(" / ", "\n")));
        }
    }
    diagrams
}
