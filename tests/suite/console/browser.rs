//! Headless Chromium, driven over WebDriver.

use std::{
    io::{BufRead, BufReader},
    os::unix::process::CommandExt,
    path::Path,
    process::{Child, Command, Stdio},
    time::{Duration, Instant},
};

use rustix::process::{Pid, Signal, geteuid, kill_process_group};
use serde_json::{Value as Json, json};
use tempfile::TempDir;

use crate::{
    cluster::database::program,
    node::{Api, text},
    support::PATIENCE,
};

pub const TAB: &str = "\u{E004}";
pub const ENTER: &str = "\u{E007}";
pub const HOME: &str = "\u{E011}";
pub const RIGHT: &str = "\u{E014}";

pub struct Browser {
    driver: Child,
    api: Api,
    session: String,
    _folder: TempDir,
}

impl Browser {
    pub async fn open(url: &str) -> Self {
        let (chromium, folder) = (program("chromium", "chromium"), TempDir::new().unwrap());
        let mut command = Command::new(program("chromedriver", "chromium-driver"));
        command.arg("--port=0").env("TMPDIR", folder.path()).process_group(0);
        let mut driver = command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap();
        let mut lines = BufReader::new(driver.stdout.take().unwrap()).lines().map_while(Result::ok);
        let port = lines.find_map(|line| {
            line.split_once("successfully on port ")?.1.trim_end_matches('.').parse::<u16>().ok()
        });
        std::thread::spawn(move || lines.count());
        let api = Api::at(format!("http://127.0.0.1:{}", port.expect("chromedriver didn't start")));
        let mut browser = Self { driver, api, session: String::new(), _folder: folder };

        let mut flags = vec![
            "--headless",
            "--disable-gpu",
            "--disable-quic",
            "--no-first-run",
            "--disable-background-networking",
            "--disable-component-update",
            "--disable-sync",
            "--no-proxy-server",
            "--window-size=1360,1000",
        ];
        flags.extend(geteuid().is_root().then_some("--no-sandbox"));
        let options = json!({ "goog:chromeOptions": { "binary": chromium, "args": flags } });
        let session = browser
            .api
            .post("/session", json!({ "capabilities": { "alwaysMatch": options } }))
            .await;
        browser.session = format!("/session/{}", text(&session.ok()["value"]["sessionId"]));
        browser.go(url).await;
        browser
    }

    pub async fn go(&self, url: &str) {
        self.command("/url", json!({ "url": url })).await;
    }

    /// The value of a JavaScript expression.
    pub async fn eval(&self, expression: &str) -> Json {
        self.command(
            "/execute/sync",
            json!({ "script": format!("return {expression}"), "args": [] }),
        )
        .await
    }

    /// Waits until the expression has a true value, and returns that.
    pub async fn until(&self, expression: &str) -> Json {
        let (start, mut beat) = (Instant::now(), tokio::time::interval(Duration::from_millis(40)));
        loop {
            match self.eval(&format!("({expression}) || null")).await {
                Json::Null if start.elapsed() < PATIENCE => _ = beat.tick().await,
                Json::Null => panic!(
                    "never true: {expression}\n{}",
                    self.eval("document.body.innerText").await
                ),
                value => return value,
            }
        }
    }

    /// Waits for a visible element that matches `selector` and whose text holds `words`.
    pub async fn see(&self, selector: &str, words: &str) -> String {
        let found = self.until(&finder(selector, words)).await;
        format!("/element/{}", text(found.as_object().unwrap().values().next().unwrap()))
    }

    pub async fn sees(&self, selector: &str, words: &str) -> bool {
        self.eval(&format!("Boolean({})", finder(selector, words))).await == true
    }

    pub async fn click(&self, selector: &str, words: &str) {
        self.act(selector, words, "click", json!({})).await;
    }

    pub async fn type_in(&self, selector: &str, keys: &str) {
        self.act(selector, "", "value", json!({ "text": keys })).await;
    }

    pub async fn upload(&self, file: &Path) {
        self.type_in("input[type=file]", file.to_str().unwrap()).await;
        self.click("button", "Deploy").await;
    }

    /// Sends keys to whatever has the focus.
    pub async fn press(&self, keys: &str) {
        let strokes = keys
            .chars()
            .flat_map(|key| ["keyDown", "keyUp"].map(|it| json!({ "type": it, "value": key })));
        let keyboard =
            json!({ "type": "key", "id": "keyboard", "actions": strokes.collect::<Vec<_>>() });
        self.command("/actions", json!({ "actions": [keyboard] })).await;
    }

    /// Presses Tab until that element has the focus.
    pub async fn tab_to(&self, selector: &str, words: &str) {
        self.see(selector, words).await;
        for _ in 0..60 {
            if self.eval(&format!("document.activeElement === {}", finder(selector, words))).await
                == true
            {
                return;
            }
            self.press(TAB).await;
        }
        panic!("Tab doesn't reach {selector} {words}");
    }

    /// The page may draw an element anew between finding and using it.
    async fn act(&self, selector: &str, words: &str, verb: &str, body: Json) {
        loop {
            let element = self.see(selector, words).await;
            let answer = self.api.post(&format!("{}{element}/{verb}", self.session), &body).await;
            if answer.body["value"]["error"] != "stale element reference" {
                return drop(answer.ok());
            }
        }
    }

    async fn command(&self, path: &str, body: Json) -> Json {
        self.api.post(&format!("{}{path}", self.session), body).await.ok()["value"].take()
    }
}

fn finder(selector: &str, words: &str) -> String {
    let (selector, words) = (json!(selector), json!(words));
    format!(
        "[...document.querySelectorAll({selector})].find((it) => it.textContent.includes({words}) && it.checkVisibility())"
    )
}

impl Drop for Browser {
    fn drop(&mut self) {
        _ = kill_process_group(Pid::from_child(&self.driver), Signal::KILL);
        _ = self.driver.wait();
    }
}
