//! `advm serve`, as a process.

mod access;
mod api;
mod cases;
mod clients;
mod connections;
mod crashes;
mod description;
mod exhaustion;
mod failures;
mod forms;
mod limits;
pub mod load;
mod memory;
mod races;
mod silence;
mod steering;
pub mod stores;
mod tasks;

use std::{
    io::{BufRead, BufReader},
    path::PathBuf,
    process::{Child, Command, Stdio},
    sync::{Arc, Mutex, RwLock},
    thread,
    time::Duration,
};

use reqwest::{Method, RequestBuilder, header::HeaderMap};
use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value as Json, json};
use tempfile::TempDir;

pub use self::cases::run_conformance_cases;
use crate::support::*;

/// Another program, which is killed when this is dropped.
pub struct Helper(pub Child);

impl Helper {
    pub fn start(command: &mut Command) -> Self {
        Self(command.spawn().unwrap())
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }
}

impl Drop for Helper {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

pub struct Node {
    process: Child,
    folder: Arc<TempDir>,
    flags: Vec<String>,
    variables: Vec<(String, String)>,
    log: Arc<Mutex<String>>,
    pub api: Api,
}

/// Follows its node to the port that it has after a restart.
#[derive(Clone)]
pub struct Api {
    url: Arc<RwLock<String>>,
    http: reqwest::Client,
}

#[derive(Debug)]
pub struct Answer {
    pub status: u16,
    pub headers: HeaderMap,
    pub body: Json,
}

impl Node {
    pub fn start(flags: &[&str]) -> Self {
        Self::start_in(Arc::new(TempDir::new().unwrap()), advm_command(), flags)
    }

    pub fn start_with(flags: &[&str], variables: Vec<(String, String)>) -> Self {
        Self::start_again(Arc::new(TempDir::new().unwrap()), flags, variables)
    }

    fn start_again(folder: Arc<TempDir>, flags: &[&str], variables: Vec<(String, String)>) -> Self {
        let mut command = advm_command();
        command.envs(variables.clone());
        let mut node = Self::start_in(folder, command, flags);
        node.variables = variables;
        node
    }

