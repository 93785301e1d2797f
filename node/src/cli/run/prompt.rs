//! Asks the person at the terminal to do a task or answer a choice, one at a time.

use std::{
    io::{self, Write},
    sync::Arc,
    thread,
};

use advm_runtime::{Task, TaskError, TaskInfo, Value, ValueError, Values};
use tokio::sync::{Mutex, mpsc};

use super::recorder::Recorder;
use crate::cli::output::{brief, harmless, note};

pub(super) struct Prompt {
    /// Stdin is read only once there is a question.
    lines: Mutex<Option<Lines>>,
    recorder: Arc<Recorder>,
}

struct Lines(mpsc::Receiver<String>);

impl Prompt {
    pub fn new(recorder: Arc<Recorder>) -> Self {
        Self { lines: Mutex::new(None), recorder }
    }

    pub async fn ask(&self, inputs: Values, task: Task) -> Result<Values, TaskError> {
        let mut lines = self.lines.lock().await;
        let lines = lines.get_or_insert_with(Lines::from_stdin);
        let _pause = self.recorder.pause_steps();
        let info = task.info();
        note(format_args!(
            "? {}",
            info.question().or(info.label()).unwrap_or(info.name()).trim_end()
        ));
        for (name, value) in
            inputs.iter().filter(|(_, value)| info.question().is_none() || **value != Value::NULL)
        {
            note(format_args!("    {name} = {}", brief(&value.to_string(), 400)));
        }
        for (index, option) in info.options().iter().enumerate() {
            note(format_args!("    {}) {option}", index + 1));
        }
        let mut outputs = Values::default();
        for (name, type_name) in info.outputs() {
            let request = type_name
                .map_or_else(|| format!("{name}: "), |type_name| format!("{name} ({type_name}): "));
            let value = loop {
                match read_value(info, name, lines.next(&request).await?.trim()) {
                    Ok(value) => break value,
                    Err(cause) => note(format_args!("  {cause}")),
                }
            };
            outputs.insert(name, value);
        }
        if outputs.is_empty() {
            lines.next("press Enter when it is done: ").await?;
        }
        Ok(outputs)
    }
}

/// A choice takes an answer or its number. An output takes JSON, or plain words for a string.
fn read_value(info: &TaskInfo, name: &str, line: &str) -> Result<Value, String> {
    let checked = |value: Value| info.check_output(name, &value).map(|()| value);
    let words = |text: &str| {
        Value::try_from(serde_json::Value::from(text))
            .map_err(|error| error.to_string())
            .and_then(checked)
    };
    if info.question().is_some() {
        let numbered = line
            .parse::<usize>()
            .ok()
            .and_then(|number| info.options().get(number.checked_sub(1)?));
        return words(line).or_else(|cause| numbered.map_or(Err(cause), |option| words(option)));
    }
    match Value::parse(line) {
        Ok(value) => checked(value).or_else(|cause| words(line).map_err(|_| cause)),
        Err(ValueError::Malformed(_)) if line.is_empty() => checked(Value::NULL),
        Err(ValueError::Malformed(_)) if !line.starts_with(['{', '[', '"']) => words(line),
        Err(error) => Err(error.to_string()),
    }
}

impl Lines {
    /// A thread of its own, because a read from stdin can't be cancelled.
    fn from_stdin() -> Self {
        let (sender, receiver) = mpsc::channel(1);
        thread::spawn(move || {
            io::stdin()
                .lines()
                .map_while(Result::ok)
                .try_for_each(|line| sender.blocking_send(line))
        });
        Self(receiver)
    }

    async fn next(&mut self, request: &str) -> Result<String, TaskError> {
        _ = write!(io::stderr(), "  {}", harmless(request));
        self.0.recv().await.ok_or_else(|| TaskError::new("the terminal gave no answer").permanent())
    }
}
