//! What the machine does without advm. The other figures mean little without these.

use std::{
    fs::File,
    io::{self, Write},
    path::Path,
    thread,
    time::{Duration, Instant},
};

use actix::{Actor, Addr, Context, Handler, Message, System};
use tokio::sync::oneshot;

/// As many as one instance of `seq10` starts.
const ACTORS_IN_A_CHAIN: usize = 24;

struct Link(Option<Addr<Link>>);
struct Ping(oneshot::Sender<()>);

impl Actor for Link {
    type Context = Context<Self>;
}

impl Message for Ping {
    type Result = ();
}

impl Handler<Ping> for Link {
    type Result = ();

    fn handle(&mut self, ping: Ping, _: &mut Context<Self>) {
        match &self.0 {
            Some(next) => next.do_send(ping),
            None => _ = ping.0.send(()),
        }
    }
}

/// How often a second, on all cores, a chain of actors can be started and pass one message along.
pub(super) fn actor_chains_per_s(length: Duration) -> io::Result<f64> {
    let chains = async || {
        let began = Instant::now();
        let mut runs = 0;
        while runs == 0 || began.elapsed() < length {
            let last = Link(None).start();
            let first = (1..ACTORS_IN_A_CHAIN).fold(last, |next, _| Link(Some(next)).start());
            let (ping, arrived) = oneshot::channel();
            first.do_send(Ping(ping));
            _ = arrived.await;
            runs += 1;
        }
        f64::from(runs) / began.elapsed().as_secs_f64()
    };
    let cores = thread::available_parallelism()?.get();
    Ok(thread::scope(|scope| {
        let threads = (0..cores).map(|_| scope.spawn(|| System::new().block_on(chains())));
        Vec::from_iter(threads).into_iter().filter_map(|thread| thread.join().ok()).sum()
    }))
}

pub(super) fn syncs_per_s(folder: &Path) -> io::Result<f64> {
    let mut file = File::create(folder.join("probe"))?;
    let began = Instant::now();
    let mut syncs = 0;
    while began.elapsed() < Duration::from_millis(200) {
        file.write_all(&[0; 4096])?;
        file.sync_data()?;
        syncs += 1;
    }
    Ok(f64::from(syncs) / began.elapsed().as_secs_f64())
}
