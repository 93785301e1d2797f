//! Does tasks with shell commands.

use std::{process::Stdio, sync::Arc};

use advm_runtime::{Task, TaskError, Values};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    process::{Child, Command},
    sync::Semaphore,
};

use super::input;

/// A wide fork must not start thousands of processes at once.
const MAX_RUNNING: usize = 128;

pub(super) struct Workers(Semaphore);

impl Workers {
    pub fn new() -> Self {
        Self(Semaphore::new(MAX_RUNNING))
    }

    pub async fn run(
        self: Arc<Self>,
        command: String,
        inputs: Values,
        task: Task,
    ) -> Result<Values, TaskError> {
        let _slot = self.0.acquire().await?;
        let mut shell = shell(&command);
        shell
            .env("ADVM_TASK", task.info().name())
            .env("ADVM_TASK_ID", task.id())
            .env("ADVM_ATTEMPT", task.attempt().to_string());
        let mut process =
            Process(shell.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn()?);
        let (stdin, stdout) = (process.0.stdin.take(), process.0.stdout.take());

        let feed = async {
            if let Some(mut stdin) = stdin {
                // A command need not read its inputs.
                _ = stdin.write_all(format!("{inputs}\n").as_bytes()).await;
            }
            std::future::pending().await
        };
        let finish = async {
            let mut printed = Vec::new();
            if let Some(stdout) = stdout {
                stdout.take(input::MAX_BYTES as u64 + 1).read_to_end(&mut printed).await?;
            }
            if printed.len() <= input::MAX_BYTES {
                let status = process.0.wait().await?;
                if !status.success() {
                    return Err(TaskError::new(format!("its command ended with {status}")));
                }
            }
            Ok(printed)
        };
        let printed = tokio::select! { printed = finish => printed?, never = feed => never };
        if printed.trim_ascii().is_empty() {
            return Ok(Values::default());
        }
        input::parse(&printed).map_err(|cause| {
            TaskError::new(format!("what its command printed can't be used: {cause}"))
                .with_code("bad_output")
                .permanent()
        })
    }
}

/// Takes the shell's children with it when its task is cancelled.
struct Process(Child);

#[cfg(unix)]
fn shell(command: &str) -> Command {
    let mut shell = Command::new("sh");
    shell.args(["-c", command]).process_group(0);
    shell
}

#[cfg(not(unix))]
fn shell(command: &str) -> Command {
    let mut shell = Command::new("cmd");
    shell.args(["/C", command]);
    shell
}

#[cfg(unix)]
impl Drop for Process {
    fn drop(&mut self) {
        use rustix::process::{Pid, Signal, kill_process_group};

        // There is an id only until the shell is reaped, so it can't be another process's by now.
        if let Some(group) = self.0.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)) {
            _ = kill_process_group(group, Signal::KILL);
        }
    }
}
