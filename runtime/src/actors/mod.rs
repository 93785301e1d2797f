//! Runs the machine's parts as actix actors.
//!
//! Every activity instance, stable node and token engine is an actor with a mailbox. One instance's
//! actors share an arbiter, so they can tell when all are quiet by counting their letters.

mod children;
mod clock;
mod crew;
mod handler;
mod instance;
mod services;
mod tasks;

use std::any::Any;

pub(crate) use handler::{Handler, erase_handler};
pub use handler::{Task, TaskError};
pub(crate) use instance::{Birth, Mail};
pub(crate) use services::{Arbiters, Entry, Observer, Services};

fn panic_message(panic: &(dyn Any + Send)) -> &str {
    let text = panic.downcast_ref::<&str>().copied();
    text.or_else(|| panic.downcast_ref::<String>().map(String::as_str)).unwrap_or("no message")
}
