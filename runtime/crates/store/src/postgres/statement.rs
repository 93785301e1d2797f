//! SQL with its arguments. Their types go with them, so a statement takes one round trip and leaves
//! nothing prepared behind, which suits any connection pooler.

use std::fmt::Write;

use advm_protocol::InstanceId;
use advm_vm::ExecutionId;
use tokio_postgres::types::{ToSql, Type};

use crate::shard::{Shard, index_key, shard_of};

pub(super) struct Statement {
    pub sql: String,
    /// Whether it writes behind a fence.
    pub is_fenced: bool,
    arguments: Vec<(Box<dyn ToSql + Send + Sync>, Type)>,
}

pub(super) trait Argument: ToSql + Send + Sync + 'static {
    const TYPE: Type;
}

/// Can be an array's element.
pub(super) trait Element: Argument {
    const ARRAY: Type;
}

macro_rules! elements {
    ($($rust:ty: $one:ident $many:ident),*) => {$(
        impl Argument for $rust {
            const TYPE: Type = Type::$one;
        }
        impl Element for $rust {
            const ARRAY: Type = Type::$many;
        }
    )*};
}

elements!(
    i64: INT8 INT8_ARRAY, Option<i64>: INT8 INT8_ARRAY, f64: FLOAT8 FLOAT8_ARRAY,
    bool: BOOL BOOL_ARRAY, String: TEXT TEXT_ARRAY, Option<String>: TEXT TEXT_ARRAY,
    &'static str: TEXT TEXT_ARRAY, Vec<u8>: BYTEA BYTEA_ARRAY
);

impl<T: Element> Argument for Vec<T> {
    const TYPE: Type = T::ARRAY;
}

impl Statement {
    pub fn new(sql: impl Into<String>) -> Self {
        Self { sql: sql.into(), is_fenced: false, arguments: Vec::new() }
    }

    /// The next of `$1`, `$2` and so on.
    pub fn bind<T: Argument>(mut self, value: T) -> Self {
        self.arguments.push((Box::new(value), T::TYPE));
        self
    }

    pub fn column<R, T: Element>(
        self,
        rows: impl IntoIterator<Item = R>,
        cell: impl FnMut(R) -> T,
    ) -> Self {
        self.bind(rows.into_iter().map(cell).collect::<Vec<_>>())
    }

    /// Two arguments: its shard and its key.
    pub fn instance(self, id: &InstanceId) -> Self {
        self.bind(shard(id)).bind(index_key(id.as_str()).into_owned())
    }

    /// Two arguments: its node and its serial.
    pub fn execution(self, execution: ExecutionId) -> Self {
        self.bind(execution.node as i64).bind(execution.serial.cast_signed())
    }

    /// Two columns: the shards and the keys.
    pub fn instances<'a>(self, ids: impl Iterator<Item = &'a InstanceId> + Clone) -> Self {
        self.column(ids.clone(), shard).column(ids, |id| index_key(id.as_str()).into_owned())
    }

    /// Appends a call of the function that `call.sql` names, with its arguments.
    pub fn append_call(&mut self, call: Self) {
        let first = self.arguments.len() + 1;
        self.arguments.extend(call.arguments);
        let places: Vec<_> =
            (first..=self.arguments.len()).map(|place| format!("${place}")).collect();
        _ = write!(self.sql, "advm.{}({})", call.sql, places.join(", "));
    }

    /// Completes `SELECT CASE WHEN …`, so that the calls run in their order if the condition holds.
    pub fn append_guarded_calls(&mut self, calls: Vec<Self>) {
        self.sql += " THEN concat(''";
        for call in calls {
            self.sql += ", ";
            self.append_call(call);
        }
        self.sql += ") END";
    }

    /// Reads what the function that `self.sql` names returns.
    pub fn select_from(self) -> Self {
        let mut statement = Self::new("SELECT * FROM ");
        statement.append_call(self);
        statement
    }

    pub fn arguments(&self) -> Vec<(&(dyn ToSql + Sync), Type)> {
        self.arguments.iter().map(|(value, kind)| (&**value as _, kind.clone())).collect()
    }
}

fn shard(id: &InstanceId) -> Shard {
    shard_of(id.as_str())
}
