//! PostgreSQL keeps a plan that it made while a table was empty. It must still suit a full one.

use super::*;

const OTHER_ROWS: usize = 2000;

/// Every call that finds rows by their keys, for an instance that has none.
const CALLS: [&str; 12] = [
    "list_as_failed('{0}', '{a}')",
    "load_changed_records('{0}', '{a}', '{1}')",
    "load_instances('{0}', '{a}', 256)",
    "load_messages('{0}', '{a}', 256)",
    "postpone_envelopes('{0}', '{a}', '{1}', '{0}', '{0}')",
    "release_envelopes('{0}', '{a}')",
    "remove_envelopes('{0}', '{a}', '{1}')",
    "remove_instances('{0}', '{a}')",
    "remove_pages('{0}', '{a}', '{0}', '{9}')",
    "remove_tasks('{0}', '{a}', '{0}', '{0}')",
    "set_tasks_aside('{0}', '{a}', '{0}', '{0}')",
    "trim_history('{0}', '{a}', '{9}')",
];

/// For each table, the columns and values of other instances' rows in the same shard.
const ROWS: [(&str, &str, &str); 6] = [
    (
        "instances",
        "id, activity, status, supervised, ended, blocks_caller, record",
        "'', '', false, false, false, ''",
    ),
    ("snapshots", "instance, page, bytes", "0, ''"),
    ("history", "instance, last, events", "1, ''"),
    ("envelopes", "instance, number, due, kind, post", "n, 0, 'other', ''"),
    (
        "tasks",
        "instance, node, serial, open, held_locally, rank, offered, record",
        "0, 0, true, false, 0, 0, ''",
    ),
    ("finished_tasks", "instance, first, last, tasks", "0, 0, ''"),
];

async fn rows_read(session: &tokio_postgres::Client) -> i64 {
    let sql = "SELECT sum(seq_tup_read + idx_tup_fetch)::bigint FROM pg_stat_xact_user_tables";
    session.query_one(sql, &[]).await.unwrap().get(0)
}

#[tokio::test]
async fn a_call_reads_no_other_instances_rows_after_a_vacuum_of_empty_tables() {
    let database = Database::start().await;
    Node::start(&["--store", &database.url()]).stop();
    let session = connect(&database).await;
    let run = async |sql: &str| session.batch_execute(sql).await.unwrap();
    run("VACUUM ANALYZE").await;
    // In one transaction, so that autovacuum doesn't see the new rows and the counts stay in place.
    run("BEGIN").await;
    for call in CALLS {
        run(&format!("SELECT advm.{call}")).await;
    }
    for (table, columns, values) in ROWS {
        let rows = format!("SELECT 0, 'b' || n, {values} FROM generate_series(1, {OTHER_ROWS}) n");
        run(&format!("INSERT INTO advm.{table} (shard, {columns}) {rows}")).await;
    }

    let mut wasteful = Vec::new();
    for call in CALLS {
        let before = rows_read(&session).await;
        run(&format!("SELECT advm.{call}")).await;
        if rows_read(&session).await > before {
            wasteful.push(call);
        }
    }
    assert_eq!(wasteful, [""; 0]);
}
