//! Nodes behind PgBouncer.

use super::{
    database::{free_port, program, unprivileged},
    *,
};

impl Database {
    /// Returns the pooler, and the URL that leads through it. `settings` are lines of its file.
    pub fn pooler(&self, settings: &str) -> (Helper, String) {
        let port = free_port();
        self.write("users", "\"advm\" \"\"");
        let settings = format!(
            "[databases]\npostgres = host=127.0.0.1 port={}\n[pgbouncer]\nlisten_addr = 127.0.0.1\nlisten_port = {port}
unix_socket_dir =\nauth_type = trust\nauth_file = users\n{settings}\n",
            self.port
        );
        let file = format!("pooler-{port}.ini");
        self.write(&file, &settings);
        let mut command = unprivileged(program("pgbouncer", "pgbouncer"));
        let pooler = Helper::start(command.current_dir(self.path("")).args(["--quiet", &file]));
        (pooler, format!("postgres://advm@127.0.0.1:{port}/postgres"))
    }
}

/// There, no notification arrives and nothing stays prepared.
#[tokio::test]
async fn a_cluster_works_through_a_pooler_in_transaction_mode_and_leaves_nothing_on_its_connections()
 {
    for takes_turns in [0, 1] {
        let database = Database::start().await;
        database.set("log_statement", "all").await;
        let (_pooler, url) = database
            .pooler(&format!("pool_mode = transaction\nserver_round_robin = {takes_turns}"));
        let cluster = Cluster::start_on(database, &[url.clone(), url], &one_task("")).await;
        let api = cluster.api(0);
        let id = start_on_node(api, "n1", json!({})).await;
        api.complete(&api.next_task("work").await, json!({ "y": 1 })).await.ok();
        assert_eq!(api.wait(&id).await["outputs"]["y"], 1);
        let statements = std::fs::read_to_string(cluster.database.path("log")).unwrap();
        assert!(statements.contains("advm.renew_2"));
        assert!(!statements.contains("LISTEN advm"));
        assert!(!statements.contains("client_connection_check_interval"));
    }
}

#[tokio::test]
async fn a_node_listens_through_a_pooler_in_session_mode() {
    let database = Database::start().await;
    let (_pooler, url) = database.pooler("pool_mode = session");
    let _node = node(&url, "a", &[]);
    database.until("SELECT count(*) = 1 FROM pg_stat_activity WHERE query = 'LISTEN advm'").await;
}
