//! Reads of instances, and what `Shared` asks.

use std::sync::Arc;

use advm_protocol::{Cause, InstanceId, codec::decode};
use tokio_postgres::Row;

use super::{
    PostgresStore,
    statement::{Statement, key, shard},
};
use crate::store::{Change, Listed, Selection, Shard, Shared, StoreResult};

/// The children of `$2`, whose shard is `$1`.
pub(super) const IS_CHILD: &str =
    "parent = $2 AND place > (SELECT place FROM advm.instances WHERE shard = $1 AND id = $2)";

impl PostgresStore {
    pub(super) fn list(&mut self, selection: &Selection<'_>) -> StoreResult<Vec<Listed>> {
        let filters = [
            (selection.parent.is_some(), IS_CHILD),
            (selection.status.is_some(), "status = $3"),
            (selection.activity.is_some(), "activity = $4"),
            (selection.only_unsettled, "settled IS NULL"),
            (true, "place < $5"),
        ];
        let filters: Vec<_> =
            filters.iter().filter(|(applies, _)| *applies).map(|(_, sql)| *sql).collect();
        let sql = format!(
            "SELECT place, id, blocks_caller FROM advm.instances WHERE {} ORDER BY place DESC LIMIT $6",
            filters.join(" AND ")
        );
        let statement = Statement::new(sql)
            .instance(selection.parent.unwrap_or(&InstanceId::default()))
            .bind(selection.status.map(|status| status.to_string()))
            .bind(selection.activity.map(|activity| key(activity).into_owned()))
            .bind(selection.before.unwrap_or(i64::MAX))
            .bind(i64::try_from(selection.limit).ok());
        let listed = |row: &Row| {
            let id = row.try_get::<_, &str>(1)?.into();
            Ok(Listed { place: row.try_get(0)?, id, blocks_caller: row.try_get(2)? })
        };
        self.connection.rows(&statement)?.iter().map(listed).collect()
    }
}

impl Shared for PostgresStore {
    fn review_shards(&mut self) -> StoreResult<bool> {
        let has_changed = self.lease.review(&mut self.connection)?;
        if has_changed {
            self.buffer = Default::default();
            self.taken.retain(|_, shard| self.lease.tenure(*shard).is_some());
        }
        Ok(has_changed)
    }

    fn runs(&self, id: &InstanceId) -> bool {
        self.lease.runs(shard(id))
    }

    fn terminate_descendants(&mut self, ended: &InstanceId, cause: Cause) {
        self.pending.ended.push((ended.clone(), cause));
    }

    fn changed_instances(&mut self, ids: &[InstanceId], own_too: bool) -> StoreResult<Vec<Change>> {
        let sql = "SELECT w.id, i.revision, i.record FROM unnest($1, $2, $3) w(shard, id, seen) LEFT JOIN LATERAL (
                       SELECT revision, record FROM advm.instances WHERE shard = w.shard AND id = w.id OFFSET 0
                   ) i ON true WHERE i.revision IS DISTINCT FROM w.seen";
        let seen = |id: &InstanceId| self.revisions.get(id).copied().unwrap_or(0);
        let wanted: Vec<_> =
            ids.iter().filter(|id| own_too || self.lease.tenure(shard(id)).is_none()).collect();
        if wanted.is_empty() {
            return Ok(Vec::new());
        }
        let statement = Statement::new(sql).instances(wanted.iter().copied()).column(wanted, seen);
        self.revisions = ids.iter().map(|id| (id.clone(), seen(id))).collect();
        let mut changes = Vec::new();
        for row in self.connection.rows(&statement)? {
            let id = InstanceId::from(row.try_get::<_, &str>(0)?);
            self.revisions.insert(id.clone(), row.try_get::<_, Option<i64>>(1)?.unwrap_or(0));
            let record = row.try_get::<_, Option<&[u8]>>(2)?.map(decode).transpose();
            changes.extend(record.ok().map(|record| (id, record)));
        }
        Ok(changes)
    }

    fn shards_with_tasks(
        &mut self,
        names: &[Arc<str>],
        shards: &[Shard],
        limit: usize,
    ) -> StoreResult<Vec<Shard>> {
        let head = Statement::new("head_of_shards").column(names, |name| key(name).into_owned());
        self.connection.column(&head.bind(shards.to_vec()).bind(limit as i64).select_from())
    }
}
