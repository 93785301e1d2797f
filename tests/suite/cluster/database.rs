//! A throwaway PostgreSQL.

use std::{
    fs,
    os::unix::{fs::chown, process::CommandExt},
    path::{Path, PathBuf},
    process::{Child, Command, Stdio},
};

use rustix::process::{Pid, Signal, geteuid, kill_process};
use tempfile::TempDir;
use tokio_postgres::{Client, NoTls, SimpleQueryMessage};

use super::*;

const NOBODY: u32 = 65_534;

pub struct Database {
    pub port: u16,
    folder: TempDir,
    server: Option<Child>,
}

impl Database {
    pub async fn start() -> Self {
        let mut database = Self::create();
        database.boot().await;
        database
    }

    pub fn create() -> Self {
        let database = Self::empty(free_port());
        database.run(
            "initdb",
            &["--no-sync", "--auth=trust", "--username=advm", "--encoding=UTF8", "--locale=C"],
        );
        database
    }

    /// Returns once every commit of this one waits for the standby.
    pub async fn synchronous_standby(&self, port: u16) -> Self {
        let mut standby = Self::empty(port);
        let source = format!("--dbname={}", self.url());
        standby.run(
            "pg_basebackup",
            &["--no-sync", "--write-recovery-conf", "--checkpoint=fast", &source],
        );
        standby.boot().await;
        self.set("synchronous_standby_names", "*").await;
        self.until("SELECT count(*) = 1 FROM pg_stat_replication WHERE sync_state = 'sync'").await;
        standby
    }

    pub async fn promote(&self) {
        self.set("synchronous_standby_names", "").await;
        assert_eq!(self.query("SELECT pg_promote()").await, "t");
    }

    pub async fn boot(&mut self) {
        let settings = format!(
            "-p {} -c listen_addresses=127.0.0.1 -c shared_buffers=32MB -c wal_keep_size=256MB",
            self.port
        );
        let mut command = self.command("postgres");
        command.arg("-k").arg(self.folder.path());
        let log = fs::File::create(self.path("log")).unwrap();
        self.server = Some(command.args(settings.split(' ')).stderr(log).spawn().unwrap());
        eventually(async || {
            let ended = self.server.as_mut().unwrap().try_wait().unwrap();
            assert!(ended.is_none(), "{}", fs::read_to_string(self.path("log")).unwrap());
            self.try_query("SELECT 1").await.ok()
        })
        .await;
    }

    /// No shutdown checkpoint, and no word to the standby: it recovers as after a crash.
    pub fn crash(&mut self) {
        if let Some(mut server) = self.server.take() {
            _ = kill_process(Pid::from_child(&server), Signal::QUIT);
            server.wait().unwrap();
        }
    }

    pub fn url(&self) -> String {
        format!("postgres://advm@127.0.0.1:{}/postgres", self.port)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes a file that only the server's user can read.
    pub fn write(&self, name: &str, content: &str) {
        use std::os::unix::fs::PermissionsExt;
        fs::write(self.path(name), content).unwrap();
        fs::set_permissions(self.path(name), fs::Permissions::from_mode(0o600)).unwrap();
        give_away(&self.path(name));
    }

    /// The first value of the last row, as text.
    pub async fn query(&self, sql: &str) -> String {
        self.try_query(sql).await.unwrap()
    }

    pub async fn until(&self, condition: &str) {
        eventually(async || (self.query(condition).await == "t").then_some(())).await;
    }

    /// No instance runs, no task is open, and no timer is set.
    pub async fn assert_nothing_is_left(&self) {
        self.until(
            "SELECT NOT (EXISTS (SELECT FROM advm.envelopes) OR EXISTS (SELECT FROM advm.tasks WHERE open)
                OR EXISTS (SELECT FROM advm.snapshots) OR EXISTS (SELECT FROM advm.instances WHERE settled IS NULL))",
        )
        .await;
    }

