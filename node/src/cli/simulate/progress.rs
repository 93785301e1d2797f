use std::{
    io::{self, IsTerminal, Write},
    time::{Duration, Instant},
};

/// One line that is rewritten at a terminal, and elsewhere a new line now and then.
pub(super) struct Progress {
    is_terminal: bool,
    last: Instant,
    has_written: bool,
}

impl Progress {
    pub fn new() -> Self {
        Self { is_terminal: io::stderr().is_terminal(), last: Instant::now(), has_written: false }
    }

    pub fn show(&mut self, ended: u64, total: u64) {
        let pause = Duration::from_millis(if self.is_terminal { 100 } else { 2000 });
        if self.last.elapsed() >= pause {
            self.last = Instant::now();
            self.has_written = true;
            let end = if self.is_terminal { '\r' } else { '\n' };
            _ = write!(
                io::stderr(),
                "simulated {ended} of {total} instances ({}%){end}",
                ended * 100 / total
            );
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if self.is_terminal && self.has_written {
            _ = write!(io::stderr(), "{:60}\r", "");
        }
    }
}
