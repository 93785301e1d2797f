//! A target's first inputs. All come from the project's own files.

use std::{
    env, fs,
    path::{Path, PathBuf},
    process,
};

/// With `ADVM_FUZZ_SEEDS` set, writes the seeds into that folder and ends the process.
pub fn write_if_asked<S: AsRef<[u8]>>(seeds: impl FnOnce() -> Vec<S>) {
    let Some(folder) = env::var_os("ADVM_FUZZ_SEEDS").map(PathBuf::from) else { return };
    let seeds = seeds();
    assert!(!seeds.is_empty(), "the target has no seeds");
    for (number, seed) in seeds.iter().enumerate() {
        fs::write(folder.join(format!("seed-{number}")), seed).unwrap();
    }
    process::exit(0);
}

pub fn project_path(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").join(path)
}

/// The texts of the files with that extension, anywhere below those folders of the project.
pub fn texts(folders: &[&str], extension: &str) -> Vec<String> {
    let mut pending: Vec<_> = folders.iter().map(|folder| project_path(folder)).collect();
    let mut files = Vec::new();
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
        } else if path.extension().is_some_and(|found| found == extension) {
            files.push(path);
        }
    }
    files.sort();
    files.iter().map(|file| fs::read_to_string(file).unwrap()).collect()
}

/// The project's models in the native format.
pub fn native_models() -> Vec<String> {
    texts(&["examples", "tests/conformance", "tests/fixtures"], "yaml")
}
