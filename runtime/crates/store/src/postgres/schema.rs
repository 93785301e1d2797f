//! Checks a database, and brings its schema up to date.

use crate::postgres::{connection::Connection, error::DatabaseError, statement::Statement};

/// `advm.migrations` says how many have been applied. A released one never changes, and a new one
/// must leave the nodes of the release before it working.
const MIGRATIONS: [&str; 2] = [
    concat!(
        include_str!("schema_1.sql"),
        include_str!("leases_1.sql"),
        include_str!("commit_1.sql"),
        include_str!("queues_1.sql")
    ),
    concat!(
        include_str!("schema_2.sql"),
        include_str!("leases_2.sql"),
        include_str!("keys_2.sql"),
        include_str!("commit_2.sql")
    ),
];
/// "advm" in ASCII.
const LOCK: i64 = 0x6164_766D;

pub(super) async fn prepare(connection: &mut Connection) -> Result<(), DatabaseError> {
    let applied = applied_migrations(connection).await?;
    for (number, migration) in (1..).zip(MIGRATIONS).skip(applied) {
        // In one message, so that a node that freezes can't keep the lock. Of several nodes that
        // start together, the first migrates and the others find it done.
        let script = format!(
            "SELECT pg_advisory_xact_lock({LOCK});
             DO $do$ BEGIN
                 IF to_regnamespace('advm') IS NULL THEN CREATE SCHEMA advm; END IF;
                 CREATE TABLE IF NOT EXISTS advm.migrations (number bigint PRIMARY KEY);
                 INSERT INTO advm.migrations VALUES ({number}) ON CONFLICT DO NOTHING;
                 IF FOUND THEN EXECUTE $migration${migration}$migration$; END IF;
             END $do$"
        );
        connection.script(&script).await?;
    }
    Ok(())
}

/// Only reads, so that a database that is refused stays as it was.
async fn applied_migrations(connection: &mut Connection) -> Result<usize, DatabaseError> {
    let refuse = |cause: String| Err(DatabaseError { cause, is_transient: false });
    let facts = Statement::new(
        "SELECT CASE
             WHEN current_setting('server_version_num')::int < 130000
                 THEN 'advm needs PostgreSQL 13 or later'
             WHEN current_setting('server_encoding') NOT IN ('UTF8', 'SQL_ASCII')
                 THEN 'advm needs a database with the encoding UTF8'
             WHEN current_setting('default_transaction_isolation') <> 'read committed'
                 THEN 'advm needs `default_transaction_isolation` to be `read committed` for its role'
             WHEN count(*) > 0 AND count(*) FILTER (WHERE tablename = 'migrations') = 0
                 THEN 'the schema `advm` holds another program''s tables'
         END, count(*) > 0 FROM pg_tables WHERE schemaname = 'advm'",
    );
    let facts = &connection.query(&facts).await?[0];
    if let Some(cause) = facts.try_get(0)? {
        return refuse(cause);
    }
    if !facts.try_get::<_, bool>(1)? {
        return Ok(0);
    }
    let count = Statement::new("SELECT count(*) FROM advm.migrations");
    let applied: i64 = connection.query(&count).await?[0].try_get(0)?;
    let known = MIGRATIONS.len();
    match applied as usize {
        applied if applied <= known => Ok(applied),
        _ => refuse(format!(
            "a newer advm wrote it (its schema is version {applied}, and this one knows {known}); run that advm or a later one"
        )),
    }
}
