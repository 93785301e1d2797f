//! Decides who does each task: an answer, a command, a dry run's seed, or the person at the terminal.

use std::{
    collections::{BTreeMap, HashMap, HashSet},
    io::{self, IsTerminal},
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering::Relaxed},
    },
};

use advm_runtime::{Activity, Engine, EngineBuilder, Model, Task, TaskError, TaskInfo, Values};
use serde_json::json;
use tokio::sync::Semaphore;

use super::{
    prompt::Prompt,
    recorder::{Recorder, place},
};
use crate::cli::{
    command::{self, TaskIdentity},
    problems::{Problem, Refusal},
    service_flags::ServiceFlags,
};

/// A wide fork must not start thousands of processes at once.
const MAX_RUNNING_COMMANDS: usize = 128;

/// The flags of `advm run` that say who does a task.
pub(super) struct Flags<'a> {
    pub workers: &'a [(String, String)],
    pub answers: &'a [(String, String)],
    pub services: &'a ServiceFlags,
    pub dry_run: bool,
}

enum Performer {
    /// The answers in order, and how many of them have been used.
    Answers(Vec<String>, AtomicUsize),
    Command([String; 1], Arc<Semaphore>),
    Person(Arc<Prompt>),
    /// In a dry run, for a task that shares its name with one that has a command.
    Nobody,
}

pub(super) fn assign(
    flags: &Flags<'_>,
    model: &Model,
    activity: &Activity,
    recorder: &Arc<Recorder>,
) -> Result<EngineBuilder, Refusal> {
    let tasks = activity.tasks();
    let known = |name: &str| {
        model.activities().flat_map(|other| other.tasks()).any(|task| goes_by(&task, name))
    };
    let mut problems = Vec::new();
    let mut answers = answers(flags.answers, &tasks, known, &mut problems);
    for (name, _) in flags
        .workers
        .iter()
        .filter(|(name, _)| !tasks.iter().any(|task| goes_by(task, name)) && !known(name))
    {
        Problem::warning(
            "unknown_task",
            format!("the model has no task `{name}`"),
            "check the name before the `=` of `--worker`",
        )
        .show();
    }

    let names: HashSet<_> = tasks.iter().map(TaskInfo::name).collect();
    let slots = Arc::new(Semaphore::new(MAX_RUNNING_COMMANDS));
    let prompt = (io::stdin().is_terminal() && io::stderr().is_terminal())
        .then(|| Arc::new(Prompt::new(recorder.clone())));
    let mut used_workers = HashSet::new();
    let mut performers: BTreeMap<&str, HashMap<_, _>> = BTreeMap::new();
    let mut unattended_names = HashSet::new();
    let is_served = |task: &TaskInfo| {
        !flags.dry_run && task.service_call().is_some_and(|call| flags.services.has(&call.service))
    };
    for task in tasks.iter().filter(|task| !is_served(task)) {
        let command = |meant: &dyn Fn(&str) -> bool| {
            flags.workers.iter().rfind(|(name, _)| meant(name)).map(|(_, command)| command)
        };
        let command = command(&|name| name == task.node() && !names.contains(name))
            .or_else(|| command(&|name| name == task.name()))
            .or_else(|| command(&|name| Some(name) == task.label()));
        let answers = answers.remove(task.name());
        let used = command.filter(|_| answers.is_none());
        for (index, (name, given)) in flags.workers.iter().enumerate() {
            if used == Some(given) && goes_by(task, name) {
                used_workers.insert(index);
            }
        }
        let performer = match (answers, command, &prompt) {
            (Some(answers), ..) => Performer::Answers(answers, AtomicUsize::new(0)),
            (_, Some(command), _) => Performer::Command([command.clone()], slots.clone()),
            _ if flags.dry_run => Performer::Nobody,
            (.., Some(prompt)) => Performer::Person(prompt.clone()),
            _ => {
                let is_first = unattended_names.insert(task.name());
                if is_first {
                    problems.push(unattended(task));
                }
                continue;
            }
        };
        performers.entry(task.name()).or_default().insert(place(task), performer);
    }

    for (index, (name, _)) in flags.workers.iter().enumerate() {
        if !used_workers.contains(&index) && tasks.iter().any(|task| goes_by(task, name)) {
            warn_of_unused_worker(index, name);
        }
    }

    performers.retain(|_, by_place| {
        by_place.values().any(|performer| !matches!(performer, Performer::Nobody))
    });
    let builder = performers.into_iter().fold(Engine::builder(), |builder, (name, by_place)| {
        let by_place = Arc::new(by_place);
        builder.handler_with_task(name, move |inputs, task: Task| {
            let by_place = by_place.clone();
            async move {
                by_place
                    .get(&place(task.info()))
                    .unwrap_or(&Performer::Nobody)
                    .perform(inputs, task)
                    .await
            }
        })
    });
    if problems.is_empty() { Ok(builder) } else { Err(Refusal(problems)) }
}

impl Performer {
    async fn perform(&self, inputs: Values, task: Task) -> Result<Values, TaskError> {
        match self {
            Self::Answers(answers, used) => Ok(Values::from_fields(
                json!({ "choice": answers[used.fetch_add(1, Relaxed).min(answers.len() - 1)] }),
            )?),
            Self::Command(line, slots) => {
                let _slot = slots.acquire().await?;
                command::run(
                    line,
                    TaskIdentity {
                        task: task.info().name(),
                        id: &task.id(),
                        attempt: task.attempt(),
                    },
                    inputs,
                )
                .await
            }
            Self::Person(prompt) => prompt.ask(inputs, task).await,
            Self::Nobody => Ok(Values::default()),
        }
    }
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

/// The command is left out, because it may hold a secret.
fn warn_of_unused_worker(index: usize, name: &str) {
    let message = format!(
        "`--worker` number {}, for `{name}`, is never run: another `--worker`, an `--answer` or a `--service` does that task",
        index + 1
    );
    Problem::warning("unused_worker", message, "keep one flag for each task").show();
}

fn goes_by(task: &TaskInfo, name: &str) -> bool {
    task.name() == name || task.node() == name || task.label() == Some(name)
}

fn unattended(task: &TaskInfo) -> Problem {
    let name = task.name();
    let (message, flag) = match (task.question(), task.service_call()) {
        (_, Some(call)) => (
            format!("the service `{}` has no address", call.service),
            format!("--service '{}=URL'`", call.service),
        ),
        (Some(_), _) => (
            format!("nobody can answer the choice `{name}`"),
            format!("--answer '{name}=…'` with one of: {}", task.options().join(", ")),
        ),
        _ => (format!("the task `{name}` has no worker"), format!("--worker '{name}=COMMAND'`")),
    };
    Problem::error(
        "no_worker",
        message,
        format!("add `{flag}; or use `--dry-run`, or run at a terminal to be asked"),
    )
}
