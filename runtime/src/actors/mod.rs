//! Runs the machine's parts as actix actors.
//!
//! Every activity instance, stable node and token engine is an actor with a mailbox. One instance's
//! actors share an arbiter, so they can tell when all are quiet by counting their letters.

mod arbiters;
mod children;
mod crew;
mod effects;
mod handlers;
mod instance;
mod machine;
mod mail;
mod services;
mod supervisor;
mod watch;

use std::any::Any;

pub(crate) use arbiters::Arbiters;
pub(crate) use mail::Request;
pub(crate) use services::{Observer, Services, Setup};
pub(crate) use watch::Watch;

fn panic_message(panic: &(dyn Any + Send)) -> &str {
    let text = panic.downcast_ref::<&str>().copied();
    text.or_else(|| panic.downcast_ref::<String>().map(String::as_str)).unwrap_or("no message")
}
