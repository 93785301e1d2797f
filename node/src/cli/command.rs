//! Does tasks with commands.

use std::process::Stdio;

use advm_runtime::{TaskError, TraceContext, Values};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    process::{Child, Command},
};

use super::input;

/// What a command is told of its task, besides its inputs.
pub(super) struct TaskIdentity<'a> {
    pub task: &'a str,
    pub id: &'a str,
    pub attempt: u32,
}

/// One word is a line for the shell. Several are a program and its arguments.
pub(super) async fn run(
    words: &[String],
    identity: TaskIdentity<'_>,
    inputs: Values,
) -> Result<Values, TaskError> {
    let shell = if cfg!(unix) { ["sh", "-c"] } else { ["cmd", "/C"] };
    let mut words =
        shell.into_iter().filter(|_| words.len() < 2).chain(words.iter().map(String::as_str));
    let mut command = Command::new(words.next().unwrap_or_default());
    command
        .args(words)
        .env_remove("ADVM_TOKEN")
        .env("ADVM_TASK", identity.task)
        .env("ADVM_TASK_ID", identity.id)
        .env("ADVM_ATTEMPT", identity.attempt.to_string());
    if let Some(context) = TraceContext::current() {
        command
            .env("TRACEPARENT", context.to_string())
            .env("TRACESTATE", context.state.as_deref().unwrap_or_default());
    }
    #[cfg(unix)]
    command.process_group(0);
    let mut process =
        Process(command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn()?);
    let stdin = process.0.stdin.take();
    let stdout = process.0.stdout.take();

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

/// Takes the command's children with it when its task is cancelled.
struct Process(Child);

#[cfg(unix)]
impl Drop for Process {
    fn drop(&mut self) {
        use rustix::process::{Pid, Signal, kill_process_group};

        // There is an id only until the command is reaped, so it can't be another process's by now.
        if let Some(group) = self.0.id().and_then(|id| Pid::from_raw(id.try_into().ok()?)) {
            _ = kill_process_group(group, Signal::KILL);
        }
    }
}