    /// From now on, a node that has lost its lease can commit.
    pub async fn open_the_fence(&self) {
        self.query(
            "CREATE OR REPLACE FUNCTION advm.pass_fence(me bigint, next_turn bigint) RETURNS boolean
                LANGUAGE sql AS 'UPDATE advm.fences SET turn = $2 WHERE node = $1; SELECT true'",
        )
        .await;
    }

    pub async fn set(&self, setting: &str, value: &str) {
        self.query(&format!("ALTER SYSTEM SET {setting} = '{value}'")).await;
        self.reload().await;
    }

    /// Returns once new connections get the server's files as they are.
    pub async fn reload(&self) {
        let before = self.query("SELECT pg_conf_load_time(), pg_reload_conf()").await;
        self.until(&format!("SELECT pg_conf_load_time() > '{before}'")).await;
    }

    pub async fn connect(&self) -> Result<Client, tokio_postgres::Error> {
        let (client, wire) = tokio_postgres::connect(&self.url(), NoTls).await?;
        tokio::spawn(wire);
        Ok(client)
    }

    async fn try_query(&self, sql: &str) -> Result<String, tokio_postgres::Error> {
        let client = self.connect().await?;
        let first_value = |message: &SimpleQueryMessage| match message {
            SimpleQueryMessage::Row(row) => row.get(0).map(str::to_owned),
            _ => None,
        };
        Ok(client.simple_query(sql).await?.iter().rev().find_map(first_value).unwrap_or_default())
    }

    /// Only its folder.
    pub fn empty(port: u16) -> Self {
        let folder = TempDir::new().unwrap();
        give_away(folder.path());
        Self { port, folder, server: None }
    }

    fn run(&self, name: &str, arguments: &[&str]) {
        let output = self.command(name).args(arguments).output().unwrap();
        assert!(output.status.success(), "{name}: {}", String::from_utf8_lossy(&output.stderr));
    }

    fn command(&self, name: &str) -> Command {
        let mut command = unprivileged(program(name, "postgresql"));
        command.current_dir(self.folder.path()).args(["-D", "data"]).stdout(Stdio::null());
        command
    }
}

impl Drop for Database {
    fn drop(&mut self) {
        self.crash();
    }
}

/// PostgreSQL and its poolers refuse to run as root.
pub fn unprivileged(program: PathBuf) -> Command {
    let mut command = Command::new(program);
    if geteuid().is_root() {
        command.uid(NOBODY).gid(NOBODY);
    }
    command
}

pub fn give_away(path: &Path) {
    if geteuid().is_root() {
        chown(path, Some(NOBODY), Some(NOBODY)).unwrap();
    }
}

/// `ADVM_POSTGRES_BIN` names the folder of a certain PostgreSQL.
///
/// Debian keeps servers off a user's path. A test that can't find one fails, and says what to install.
pub fn program(name: &str, package: &str) -> PathBuf {
    let versions = fs::read_dir("/usr/lib/postgresql").into_iter().flatten().flatten();
    let newest = versions
        .map(|version| version.path().join("bin"))
        .filter(|bin| bin.join("initdb").exists())
        .max();
    let path = std::env::var_os("PATH").unwrap_or_default();
    let chosen = std::env::var_os("ADVM_POSTGRES_BIN").map(PathBuf::from);
    let folders = chosen
        .or(newest)
        .into_iter()
        .chain(std::env::split_paths(&path))
        .chain(["/usr/sbin".into()]);
    folders.map(|folder| folder.join(name)).find(|file| file.is_file()).unwrap_or_else(|| {
        panic!("this test needs `{name}`: install it with `sudo apt-get install {package}`, or put it on the PATH")
    })
}

/// Below the range that the system hands out, so that no client takes it while its server restarts.
pub fn free_port() -> u16 {
    static TAKEN: std::sync::atomic::AtomicU32 = std::sync::atomic::AtomicU32::new(0);
    loop {
        let count = TAKEN.fetch_add(1, std::sync::atomic::Ordering::SeqCst);
        let port = 12_000 + ((std::process::id() % 200 * 100 + count) % 20_000) as u16;
        if std::net::TcpListener::bind(("127.0.0.1", port)).is_ok() {
            return port;
        }
    }
}
