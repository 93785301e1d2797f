//! Tries one way of connecting, with nothing from the settings of whoever runs the tests.

use std::{
    io::{BufRead, BufReader},
    process::{Command, Stdio},
};

use super::{database::program, *};

pub type Variables<'a> = &'a [(&'a str, &'a str)];

/// A node that has connected, with what it has said until then.
pub struct Connected {
    pub said: String,
    _process: Helper,
}

impl Database {
    /// The node's home and its current folder are this database's folder. Every password in these
    /// tests has `cret` in it.
    pub fn attempt(&self, store: &str, variables: Variables<'_>) -> Result<Connected, String> {
        let mut command = advm_command();
        command.args(["serve", "--listen", "127.0.0.1:0", "--store-patience", "0s"]);
        command.args(["--threads", "1", "--store", store]).stderr(Stdio::piped());
        let mut process = Helper::start(self.isolate(&mut command, variables));
        let mut said = String::new();
        for line in BufReader::new(process.0.stderr.as_mut().unwrap()).lines() {
            said += &(line.unwrap() + "\n");
            assert!(!said.contains("cret") && !said.contains("panicked"), "{said}");
            if said.contains("listening on") {
                return Ok(Connected { said, _process: process });
            }
        }
        assert_eq!(process.0.wait().unwrap().code(), Some(2), "{said}");
        Err(said)
    }

    /// `expected` is nothing, or a part of the refusal.
    #[track_caller]
    pub fn expect(&self, store: &str, variables: Variables<'_>, expected: Result<(), &str>) {
        match (self.attempt(store, variables), expected) {
            (Ok(_), Ok(())) => {}
            (Err(said), Err(cause)) if said.contains(cause) => {}
            (Ok(Connected { said, .. }) | Err(said), _) => {
                panic!("{store} {variables:?}: expected {expected:?}, but it said {said}")
            }
        }
    }

    /// The same, and `psql` must connect exactly if the node does.
    #[track_caller]
    pub fn expect_like_psql(
        &self,
        store: &str,
        variables: Variables<'_>,
        expected: Result<(), &str>,
    ) {
        self.expect(store, variables, expected);
        // An older one ignores `HOME`, and would read the files of whoever runs the tests.
        if psql_version() < 15 {
            return;
        }
        let mut psql = Command::new(program("psql", "postgresql"));
        psql.args(["--no-psqlrc", "--no-password", "--command=SELECT", store]);
        let output = self.isolate(&mut psql, variables).output().unwrap();
        assert_eq!(output.status.success(), expected.is_ok(), "{store} {variables:?}: {output:?}");
    }

    /// Runs a script in this database's folder.
    pub fn shell(&self, script: &str) {
        let mut shell = Command::new("sh");
        let output = self.isolate(shell.args(["-ec", script]), &[]).output().unwrap();
        assert!(output.status.success(), "{script}: {output:?}");
    }

    fn isolate<'a>(&self, command: &'a mut Command, variables: Variables<'_>) -> &'a mut Command {
        for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("PG")) {
            command.env_remove(name);
        }
        command.current_dir(self.path("")).env("HOME", self.path(""));
        command.envs(variables.iter().copied())
    }
}

/// It prints something like `psql (PostgreSQL) 15.4`.
fn psql_version() -> u32 {
    let output = Command::new(program("psql", "postgresql")).arg("--version").output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    text.split(|it: char| !it.is_ascii_digit()).find_map(|word| word.parse().ok()).unwrap()
}
