//! Three nodes of an earlier release are replaced one by one, under load. `tests/rolling-upgrade` builds
//! that release and runs this.

use std::{process::Command, sync::Arc};

use tempfile::TempDir;

use super::*;
use crate::node::load::{Load, workload};

const NODES: usize = 3;
/// How many requests each mix of old and new nodes answers.
const REQUESTS_PER_STAGE: u64 = 400;

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
#[ignore = "needs ADVM_RELEASED, the binary of an earlier release"]
async fn nothing_is_lost_or_repeated_while_released_nodes_are_replaced() {
    let released = std::env::var("ADVM_RELEASED").expect("ADVM_RELEASED names a binary");
    let database = Database::start().await;
    let url = database.url();
    let start_released = |index| {
        let folder = Arc::new(TempDir::new().unwrap());
        let flags = ["--store", &url, "--node-name", &format!("n{index}")];
        Node::start_in(folder, Command::new(&released), &flags)
    };
    let mut cluster = Cluster { nodes: (0..NODES).map(start_released).collect(), database };
    cluster.until_even().await;
    cluster.api(0).deploy(&workload()).await;

    let load = Load::begin(&cluster.apis(), 3);
    for index in 0..NODES {
        load.progress(REQUESTS_PER_STAGE).await;
        cluster.nodes[index].stop();
        // A restart runs this build, with the same flags.
        cluster.nodes[index].restart();
        cluster.until_even().await;
    }
    cluster.database.until("SELECT EXISTS (SELECT FROM advm.journal)").await;
    load.progress(REQUESTS_PER_STAGE).await;

    let drained = cluster.database.assert_nothing_is_left();
    assert!(load.check(cluster.api(0), drained).await > 100);
}
