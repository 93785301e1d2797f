//! What the fuzz targets share. `docs/fuzzing.md` says how to run them.
//!
//! | module | job |
//! |---|---|
//! | `seeds` | finds the project's own files, and writes a target's first inputs |
//! | `literals` | the strings in the tests |
//! | `dump` | the rows of a store, from a fixture |
//! | `parts` | several byte strings in one input |
//! | `mutate` | mutations that keep a text readable |
//! | `models` | what must hold of every model file |
//! | `round_trip` | what must hold of every decoder |
//! | `world` | an engine on one thread, in virtual time |

pub mod dump;
pub mod literals;
pub mod models;
pub mod mutate;
pub mod parts;
pub mod round_trip;
pub mod seeds;
pub mod world;

#[path = "../../suite/import/staruml_sample.rs"]
pub mod staruml_sample;
#[path = "../../suite/import/uml.rs"]
pub mod uml;
#[path = "../../suite/import/uml_samples.rs"]
pub mod uml_samples;
