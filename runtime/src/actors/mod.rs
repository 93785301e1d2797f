//! Runs the rules as actix actors. Every activity instance, stable node and token engine is an actor
//! with a mailbox.
//!
//! | module | job |
//! |---|---|
//! | `host` | what an instance's actor gets from its partition, and the commit that it gives back |
//! | `element`, `elements` | the actor of one node or engine, and all those of one instance |
//! | `interpreter` | an activity with its element actors |
//! | `costly` | threads for turns that would hold up a partition |
//! | `children`, `state` | what an awake instance knows |
//! | `wake`, `input`, `turn` | from its rows, through its mailbox, to its commit |
//! | `effects`, `signals`, `supervision`, `migration`, `spans` | the parts of that work |
//! | `instance` | the instance's actor, which puts those in order |

pub(crate) mod children;
pub(crate) mod costly;
mod effects;
pub(crate) mod element;
mod elements;
pub(crate) mod host;
mod input;
pub(crate) mod instance;
mod interpreter;
mod migration;
mod signals;
mod spans;
mod state;
mod supervision;
mod turn;
mod wake;
