//! Does tasks with commands.

use std::{future::pending, io, process::Stdio, time::Duration};

use advm_runtime::{TaskError, TraceContext, Values};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt, Take},
    process::{Child, ChildStdout, Command},
    time::timeout,
};

use super::input;

/// How long an ended command's outputs may take to get through a filter that it has left running,
/// as after `exec > >(tee log)`.
const LATE_OUTPUT: Duration = Duration::from_millis(500);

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
    let mut process = start(words, &identity)?;
    let stdin = process.0.stdin.take();
    let feed = async {
        if let Some(mut stdin) = stdin {
            // A command need not read its inputs.
            _ = stdin.write_all(format!("{inputs}\n").as_bytes()).await;
        }
        pending().await
    };
    tokio::select! {
        outputs = outputs(&mut process.0) => outputs,
        never = feed => never,
    }
}

fn start(words: &[String], identity: &TaskIdentity<'_>) -> Result<Process, TaskError> {
    let shell = if cfg!(unix) { ["sh", "-c"] } else { ["cmd", "/C"] };
    let mut words =
        shell.into_iter().filter(|_| words.len() < 2).chain(words.iter().map(String::as_str));
    let program = words.next().unwrap_or_default();
    let mut command = Command::new(program);
    command
        .args(words)
        .env_remove("ADVM_TOKEN")
        // The trace that this process was started in is not the task's.
        .env_remove("TRACEPARENT")
        .env_remove("TRACESTATE")
        .env("ADVM_TASK", identity.task)
        .env("ADVM_TASK_ID", identity.id)
        .env("ADVM_ATTEMPT", identity.attempt.to_string());
    if let Some(context) = TraceContext::current() {
        command.env("TRACEPARENT", context.to_string());
        command.envs(context.state.as_deref().map(|state| ("TRACESTATE", state)));
    }
    #[cfg(unix)]
    command.process_group(0);
    let child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).kill_on_drop(true).spawn();
    child.map(Process).map_err(|error| TaskError::new(format!("can't start `{program}`: {error}")))
}

/// Waits for the command's end, and not for that of its stdout, which a daemon may hold for ever.
async fn outputs(child: &mut Child) -> Result<Values, TaskError> {
    let pipe = child.stdout.take().ok_or_else(|| TaskError::new("its command has no stdout"))?;
    let mut stdout = Stdout { pipe: pipe.take(input::MAX_BYTES as u64 + 1), printed: Vec::new() };
    let status = tokio::select! {
        status = child.wait() => status?,
        read = stdout.read_to_end() => {
            read?;
            if stdout.printed.len() > input::MAX_BYTES {
                return parse(&stdout.printed);
            }
            child.wait().await?
        }
    };
    if !status.success() {
        return Err(TaskError::new(format!("its command ended with {status}")));
    }
    if stdout.read_what_waits().await?
        && let Ok(outputs) = input::parse(&stdout.printed)
    {
        return Ok(outputs);
    }
    match timeout(LATE_OUTPUT, stdout.read_to_end()).await {
        Ok(read) => read?,
        Err(_) => {
            // On a busy machine, the time can run out before the pipe has been looked at.
            stdout.read_what_waits().await?;
            tracing::warn!(
                "a command has ended, and what its background processes print from here on is not read"
            );
        }
    }
    parse(&stdout.printed)
}

fn parse(printed: &[u8]) -> Result<Values, TaskError> {
    if printed.len() <= input::MAX_BYTES && printed.trim_ascii().is_empty() {
        return Ok(Values::default());
    }
    input::parse(printed).map_err(|cause| {
        TaskError::bad_output(format!("what its command printed can't be used: {cause}"))
    })
}

struct Stdout {
    /// It ends one byte past the limit.
    pipe: Take<ChildStdout>,
    printed: Vec<u8>,
}

impl Stdout {
    /// If it is cancelled, it keeps what it has read.
    async fn read_to_end(&mut self) -> io::Result<()> {
        while self.pipe.read_buf(&mut self.printed).await? > 0 {}
        Ok(())
    }

    /// Reads the bytes that are in the pipe now. Returns false if the system doesn't count them.
    async fn read_what_waits(&mut self) -> io::Result<bool> {
        let Some(count) = bytes_in_pipe(self.pipe.get_ref()) else { return Ok(false) };
        (&mut self.pipe).take(count).read_to_end(&mut self.printed).await?;
        Ok(true)
    }
}

#[cfg(unix)]
fn bytes_in_pipe(pipe: &ChildStdout) -> Option<u64> {
    rustix::io::ioctl_fionread(pipe).ok()
}

#[cfg(not(unix))]
fn bytes_in_pipe(_: &ChildStdout) -> Option<u64> {
    None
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
