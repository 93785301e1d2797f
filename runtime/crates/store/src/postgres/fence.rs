//! What keeps a node that has lost its lease from writing.
//!
//! Each writer of a node has a row in `fences`, which its commits lock and count up. Evicting the
//! node deletes those rows, so an eviction comes wholly before or after any commit.

use crate::{
    error::{StoreError, StoreResult},
    membership::MemberId,
    postgres::{connection::Connection, statement::Statement},
};

/// `advm.join_2` numbers the fences of partitions with this too.
const MAX_PARTITIONS: i64 = 1024;

pub(super) struct Fence {
    id: i64,
    /// How many commits have passed it.
    commits: i64,
}

impl Fence {
    /// For the writes that take and give up shards.
    pub fn of_node(node: MemberId) -> Self {
        Self { id: node, commits: 0 }
    }

    pub fn of_partition(node: MemberId, index: usize) -> Self {
        Self { id: -(node * MAX_PARTITIONS + index as i64), commits: 0 }
    }

    pub fn id(&self) -> i64 {
        self.id
    }

    /// Runs the calls as one statement, if this node still has its lease. If the reply is lost, the
    /// statement is sent again, and the count tells the database whether it has run already.
    pub async fn write(
        &mut self,
        connection: &mut Connection,
        calls: Vec<Statement>,
    ) -> StoreResult<()> {
        let sql = "SELECT CASE WHEN advm.pass_fence($1, $2)";
        let mut statement = Statement::new(sql).bind(self.id).bind(self.commits + 1);
        statement.append_guarded_calls(calls);
        connection.query(&statement).await?;
        self.commits += 1;
        Ok(())
    }

    /// For an answer that writes nothing, but rests on what this node believes of its shards.
    pub async fn confirm(&self, connection: &mut Connection) -> StoreResult<()> {
        let read = Statement::new("SELECT turn FROM advm.fences WHERE node = $1").bind(self.id);
        if connection.value(&read).await? == Some(self.commits) {
            Ok(())
        } else {
            Err(lost_lease())
        }
    }
}

pub(super) fn lost_lease() -> StoreError {
    StoreError::Unavailable("this node has lost its lease".into())
}
