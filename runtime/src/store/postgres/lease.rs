//! This node's membership, the shards that it holds, and the fence that guards its writes.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
    time::Duration,
};

use super::{
    connection::BlockingConnection, link::Signals, pending::add_pools, statement::Statement,
};
use crate::store::{
    DEFAULT_POOL, Identity, NodeId, Roster, SHARDS_PER_POOL, Shard, StoreError, StoreResult,
    Tenure, Topic, may_run,
};

/// How long after its last renewal a node loses its shards.
pub(super) const LEASE: Duration = Duration::from_secs(3);

pub(super) struct Lease {
    identity: Identity,
    signals: Arc<Signals>,
    node: Option<NodeId>,
    /// What this node was before it gave up. Its row may still be there.
    former_node: Option<NodeId>,
    /// How many writes have passed the fence.
    turn: i64,
    /// Each with whether its instances may run here.
    held: BTreeMap<Shard, (Tenure, bool)>,
    last_tenure: Tenure,
}

impl Lease {
    pub fn new(identity: Identity, signals: Arc<Signals>) -> Self {
        let (node, former_node, turn, held, last_tenure) = Default::default();
        Self { identity, signals, node, former_node, turn, held, last_tenure }
    }

    pub fn node(&self) -> StoreResult<NodeId> {
        self.node
            .ok_or_else(|| StoreError::Unavailable("this node is rejoining its cluster".into()))
    }

    pub fn tenure(&self, shard: Shard) -> Option<Tenure> {
        self.held.get(&shard).map(|(tenure, _)| *tenure)
    }

    pub fn runs(&self, shard: Shard) -> bool {
        self.held.get(&shard).is_some_and(|(_, runs)| *runs)
    }

    pub fn shards_to_run(&self) -> Vec<Shard> {
        self.held.keys().copied().filter(|shard| self.runs(*shard)).collect()
    }

    pub fn shards_to_look_after(&self) -> Vec<Shard> {
        self.held.keys().copied().filter(|shard| !self.runs(*shard)).collect()
    }

    /// Runs the calls as one statement, if this node still has its lease. Returns what they return,
    /// or `None` if they had been run already and only the reply was lost.
    pub fn write(
        &mut self,
        connection: &mut BlockingConnection,
        calls: Vec<Statement>,
    ) -> StoreResult<Option<String>> {
        let mut statement =
            Statement::new("SELECT CASE WHEN advm.pass_fence($1, $2) THEN concat(''")
                .bind(self.node()?)
                .bind(self.turn + 1);
        for call in calls {
            statement.sql += ", ";
            statement.append_call(call);
        }
        statement.sql += ") END";
        let returned = connection.value(&statement)?;
        self.turn += 1;
        Ok(returned)
    }

    /// For an answer that writes nothing, but rests on what this node believes of its shards.
    pub fn confirm(&self, connection: &mut BlockingConnection) -> StoreResult<()> {
        let sql = "SELECT turn FROM advm.fences WHERE node = $1";
        match connection.value(&Statement::new(sql).bind(self.node()?))? == Some(self.turn) {
            true => Ok(()),
            false => Err(lost()),
        }
    }

    /// After a failure nobody knows what was written, so the node starts afresh under a new id.
    pub fn give_up(&mut self) {
        self.former_node = self.node.take().or(self.former_node);
        self.held.clear();
        self.signals.become_node(None);
    }

    pub fn leave(&mut self, connection: &mut BlockingConnection) -> StoreResult<()> {
        self.give_up();
        if let Some(node) = self.former_node {
            let sql = "SELECT advm.leave($1), pg_notify('advm', $2)";
            connection.rows(&Statement::new(sql).bind(node).bind(Signals::news(
                node,
                Topic::Shards.into(),
                &[],
            )))?;
        }
        self.former_node = None;
        Ok(())
    }

    /// Returns whether the shards held have changed.
    pub fn review(&mut self, connection: &mut BlockingConnection) -> StoreResult<bool> {
        let Some(node) = self.node else { return self.join(connection).map(|()| false) };
        let roster = self.signals.roster.borrow().clone();
        if roster.me != Some(node) || roster.outage.is_some() {
            return Ok(false);
        }
        if !roster.members.contains_key(&node) {
            return Err(lost());
        }
        let changes: Vec<_> = roster
            .pools
            .iter()
            .filter_map(|(first, pool)| Some((pool, self.new_share(&roster, node, *first, pool)?)))
            .collect();
        if changes.is_empty() {
            return Ok(false);
        }
        let hold = Statement::new("hold_shards")
            .bind(node)
            .column(&changes, |(pool, _)| (*pool).clone())
            .column(&changes, |(_, share)| *share as i64);
        self.write(connection, vec![hold])?;
        let sql = "SELECT shard FROM advm.shards WHERE holder = $1";
        let shards: Vec<Shard> = connection.column(&Statement::new(sql).bind(node))?;
        self.last_tenure += 1;
        let tenure = |shard| self.tenure(shard).unwrap_or(self.last_tenure);
        let entry = |shard| (shard, (tenure(shard), may_run(&self.identity.pool, shard)));
        let held = shards.into_iter().map(entry).collect();
        let has_changed = std::mem::replace(&mut self.held, held) != self.held;
        self.signals.shards_changed();
        Ok(has_changed)
    }

    /// Its share of the pool, if it holds more, or if it holds less and some shard is free.
    fn new_share(&self, roster: &Roster, node: NodeId, first: Shard, pool: &str) -> Option<usize> {
        let shards = first..first + SHARDS_PER_POOL;
        let (held, share) = (self.held.range(shards.clone()).count(), roster.share(node, pool));
        let any_is_free = roster.shards.range(shards).any(|(_, holder)| holder.is_none());
        (held > share || (held < share && any_is_free)).then_some(share)
    }

    fn join(&mut self, connection: &mut BlockingConnection) -> StoreResult<()> {
        self.leave(connection)?;
        let Identity { name, pool } = self.identity.clone();
        let mut statement = Statement::new("SELECT ");
        statement.append_call(
            Statement::new("join").bind(name).bind(pool.clone()).bind(LEASE.as_secs_f64()),
        );
        statement.sql += ", ";
        statement.append_call(add_pools(&BTreeSet::from([DEFAULT_POOL.into(), pool])));
        (self.node, self.turn) = (connection.value(&statement)?, 0);
        tracing::info!(id = self.node, "joined the cluster");
        self.signals.become_node(self.node);
        Ok(())
    }
}

fn lost() -> StoreError {
    StoreError::Unavailable("this node has lost its lease".into())
}
