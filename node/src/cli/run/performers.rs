//! Decides who does each task: an answer, a command, a dry run's seed, or the person at the terminal.

use std::{
    collections::{BTreeMap, HashMap},
    io::{self, IsTerminal},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use advm_runtime::{Activity, Engine, EngineBuilder, Model, TaskInfo};
use serde::de::IgnoredAny;
use serde_json::json;

use super::{Run, prompt::Prompt, recorder::Recorder, worker::Workers};
use crate::cli::problems::{Problem, Refusal};

pub(super) fn assign(
    run: &Run,
    model: &Model,
    activity: &Activity,
    recorder: &Arc<Recorder>,
) -> Result<EngineBuilder, Refusal> {
    let tasks = activity.tasks();
    let known = |name: &str| {
        model.activities().flat_map(|other| other.tasks()).any(|task| goes_by(&task, name))
    };
    let mut problems = Vec::new();
    let answers = answers(&run.answer, &tasks, known, &mut problems);
    let mut commands = HashMap::new();
    for (name, command) in &run.worker {
        // A task's own name outranks the node names and labels of others.
        let exact = tasks.iter().any(|task| task.name() == name);
        let mut meant = tasks
            .iter()
            .filter(|task| if exact { task.name() == name } else { goes_by(task, name) })
            .peekable();
        if meant.peek().is_none() && !known(name) {
            Problem::warning(
                "unknown_task",
                format!("the model has no task `{name}`"),
                "check the name before the `=` of `--worker`",
            )
            .show();
        }
        commands.extend(meant.map(|task| (task.name(), command)));
    }

    let workers = Arc::new(Workers::new());
    let prompt = (io::stdin().is_terminal() && io::stderr().is_terminal())
        .then(|| Arc::new(Prompt::new(recorder.clone())));
    let mut builder = Engine::builder();
    for (name, task) in tasks.iter().map(|task| (task.name(), task)).collect::<BTreeMap<_, _>>() {
        if let Some(answers) = answers.get(name).cloned() {
            let asked = AtomicUsize::new(0);
            builder = builder.handler(name, move |_: IgnoredAny| {
                let answer = &answers[asked.fetch_add(1, Relaxed).min(answers.len() - 1)];
                std::future::ready(Ok(json!({ "choice": answer })))
            });
        } else if let Some(&command) = commands.get(name) {
            let (workers, command) = (workers.clone(), command.clone());
            builder = builder.handler_with_task(name, move |inputs, task| {
                workers.clone().run(command.clone(), inputs, task)
            });
        } else if !run.dry_run {
            match prompt.clone() {
                Some(prompt) => {
                    builder = builder.handler_with_task(name, move |inputs, task| {
                        prompt.clone().ask(inputs, task)
                    })
                }
                None => problems.push(unattended(task)),
            }
        }
    }
    if problems.is_empty() { Ok(builder) } else { Err(Refusal(problems)) }
}

/// The answers for each choice, in the order given.
fn answers<'a>(
    given: &[(String, String)],
    tasks: &'a [TaskInfo],
    known: impl Fn(&str) -> bool,
    problems: &mut Vec<Problem>,
) -> HashMap<&'a str, Vec<String>> {
    let choices = || tasks.iter().filter(|task| task.question().is_some());
    let mut answers: HashMap<_, Vec<_>> = HashMap::new();
    for (name, answer) in given {
        let mut meant = choices().filter(|choice| goes_by(choice, name)).peekable();
        if meant.peek().is_none() && (!known(name) || tasks.iter().any(|task| goes_by(task, name)))
        {
            let names: Vec<_> = choices().map(TaskInfo::name).collect();
            let help = if names.is_empty() {
                "this run has no choices".into()
            } else {
                format!("the choices are {}", names.join(", "))
            };
            problems.push(Problem::error(
                "bad_answer",
                format!("there is no choice `{name}`"),
                help,
            ));
        }
        for choice in meant {
            if !choice.options().contains(answer) {
                let message =
                    format!("`{answer}` is not an answer of the choice `{}`", choice.name());
                problems.push(Problem::error(
                    "bad_answer",
                    message,
                    format!("its answers are: {}", choice.options().join(", ")),
                ));
            }
            answers.entry(choice.name()).or_default().push(answer.clone());
        }
    }
    answers
}

fn goes_by(task: &TaskInfo, name: &str) -> bool {
    task.name() == name || task.node() == name || task.label() == Some(name)
}

fn unattended(task: &TaskInfo) -> Problem {
    let name = task.name();
    let (message, flag) = match task.question() {
        Some(_) => (
            format!("nobody can answer the choice `{name}`"),
            format!("--answer '{name}=…'` with one of: {}", task.options().join(", ")),
        ),
        None => (format!("the task `{name}` has no worker"), format!("--worker '{name}=COMMAND'`")),
    };
    Problem::error(
        "no_worker",
        message,
        format!("add `{flag}; or use `--dry-run`, or run at a terminal to be asked"),
    )
}
