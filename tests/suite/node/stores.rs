//! Which files a node opens, and which it refuses.

use std::{
    fs,
    os::unix::fs::{MetadataExt, PermissionsExt},
    path::Path,
};

use rusqlite::Connection;

use super::*;
use crate::cluster::database::{give_away, program, unprivileged};

fn refusal(store: &Path) -> String {
    let output = advm_command()
        .args(["serve", "--listen", "127.0.0.1:0"])
        .env("ADVM_STORE", format!("sqlite:{}", store.display()))
        .output()
        .unwrap();
    assert_eq!(output.status.code(), Some(2));
    String::from_utf8(output.stderr).unwrap()
}

#[test]
fn a_store_that_is_held_newer_or_foreign_is_refused_and_left_as_it_was() {
    let mut node = Node::start(&[]);
    let link = node.folder.path().join("link.db");
    std::os::unix::fs::symlink(node.store(), &link).unwrap();
    assert!(
        [node.store(), link]
            .iter()
            .all(|path| refusal(path).contains("another advm node holds it"))
    );
    node.kill();
    Connection::open(node.store()).unwrap().execute_batch("PRAGMA user_version = 99").unwrap();

    let (foreign, prose) =
        (node.folder.path().join("foreign.db"), node.folder.path().join("notes.txt"));
    Connection::open(&foreign).unwrap().execute_batch("CREATE TABLE customers (name)").unwrap();
    fs::write(&prose, "These are somebody's notes, and no database.\n".repeat(9)).unwrap();
    for (path, cause) in [
        (node.store(), "a newer advm wrote it"),
        (foreign, "another program's"),
        (prose, "not a database"),
    ] {
        let before = fs::read(&path).unwrap();
        assert!(refusal(&path).contains(cause), "{cause}");
        assert!(fs::read(&path).unwrap() == before, "{cause}");
    }
    assert!(refusal(&node.folder.path().join("no/such/folder.db")).contains("No such file"));
    let left = names_in(node.folder.path());
    assert_eq!(left, "advm.db advm.db-lock foreign.db link.db notes.txt");
}

fn names_in(folder: &Path) -> String {
    let name =
        |entry: std::io::Result<fs::DirEntry>| entry.unwrap().file_name().into_string().unwrap();
    let mut names: Vec<_> = fs::read_dir(folder).unwrap().map(name).collect();
    names.sort();
    names.join(" ")
}

pub fn mode(path: &Path) -> u32 {
    path.metadata().unwrap().mode() & 0o777
}

fn set_mode(path: &Path, mode: u32) {
    fs::set_permissions(path, fs::Permissions::from_mode(mode)).unwrap();
}

/// The command in the row `back up` of that page.
pub fn documented_backup(page: &str) -> String {
    let text = fs::read_to_string(project_path(page)).unwrap();
    text.split_once("| back up | `").unwrap().1.split_once('`').unwrap().0.into()
}

#[tokio::test]
async fn the_store_and_its_documented_backup_are_private() {
    let node = Node::with_model(&one_task("")).await;
    let id = node.api.start(json!({})).await;
    let tool = program("sqlite3", "sqlite3");
    let backup = documented_backup("docs/serving.md").replace("sqlite3", tool.to_str().unwrap());
    let mut shell = Command::new("sh");
    shell.current_dir(node.folder.path()).args(["-ec", &format!("umask 022; {backup}")]);
    assert!(shell.status().unwrap().success());
    let names = names_in(node.folder.path());
    assert_eq!(names, "advm.db advm.db-lock advm.db-shm advm.db-wal copy.db");
    for name in names.split(' ') {
        assert_eq!(mode(&node.folder.path().join(name)), 0o600, "{name}");
    }
    assert!(!node.log().contains("readable by all"));

    set_mode(&node.folder.path().join("copy.db"), 0o644);
    let restored =
        Node::start_in(node.folder.clone(), advm_command(), &["--store", "sqlite:copy.db"]);
    assert_eq!(restored.api.show(&id).await["status"], "running");
    assert!(restored.log().contains("readable by all"), "{}", restored.log());
}

