//! A member's statements, on the stand-in.

use std::{collections::BTreeSet, time::Duration};

use advm_store::{
    batch::{Batch, JournalRow},
    cluster::session::{FenceId, FencePass, Renewal, Session},
    contract::{cluster::Frame, store::StoreOptions},
    error::StoreResult,
    format::Formats,
    membership::{MemberId, Membership},
    shard::Shard,
};
use async_trait::async_trait;

use crate::store::{
    connection::Connection,
    server::Data,
    wire::StatementKind::{self, Commit, Exchange, Handover},
    writes::make_handed_over_due,
};

pub struct StandInSession(pub Connection);

impl StandInSession {
    /// For a statement that the server never refuses.
    async fn run<T: Send + 'static>(
        &self,
        kind: StatementKind,
        statement: impl Fn(&mut Data) -> T + Send + Sync + 'static,
    ) -> StoreResult<T> {
        self.0.run(kind, move |data| Ok(statement(data))).await
    }
}

#[async_trait]
impl Session for StandInSession {
    async fn join(
        &mut self,
        options: &StoreOptions,
        pools: BTreeSet<String>,
    ) -> StoreResult<MemberId> {
        let options = options.clone();
        self.run(Handover, move |data| {
            data.members.add_pools(&pools);
            data.members.join(&options, data.now)
        })
        .await
    }

    async fn leave(&mut self, node: MemberId, notification: String) -> StoreResult<()> {
        self.run(Handover, move |data| {
            data.members.evict(node);
            data.notify(&notification);
        })
        .await
    }

    async fn renew(&mut self, renewal: Renewal) -> StoreResult<()> {
        let is_connected = self.0.wire.is_connected.clone();
        self.run(StatementKind::Renewal, move |data| {
            data.members.renew(&renewal, &is_connected, data.now);
            data.notify(&renewal.notification);
        })
        .await
    }

    async fn membership(&mut self, punctuality: Duration) -> StoreResult<Membership> {
        self.run(StatementKind::Renewal, move |data| data.members.membership(punctuality, data.now))
            .await
    }

    async fn raise_formats(&mut self) -> StoreResult<()> {
        self.run(StatementKind::Renewal, |data| data.members.raise_formats()).await
    }

    async fn hold_shards(
        &mut self,
        pass: FencePass,
        node: MemberId,
        shares: Vec<(String, usize)>,
    ) -> StoreResult<()> {
        let hold = move |data: &mut Data| {
            if data.members.pass_fence(pass, data.now)? {
                let may_take = data.abandoned_journal().is_none();
                for (pool, share) in &shares {
                    data.members.hold_share(node, pool, *share, may_take);
                }
                make_handed_over_due(&mut data.tables, |shard| data.members.holds(node, shard));
            }
            Ok(())
        };
        self.0.run(Handover, hold).await
    }

    async fn shards_of(&mut self, node: MemberId) -> StoreResult<Vec<Shard>> {
        self.run(Handover, move |Data { members, .. }| {
            members.shards.keys().copied().filter(|shard| members.holds(node, *shard)).collect()
        })
        .await
    }

    async fn commit(
        &mut self,
        pass: FencePass,
        new_pools: BTreeSet<String>,
        _: Formats,
        batch: Batch,
    ) -> StoreResult<()> {
        let commit = move |data: &mut Data| {
            if !data.members.pass_fence(pass, data.now)? {
                return Ok(());
            }
            data.members.add_pools(&new_pools);
            data.check_writer(pass.fence, &batch);
            data.write(pass.fence, &batch)
        };
        self.0.run(Commit, commit).await
    }

    async fn fence_count(&mut self, fence: FenceId) -> StoreResult<Option<i64>> {
        self.run(Commit, move |data| data.members.fence_count(fence)).await
    }

    async fn abandoned_journal(&mut self) -> StoreResult<Option<(FenceId, Vec<JournalRow>)>> {
        let Some(fence) = self.run(Handover, |data| data.abandoned_journal()).await? else {
            return Ok(None);
        };
        Ok(Some((fence, self.run(Handover, move |data| data.journal(fence)).await?)))
    }

    async fn take_journal(
        &mut self,
        fence: FenceId,
        damaged_rows: Vec<i64>,
        _: Formats,
        batch: Batch,
    ) -> StoreResult<()> {
        let take = move |data: &mut Data| {
            if data.take_journal(fence, &damaged_rows) { data.write(fence, &batch) } else { Ok(()) }
        };
        self.0.run(Handover, take).await
    }

    async fn exchange(
        &mut self,
        me: MemberId,
        frames: Vec<Frame>,
        notification: Option<String>,
        most: usize,
    ) -> StoreResult<Vec<Frame>> {
        self.run(Exchange, move |data| {
            if let Some(text) = &notification {
                data.notify(text);
            }
            data.members.exchange(me, &frames, most)
        })
        .await
    }
}
