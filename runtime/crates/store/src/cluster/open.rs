//! Puts a member's store together.

use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};

use crate::{
    cluster::{
        database::Database,
        link::Link,
        notifications::{listen, poll},
        renewer::Renewer,
        store::ClusterStore,
        transport::carry_frames,
    },
    contract::{
        cluster::ClusterLink,
        store::{OpenStore, StoreOptions},
    },
};

const FRAMES_IN_QUEUE: usize = 4096;

/// The future renews the lease and carries frames until the store is dropped. It needs a thread of its
/// own, so that nothing can hold a renewal up.
pub fn open_member(
    options: StoreOptions,
    link: Arc<Link>,
    database: Arc<dyn Database>,
) -> (OpenStore, impl Future<Output = ()> + Send) {
    let (outgoing, frames_to_send) = mpsc::channel(FRAMES_IN_QUEUE);
    let (received_frames, incoming) = mpsc::channel(FRAMES_IN_QUEUE);
    let (keep_link, link_is_unwanted) = oneshot::channel();
    let lease = options.lease;
    let open = OpenStore {
        store: Arc::new(ClusterStore::new(options, database.clone(), link.clone(), keep_link)),
        link: Some(ClusterLink {
            membership: link.watch_membership(),
            notifier: link.heard.clone(),
            outgoing,
            incoming,
            queries: database.cluster_queries(),
        }),
    };
    let work = async move {
        let endless = async {
            tokio::join!(
                Renewer::new(database.renewal_session(lease), &link, lease).run(),
                listen(&*database, &link),
                poll(&link),
                carry_frames(database.session(), &link, frames_to_send, received_frames)
            )
        };
        tokio::select! {
            _ = endless => {}
            _ = link_is_unwanted => {}
        }
    };
    (open, work)
}