/// Root may write anything, so under root the node runs as another user, who must be able to reach it.
#[test]
fn a_failed_start_leaves_nothing_that_stops_the_next() {
    let programs = TempDir::new().unwrap();
    set_mode(programs.path(), 0o755);
    let advm = programs.path().join("advm");
    // By another process: a handle that is open for writing here would reach the children of other
    // tests, and the file couldn't be run until they close it.
    let copied = Command::new("cp").arg(advm_command().get_program()).arg(&advm).status();
    assert!(copied.unwrap().success());
    set_mode(&advm, 0o755);
    let folder = Arc::new(TempDir::new().unwrap());
    give_away(folder.path());
    let path = |name: &str| folder.path().join(name);
    let start = || Node::start_in(folder.clone(), unprivileged(advm.clone()), &[]);
    start().stop();

    for (name, wrong_mode, has_lock, cause) in [
        ("advm.db", 0o400, true, "this user can't write it"),
        ("advm.db", 0o444, false, "this user can't write it"),
        ("", 0o500, true, "can't write the folder"),
        ("", 0o500, false, "can't write the folder"),
        ("advm.db-shm", 0o400, true, "advm.db-shm`: Permission denied"),
    ] {
        if !has_lock {
            fs::remove_file(path("advm.db-lock")).unwrap();
        }
        if !path(name).exists() {
            fs::write(path(name), [0; 32_768]).unwrap();
            give_away(&path(name));
        }
        let right_mode = mode(&path(name));
        set_mode(&path(name), wrong_mode);
        let before = names_in(folder.path());
        let mut command = unprivileged(advm.clone());
        command.current_dir(folder.path()).args(["serve", "--listen", "127.0.0.1:0"]);
        let said = printed(&mut command).stderr;
        assert!(said.contains(cause), "{said}");
        assert_eq!(names_in(folder.path()), before, "{cause}");
        set_mode(&path(name), right_mode);
        start().stop();
    }

    // The lock file of a start by root, and one that has become read-only.
    fs::remove_file(path("advm.db-lock")).unwrap();
    Node::start_in(folder.clone(), advm_command(), &[]).kill();
    start().stop();
    set_mode(&path("advm.db-lock"), 0o400);
    start().stop();
}

/// `store-1.sql` is a dump of the store that `store-1.yaml` left when its node was killed. It must
/// never be written anew: a later format gets a fixture of its own.
fn fixture(damage: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    let dump = fs::read_to_string(project_path("tests/fixtures/store-1.sql")).unwrap();
    Connection::open(folder.path().join("advm.db"))
        .unwrap()
        .execute_batch(&(dump + damage))
        .unwrap();
    folder
}

fn node_on_fixture(damage: &str) -> Node {
    Node::start_in(fixture(damage).into(), advm_command(), &[])
}

#[tokio::test]
async fn a_store_of_format_1_opens_whole_and_goes_on() {
    assert_the_fixture_goes_on(&node_on_fixture("").api).await;
}

pub async fn assert_the_fixture_goes_on(api: &Api) {
    assert_eq!(text(&api.show("busy").await["trace_id"]).len(), 32);
    for (id, field, expected) in [
        ("done", "outputs", json!({ "y": "größe" })),
        ("ended", "cause", json!("request")),
        ("failed", "status", json!("failed")),
        ("paused", "status", json!("paused")),
    ] {
        assert_eq!(api.show(id).await[field], expected);
    }
    assert_eq!(api.history("done").await.len(), 6);
    assert_eq!(api.show("stuck").await["stuck"][0]["node"], "start");
    assert_eq!(api.command("paused", "resume").await["outputs"], json!({ "y": "waited" }));
    assert_eq!(api.command("faulty", "retry").await["error"]["code"], "guard_error");

    assert_eq!(api.post("/v1/instances/rich/signals/early?key=k", "").await.ok()["repeated"], true);
    api.complete(&api.next_task("element").await, json!({})).await.ok();
    assert_eq!(api.wait("rich").await["outputs"], json!({ "got": [[4100, 34, 100, "kept"]] }));

    let tasks = api.poll(json!({ "tasks": ["bundled"], "max": 100 })).await;
    let results =
        tasks.iter().map(|it| json!({ "id": it["id"], "outputs": { "y": it["inputs"]["x"] } }));
    api.poll(json!({ "tasks": [], "complete": Vec::from_iter(results) })).await;
    assert_eq!(api.wait("wide").await["outputs"]["got"], json!(Vec::from_iter(0..70)));

    api.command("failed", "retry").await;
    for _ in 0..3 {
        let task = api.next_task("work").await;
        api.complete(&task, json!({ "y": task["attempt"] })).await.ok();
    }
    assert_eq!(api.wait("failed").await["outputs"], json!({ "y": 2 }));
    let got = json!([0.5, [9007199254740993_i64, "b"], { "l": 1, "r": 1 }, 2]);
    let mut outputs = api.wait("busy").await["outputs"]["got"].as_array().unwrap().clone();
    outputs.sort_by_key(|value| got.as_array().unwrap().iter().position(|wanted| wanted == value));
    assert_eq!(json!(outputs), got);
    let source = fs::read_to_string(project_path("tests/fixtures/store-1.yaml")).unwrap();
    assert_eq!(
        api.deploy(&source).await["activities"][0]["version"],
        api.show("done").await["version"]
    );
}

