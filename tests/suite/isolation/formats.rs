//! A cluster writes a new format only once every live node reads it.

use super::*;

/// Notes each kind of row that the first release couldn't read, however briefly it is in its table.
/// The first byte of a record is its version, and pages from 2^23 to 2^24 came with version 2.
const NOTE_NEW_FORMATS: &str = "
    CREATE TABLE public.seen (kind text);
    CREATE FUNCTION public.note() RETURNS trigger LANGUAGE plpgsql
        AS 'BEGIN INSERT INTO public.seen VALUES (TG_TABLE_NAME); RETURN NULL; END';
    CREATE TRIGGER note AFTER INSERT ON advm.journal
        FOR EACH ROW EXECUTE FUNCTION public.note();
    CREATE TRIGGER note AFTER INSERT OR UPDATE ON advm.history
        FOR EACH ROW WHEN (NEW.compressed IS NOT NULL) EXECUTE FUNCTION public.note();
    CREATE TRIGGER note AFTER INSERT OR UPDATE ON advm.tasks
        FOR EACH ROW WHEN (get_byte(NEW.record, 0) > 1) EXECUTE FUNCTION public.note();
    CREATE TRIGGER note AFTER INSERT OR UPDATE ON advm.envelopes
        FOR EACH ROW WHEN (get_byte(NEW.post, 0) > 1) EXECUTE FUNCTION public.note();
    CREATE TRIGGER note AFTER INSERT OR UPDATE ON advm.snapshots
        FOR EACH ROW WHEN (NEW.page >> 23 = 1) EXECUTE FUNCTION public.note()";

const SEEN: &str = "SELECT string_agg(DISTINCT kind, ' ' ORDER BY kind) FROM public.seen";

/// The first release's call, with a lease of an hour. In a pool of its own, it is owed no shard that
/// the test needs.
const JOIN_AS_FIRST_RELEASE: &str = "SELECT advm.join('old', 'elsewhere', 3600)";

/// A task with a large input, and then enough signals for one to ask for a confirmation.
const MODEL: &str = "
activities:
  Main:
    inputs: [large, receivers]
    nodes:
      work: { task: work }
      tell: { send: tick, each: to }
    edges: [large -> work.x, work -> tell, receivers -> tell.to]
  Receiver:
    nodes: { hear: { accept: stop } }
";

async fn use_every_format(api: &Api, database: &Database) {
    let receivers = vec!["receiver"; 256];
    let id = api.start(json!({ "large": "x".repeat(100_000), "receivers": receivers })).await;
    // With a journal, a task that is done at once would never reach its table.
    database.until("SELECT EXISTS (SELECT FROM advm.tasks)").await;
    api.complete(&api.next_task("work").await, json!({})).await.ok();
    assert_eq!(api.wait(&id).await["status"], "completed");
    database.until("SELECT NOT EXISTS (SELECT FROM advm.tasks)").await;
}

#[tokio::test]
async fn new_formats_wait_until_the_last_older_node_has_gone() {
    let database = Database::start().await;
    let mut node = Node::start(&["--store", &database.url()]);
    let api = node.api.clone();
    // That node has made the schema. Without its formats, this is a cluster that is being upgraded.
    node.stop();
    database.query("DELETE FROM advm.formats").await;
    let older = database.query(JOIN_AS_FIRST_RELEASE).await;
    database.query(NOTE_NEW_FORMATS).await;
    node.restart();

    api.deploy(MODEL).await;
    start_as(&api, "receiver", "Receiver", json!({})).await;
    use_every_format(&api, &database).await;
    assert_eq!(database.query(SEEN).await, "");
    assert_eq!(database.query("SELECT count(*) FROM advm.formats").await, "0");

    database.query(&format!("SELECT advm.leave({older})")).await;
    // Our node would give the older one ten seconds to come back. Its successor need not wait, and
    // leaves again so that all that follows is written by the node that ran throughout.
    let mut successor = Node::start(&["--store", &database.url()]);
    database.until("SELECT EXISTS (SELECT FROM advm.formats)").await;
    successor.stop();
    database.until("SELECT count(holder) = 64 FROM advm.shards WHERE pool = 'default'").await;
    use_every_format(&api, &database).await;
    assert_eq!(database.query(SEEN).await, "envelopes history journal snapshots tasks");

    let refusal = connect(&database).await.batch_execute(JOIN_AS_FIRST_RELEASE).await.unwrap_err();
    assert_eq!(
        refusal.as_db_error().unwrap().message(),
        "the cluster writes newer formats than this node reads; run a later advm"
    );
}
