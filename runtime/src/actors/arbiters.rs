use std::{io, num::NonZero, sync::mpsc, thread};

use actix::{ArbiterHandle, System};

use crate::desk::STACK_BYTES;

/// Arbiters' threads, which stop when this is dropped. Each is an actix system of its own, because
/// that is the way to choose its stack.
pub(crate) struct Arbiters(Vec<System>);

impl Arbiters {
    pub fn start(name: &str, count: NonZero<usize>) -> io::Result<Self> {
        let mut arbiters = Self(Vec::new());
        for index in 0..count.get() {
            let (ready, started) = mpsc::channel();
            thread::Builder::new().name(format!("{name}-{index}")).stack_size(STACK_BYTES).spawn(
                move || {
                    let runner = System::new();
                    _ = ready.send(System::current());
                    runner.run()
                },
            )?;
            arbiters.0.push(started.recv().map_err(io::Error::other)?);
        }
        Ok(arbiters)
    }

    pub fn handles(&self) -> Vec<ArbiterHandle> {
        self.0.iter().map(|system| system.arbiter().clone()).collect()
    }
}

impl Drop for Arbiters {
    fn drop(&mut self) {
        self.0.iter().for_each(System::stop);
    }
}
