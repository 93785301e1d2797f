//! Every kind of fault, in a seeded order and under load.
//!
//! `ADVM_FAULT_ROUNDS` and `ADVM_FAULT_SEED` make a longer run, or another one. With
//! `ADVM_FAULT_UNFENCED=1` it should fail.

use fastrand::Rng;
use rustix::process::Signal;

use super::{
    cable::{Cable, Fault},
    database::free_port,
    *,
};
use crate::node::load::{Load, workload};

#[derive(Clone, Copy, Debug)]
enum Mishap {
    Kill,
    Freeze,
    Cable(Fault, usize),
    DatabaseCrash,
    Promotion,
}

const MISHAPS: [Mishap; 9] = [
    Mishap::Kill,
    Mishap::Freeze,
    Mishap::Cable(Fault::Cut, 1),
    Mishap::Cable(Fault::CutInsideCommit, 1),
    // A node sends a commit twice. It rides out one lost reply, and gives up after more.
    Mishap::Cable(Fault::LostReplies, 1),
    Mishap::Cable(Fault::LostReplies, 3),
    Mishap::Cable(Fault::LostNotifications, 300),
    Mishap::DatabaseCrash,
    Mishap::Promotion,
];

struct Site {
    cluster: Cluster,
    cables: [Cable; 3],
    standby: Database,
}

impl Site {
    async fn start() -> Self {
        let (database, cables) = (Database::start().await, <[Cable; 3]>::default());
        let standby = database.synchronous_standby(free_port()).await;
        let mut urls = Vec::new();
        for cable in &cables {
            let (first, second) =
                (cable.lead_to(standby.port).await, cable.lead_to(database.port).await);
            urls.push(format!(
                "postgres://advm@127.0.0.1:{first},127.0.0.1:{second}/postgres?sslmode=disable"
            ));
        }
        Self { cluster: Cluster::start_on(database, &urls, &workload()).await, cables, standby }
    }

    async fn suffer(&mut self, mishap: Mishap, victim: usize, load: &Load) {
        let Self { cluster, cables, standby } = self;
        let epoch = format!("SELECT max(id) FROM advm.nodes WHERE name = 'n{victim}'");
        let is_evicted = format!(
            "SELECT count(*) = 0 FROM advm.nodes WHERE id = {}",
            cluster.database.query(&epoch).await
        );
        match mishap {
            Mishap::Kill => {
                cluster.nodes[victim].restart();
                cluster.database.until(&is_evicted).await;
            }
            Mishap::Freeze => {
                cluster.nodes[victim].signal(Signal::STOP);
                cluster.database.until(&is_evicted).await;
                load.progress(20).await;
                cluster.nodes[victim].signal(Signal::CONT);
            }
            Mishap::Cable(fault, hits) => {
                cables[victim].suffer(fault, hits).await;
                if matches!(fault, Fault::Cut | Fault::CutInsideCommit) {
                    cluster.database.until(&is_evicted).await;
                    load.progress(20).await;
                }
                cables[victim].mend().await;
            }
            Mishap::DatabaseCrash => {
                cluster.database.crash();
                cluster.database.boot().await;
            }
            Mishap::Promotion => {
                cluster.database.crash();
                standby.promote().await;
                std::mem::swap(&mut cluster.database, standby);
                *standby = cluster.database.synchronous_standby(standby.port).await;
            }
        }
    }
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn nothing_acknowledged_is_lost_and_nothing_happens_twice_through_any_fault() {
    let setting = |name, default| std::env::var(name).map_or(default, |text| text.parse().unwrap());
    let (mut rng, rounds) =
        (Rng::with_seed(setting("ADVM_FAULT_SEED", 1)), setting("ADVM_FAULT_ROUNDS", 1));
    let mut site = Site::start().await;
    if setting("ADVM_FAULT_UNFENCED", 0) == 1 {
        site.cluster.database.open_the_fence().await;
    }
    let (load, began) = (Load::begin(&site.cluster.apis(), 3), std::time::Instant::now());
    for _ in 0..rounds {
        let mut mishaps = MISHAPS;
        rng.shuffle(&mut mishaps);
        for mishap in mishaps {
            load.progress(rng.u64(20..150)).await;
            let victim = rng.usize(..3);
            println!("{:.1?}: {mishap:?} at n{victim}", began.elapsed());
            site.suffer(mishap, victim, &load).await;
            // The next fault may strike while the cluster is still recovering from this one.
            until_shared(site.cluster.api(victim), 3).await;
        }
    }
    site.cluster.until_even().await;
    let drained = site.cluster.database.assert_nothing_is_left();
    assert!(load.check(site.cluster.api(0), drained).await > 50);
}
