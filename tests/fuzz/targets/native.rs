//! The native format. An input of one line is also tried as an edge and as a duration.

#![no_main]

use std::time::SystemTime;

use advm_fuzz::{literals::literals, models, mutate::mutate_text, seeds};
use advm_model::native::Period;
use advm_protocol::parse_duration;
use libfuzzer_sys::{Corpus, fuzz_mutator, fuzz_target};
use serde_json::json;

fuzz_target!(init: seeds::write_if_asked(texts), |file: &[u8]| -> Corpus {
    if let Some(line) = str::from_utf8(file).ok().filter(|text| !text.contains('\n')) {
        check_edge(line);
        check_duration(line);
    }
    models::check_if(|format| format.is_none(), file)
});

fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    mutate_text(data, size, max_size, seed)
});

fn check_edge(edge: &str) {
    let nodes = json!({ "a": { "task": "a" }, "b": { "task": "b" } });
    let model = json!({ "activities": { "Main": { "nodes": nodes, "edges": [edge] } } });
    models::check(model.to_string().as_bytes());
}

fn check_duration(text: &str) {
    let fixed_length = parse_duration(text);
    let Ok(period) = text.parse::<Period>() else {
        assert!(!fixed_length.is_ok_and(|length| !length.is_zero()), "it is no period");
        return;
    };
    let length = period.starting(SystemTime::UNIX_EPOCH);
    let written: Period = period.to_string().parse().expect("a written period can be read");
    assert_eq!(written.starting(SystemTime::UNIX_EPOCH), length);
    // A period lasts 1,000 years at most, and a duration has no such limit.
    let longest = "1000y".parse::<Period>().unwrap().starting(SystemTime::UNIX_EPOCH);
    if let Ok(fixed_length) = fixed_length {
        assert_eq!(fixed_length.min(longest), length);
    }
}

fn texts() -> Vec<String> {
    let mut texts = seeds::native_models();
    texts.extend(literals("tests/suite").into_iter().filter(|it| it.contains("activities:")));
    let lines = ["a -> b", "a.x -> b.y [token.n > 1]", "1h30m", "1.5s", "P1Y2M3DT4H", "01:30:00"];
    texts.extend(lines.map(String::from));
    texts
}
