//! Threads that read a shared store over connections of their own, so that no commit waits for them.

use std::{
    io,
    sync::{Arc, Mutex, mpsc},
    thread,
};

use super::{Clock, Job, STACK_BYTES, Session, Settings, session::Memory};
use crate::store::Store;

/// They end when the sender is dropped.
pub(super) fn start(
    stores: Vec<Box<dyn Store>>,
    settings: &Arc<Settings>,
    clock: &Arc<Clock>,
) -> io::Result<mpsc::Sender<Box<dyn Job>>> {
    let (sender, jobs) = mpsc::channel::<Box<dyn Job>>();
    let jobs = Arc::new(Mutex::new(jobs));
    for mut store in stores {
        let (jobs, settings, clock) = (jobs.clone(), settings.clone(), clock.clone());
        let next_job = move || jobs.lock().ok()?.recv().ok();
        thread::Builder::new().name("advm-reader".into()).stack_size(STACK_BYTES).spawn(
            move || {
                let mut memory = Memory::default();
                while let Some(mut job) = next_job() {
                    _ = job.run(&mut Session::new(
                        &mut *store,
                        &settings,
                        &mut memory,
                        clock.now(),
                    ));
                    job.finish(Ok(()));
                }
            },
        )?;
    }
    Ok(sender)
}
