//! Two processes never write one SQLite file.

use super::*;

/// Elsewhere the store's own file can't be locked, and only the fence of the next test is left.
#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_second_node_is_refused_by_any_path_and_without_the_lock_file() {
    use std::fs;

    let node = Node::with_model(&one_task("")).await;
    let id = node.api.start(json!({})).await;
    let store = node.store();
    let folder = store.parent().unwrap();
    std::os::unix::fs::symlink(&store, folder.join("symbolic.db")).unwrap();
    fs::hard_link(&store, folder.join("hard.db")).unwrap();
    fs::create_dir(folder.join("below")).unwrap();

    fs::remove_file(folder.join("advm.db-lock")).unwrap();

    for path in ["advm.db", "below/../advm.db", "symbolic.db", "hard.db"] {
        let store = format!("sqlite:{path}");
        let said = refusal(serve_command().current_dir(folder).args(["--store", &store]));
        assert!(said.contains("another advm node holds it"), "{path}: {said}");
        assert!(!folder.join("advm.db-lock").exists(), "{path}");
    }

    node.api.complete(&node.api.next_task("work").await, json!({ "y": 1 })).await.ok();
    assert_eq!(node.api.wait(&id).await["outputs"], json!({ "y": 1 }));
}

#[tokio::test]
async fn a_node_writes_nothing_once_another_has_opened_its_file() {
    let node = Node::with_model(&one_task("")).await;
    // What a second node does first, if no lock has kept it out.
    Backend::Sqlite.execute(&node, "UPDATE fence SET openings = openings + 1").await;
    for _ in 0..2 {
        assert_eq!(node.api.post("/v1/instances", json!({ "activity": "Main" })).await.status, 503);
    }
    assert_eq!(node.api.get("/readyz").await.status, 503);
    assert_eq!(node.query("SELECT count(*) FROM instances"), 0);
}