    /// With its address space capped at 4 GiB, so that it aborts where it would take more.
    pub fn start_capped(flags: &[&str]) -> Self {
        let mut command = Command::new("sh");
        command.args(["-c", r#"ulimit -c 0; ulimit -v 4194304; exec "$0" "$@""#]);
        command.arg(advm_command().get_program()).stdin(Stdio::null());
        // Each thread's stack counts too, so their number must not depend on the machine.
        command.env("TOKIO_WORKER_THREADS", "2").env("ADVM_THREADS", "2");
        Self::start_in(Arc::new(TempDir::new().unwrap()), command, flags)
    }

    pub async fn with_model(source: &str) -> Self {
        let node = Self::start(&[]);
        node.api.deploy(source).await;
        node
    }

    /// `command` runs `advm` with the arguments that are added to it.
    pub fn start_in(folder: Arc<TempDir>, mut command: Command, flags: &[&str]) -> Self {
        command.current_dir(folder.path()).args(["serve", "--listen", "127.0.0.1:0"]).args(flags);
        let mut process = command.stderr(Stdio::piped()).spawn().unwrap();
        let mut lines =
            BufReader::new(process.stderr.take().unwrap()).lines().map_while(Result::ok);
        let mut log = String::new();
        let url = lines.find_map(|line| {
            log += &format!("{line}\n");
            Some(line.split_once("listening on ")?.1.split(' ').next()?.to_owned())
        });
        let url = url.unwrap_or_else(|| panic!("the node didn't start: {log}"));
        let log = Arc::new(Mutex::new(log));
        let later = log.clone();
        thread::spawn(move || lines.for_each(|line| *later.lock().unwrap() += &(line + "\n")));

        let flags = flags.iter().map(ToString::to_string).collect();
        Self { process, folder, flags, variables: Vec::new(), log, api: Api::at(url) }
    }

    pub fn store(&self) -> PathBuf {
        self.folder.path().join("advm.db")
    }

    pub fn log(&self) -> String {
        self.log.lock().unwrap().clone()
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    /// Drains it, and waits for its clean exit.
    pub fn stop(&mut self) {
        self.signal(Signal::TERM);
        assert!(self.process.wait().unwrap().success());
    }

    pub fn kill(&mut self) {
        _ = self.process.kill();
        self.process.wait().unwrap();
    }

    /// Kills it if it still runs, and starts another on its store.
    pub fn restart(&mut self) {
        self.kill();
        let flags: Vec<_> = self.flags.iter().map(String::as_str).collect();
        let mut next = Self::start_again(self.folder.clone(), &flags, self.variables.clone());
        *self.api.url.write().unwrap() = next.api.url();
        next.api = self.api.clone();
        *self = next;
    }

    /// One number from its store, read as a backup tool would.
    pub fn query(&self, sql: &str) -> i64 {
        let connection = rusqlite::Connection::open_with_flags(
            self.store(),
            rusqlite::OpenFlags::SQLITE_OPEN_READ_ONLY,
        )
        .unwrap();
        connection.query_row(sql, [], |row| row.get::<_, Option<i64>>(0)).unwrap().unwrap_or(0)
    }

    /// The same, once the tables show every commit so far.
    pub async fn query_tables(&self, sql: &str) -> i64 {
        eventually(async || (self.query("SELECT count(*) FROM journal") == 0).then_some(())).await;
        self.query(sql)
    }

    /// No instance has work ahead, or a snapshot.
    pub async fn assert_nothing_is_left(&self) {
        let left = "SELECT (SELECT count(*) FROM envelopes) + (SELECT count(*) FROM tasks WHERE open) + (SELECT count(*) FROM snapshots)
            + (SELECT count(*) FROM instances WHERE settled IS NULL) + (SELECT count(*) FROM journal)";
        eventually(async || (self.query(left) == 0).then_some(())).await;
    }
}

impl Drop for Node {
    fn drop(&mut self) {
        self.kill();
        if thread::panicking() {
            println!("{:.4000}", self.log());
        }
        assert!(thread::panicking() || !self.log().contains("panicked"), "{}", self.log());
    }
}

impl Api {
    pub fn at(url: String) -> Self {
        _ = rustls::crypto::aws_lc_rs::default_provider().install_default();
        let http = reqwest::Client::builder()
            .no_proxy()
            .tls_certs_only([])
            .timeout(PATIENCE)
            .build()
            .unwrap();
        Self { url: Arc::new(url.into()), http }
    }

    pub fn url(&self) -> String {
        self.url.read().unwrap().clone()
    }

    pub fn request(&self, method: Method, path: &str) -> RequestBuilder {
        self.http.request(method, self.url() + path)
    }

    pub async fn get(&self, path: &str) -> Answer {
        send(self.request(Method::GET, path)).await.unwrap()
    }

    pub async fn post(&self, path: &str, body: impl ToString) -> Answer {
        self.try_post(path, body).await.unwrap()
    }

    pub async fn try_post(&self, path: &str, body: impl ToString) -> reqwest::Result<Answer> {
        send(self.request(Method::POST, path).body(body.to_string())).await
    }

    pub async fn deploy(&self, source: &str) -> Json {
        self.post("/v1/models", source).await.ok()
    }

    /// Returns the id.
    pub async fn start(&self, inputs: Json) -> String {
        text(
            &self.post("/v1/instances", json!({ "activity": "Main", "inputs": inputs })).await.ok()
                ["id"],
        )
    }

    pub async fn show(&self, id: &str) -> Json {
        self.get(&format!("/v1/instances/{id}")).await.ok()
    }

    pub async fn wait(&self, id: &str) -> Json {
        self.get(&format!("/v1/instances/{id}?wait=100s")).await.ok()
    }

    pub async fn command(&self, id: &str, verb: &str) -> Json {
        self.post(&format!("/v1/instances/{id}/{verb}"), "").await.ok()
    }

    pub async fn poll(&self, request: Json) -> Vec<Json> {
        self.post("/v1/tasks/poll", request).await.ok()["tasks"].as_array().unwrap().clone()
    }

    pub async fn next_task(&self, name: &str) -> Json {
        self.poll(json!({ "tasks": [name], "wait": "100s" })).await.remove(0)
    }

    pub async fn report(&self, task: &Json, verb: &str, body: Json) -> Answer {
        self.post(&format!("/v1/tasks/{}/{verb}", text(&task["id"])), body).await
    }

    pub async fn complete(&self, task: &Json, outputs: Json) -> Answer {
        self.report(task, "complete", json!({ "outputs": outputs })).await
    }

    /// All pages of a list or a history. `path` ends in `?` or `&`.
    pub async fn pages(&self, path: &str, key: &str) -> Vec<Json> {
        let (mut all, mut cursor) = (Vec::new(), String::new());
        loop {
            let page = self.get(&format!("{path}cursor={cursor}")).await.ok();
            all.extend(page[key].as_array().unwrap().iter().cloned());
            let Some(next) = page["next"].as_str() else { return all };
            cursor = next.to_owned();
        }
    }

    pub async fn history(&self, id: &str) -> Vec<Json> {
        self.pages(&format!("/v1/instances/{id}/history?limit=1000&"), "events").await
    }

    /// Until requests that wait have taken all the node's places.
    pub async fn until_full(&self) {
        eventually(async || (self.get("/openapi.json").await.status == 429).then_some(())).await;
    }

    /// Each sample by its name and labels.
    pub async fn metrics(&self) -> std::collections::HashMap<String, f64> {
        let page = text(&self.get("/metrics").await.ok());
        let samples = page
            .lines()
            .filter(|line| !line.starts_with('#'))
            .map(|line| line.rsplit_once(' ').unwrap());
        samples.map(|(name, value)| (name.into(), value.parse().unwrap())).collect()
    }

    pub async fn all_instances(&self) -> Vec<Json> {
        self.pages("/v1/instances?limit=1000&", "instances").await
    }
}

impl Answer {
    #[track_caller]
    pub fn ok(self) -> Json {
        assert_eq!(self.status, 200, "{:.500}", self.body.to_string());
        self.body
    }

    /// Returns the detail.
    #[track_caller]
    pub fn refused(self, status: u16, code: &str) -> String {
        assert_eq!(
            (self.status, self.body["code"].as_str()),
            (status, Some(code)),
            "{:.500}",
            self.body.to_string()
        );
        assert_eq!(self.headers["content-type"], "application/problem+json");
        assert_eq!(self.headers.contains_key("retry-after"), matches!(status, 429 | 503));
        text(&self.body["detail"])
    }
}

/// A free port on loopback, and its URL.
pub async fn listen() -> (tokio::net::TcpListener, String) {
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    (listener, url)
}

pub async fn send(request: RequestBuilder) -> reqwest::Result<Answer> {
    let response = request.send().await?;
    let (status, headers) = (response.status().as_u16(), response.headers().clone());
    let text = response.text().await?;
    let mut json = serde_json::Deserializer::from_str(&text);
    json.disable_recursion_limit();
    Ok(Answer {
        status,
        headers,
        body: serde::Deserialize::deserialize(&mut json).unwrap_or_else(|_| text.as_str().into()),
    })
}

pub fn text(json: &Json) -> String {
    json.as_str().unwrap_or_else(|| panic!("{json} is no string")).to_owned()
}

/// Asks until there is an answer, for a condition that no call can wait on.
pub async fn eventually<T>(mut ask: impl AsyncFnMut() -> Option<T>) -> T {
    let mut beat = tokio::time::interval(Duration::from_millis(10));
    patiently(async {
        loop {
            beat.tick().await;
            if let Some(answer) = ask().await {
                return answer;
            }
        }
    })
    .await
}

/// Repeats a request for as long as the node has no place for it.
pub async fn admitted(request: impl AsyncFn() -> Answer) -> Json {
    eventually(async || Some(request().await).filter(|answer| answer.status != 429)).await.ok()
}

/// `Main` hands `x` to the task `work`, whose `y` is its result.
pub fn one_task(options: &str) -> String {
    main_activity(
        "inputs: { x: { optional: true } }, outputs: [y]",
        &format!("t: {{ task: work, {options} }}"),
        "x -> t.x; t.y -> y",
    )
}