/// So it also shows that a node loads no instance at its start.
#[tokio::test]
async fn a_damaged_snapshot_stops_only_its_own_instance_and_only_when_it_is_woken() {
    let node = node_on_fixture("UPDATE snapshots SET bytes = x'07' WHERE instance = 'paused';");
    assert_eq!(node.api.show("paused").await["status"], "paused");
    assert!(!node.log().contains("ERROR"));
    assert!(
        node.api
            .post("/v1/instances/paused/resume", "")
            .await
            .refused(500, "internal")
            .contains("format version 7")
    );
    assert_eq!(node.api.command("stuck", "terminate").await["status"], "terminated");
    assert_eq!(node.api.command("paused", "terminate").await["status"], "terminated");
}

/// Only an instance that has left memory reads its snapshot, and so notices the damage.
#[tokio::test]
async fn an_idle_instance_leaves_memory() {
    for (idle_after, leaves) in [("10ms", true), ("1h", false)] {
        let node = Node::start(&["--idle-after", idle_after]);
        node.api.deploy(&one_task("")).await;
        let path = format!("/v1/instances/{}", node.api.start(json!({})).await);
        eventually(async || {
            // What the journal has would hide the damage.
            (node.query("SELECT count(*) FROM journal") == 0).then_some(())?;
            Connection::open(node.store())
                .unwrap()
                .execute("UPDATE snapshots SET bytes = x'01'", [])
                .unwrap();
            node.api.get(&format!("{path}?wait=50ms")).await.ok();
            let status = node.api.post(&format!("{path}/resume"), "").await.status;
            assert!(status == 200 || leaves);
            ((status == 500) == leaves).then_some(())
        })
        .await;
    }
}

#[test]
fn a_damaged_journal_is_refused_and_kept() {
    for damage in ["x'ffffff7f00'", "substr(writes, 1, 20)", "x'040000004009000000'"] {
        let folder = fixture(&format!("UPDATE journal SET writes = {damage} WHERE number = 1;"));
        let path = folder.path().join("advm.db");
        assert!(refusal(&path).contains("its journal can't be read"), "{damage}");
        let count = "SELECT count(*) > 1 FROM journal";
        assert_eq!(
            Connection::open(path).unwrap().query_row(count, [], |row| row.get(0)),
            Ok(true)
        );
    }
}

#[tokio::test]
async fn a_journal_that_cannot_be_emptied_is_reported_and_loses_nothing() {
    let node = Node::with_model(&one_task("")).await;
    let store = Connection::open(node.store()).unwrap();
    let fault =
        "CREATE TRIGGER fault BEFORE INSERT ON history BEGIN SELECT raise(FAIL, 'bad'); END";
    store.execute_batch(fault).unwrap();
    let id = node.api.start(json!({})).await;
    eventually(async || (node.api.get("/readyz").await.status == 503).then_some(())).await;
    store.execute_batch("DROP TRIGGER fault").unwrap();
    eventually(async || (node.api.get("/readyz").await.status == 200).then_some(())).await;
    node.api.complete(&node.api.next_task("work").await, json!({})).await.ok();
    assert_eq!(node.api.wait(&id).await["status"], "completed");
    node.assert_nothing_is_left().await;
}

#[tokio::test]
async fn a_damaged_task_or_record_holds_up_no_other() {
    let node = node_on_fixture(
        "UPDATE tasks SET record = x'01', wake = 1 WHERE instance = 'busy'; UPDATE instances SET record = x'01' WHERE id = 'done';",
    );
    // The damaged task is first among those to wake. Another's lease must still run out, and its
    // result must be committed.
    let poll = json!({ "tasks": ["work"], "lease": "100ms", "wait": "1s" });
    let first = eventually(async || node.api.poll(poll.clone()).await.pop()).await;
    let is_first = |task: &Json| task["id"] == first["id"];
    let again = eventually(async || node.api.poll(poll.clone()).await.pop().filter(is_first)).await;
    assert_ne!(again["instance"], "busy");
    node.api.complete(&again, json!({ "y": 1 })).await.ok();
    assert_eq!(node.api.show("busy").await["error"]["code"], "unreadable_record");
    assert_eq!(node.api.metrics().await["advm_commits_failed_total"], 0.0);
    assert_eq!(node.api.all_instances().await.len(), 10);
    assert_eq!(node.api.show("done").await["error"]["code"], "unreadable_record");
    assert_eq!(node.api.command("busy", "terminate").await["status"], "terminated");
    node.api.get("/readyz").await.ok();
}
