//! What an awake instance does with its mail, and what it tells its caller and its children.
//!
//! An instance that has ended reports so only after its children have reported their ends. So
//! nothing in a call tree runs any more when its root reports.

use std::sync::Arc;

use actix::WeakAddr;
use advm_protocol::{Cause, EventKind, Fault, Outcome, Status, Values};

use super::{
    Answer, Request, Services,
    children::Children,
    crew::Crew,
    instance::InstanceActor,
    machine::{Machine, is_catchable},
};
use crate::{
    Error,
    desk::{Commit, Stored, Version},
    recording::{Recorder, is_trace_page},
    store::{InstanceRecord, Post, Report},
};
use advm_model::plan::Action;
use advm_vm::{Completion, ExecutionId, Progress, TurnContext};

pub(super) struct Supervisor {
    pub record: Arc<InstanceRecord>,
    pub version: Arc<Version>,
    pub services: Arc<Services>,
    /// `None` once the instance has ended.
    pub machine: Option<Machine>,
    pub children: Children,
    /// What has happened since the last commit.
    pub commit: Commit,
    pub events: Vec<EventKind>,
    /// Only if its trace is recorded.
    pub recorder: Option<Box<Recorder>>,
    /// How many of those events it has followed.
    pub traced_events: usize,
    cause: Option<Cause>,
}

impl Supervisor {
    /// With `to_terminate`, a snapshot that can't be read is no obstacle.
    pub fn wake(
        stored: Stored,
        to_terminate: bool,
        services: Arc<Services>,
        address: WeakAddr<InstanceActor>,
    ) -> Result<Self, Error> {
        let Stored { record, version, mut pages, unsettled_children } = stored;
        let recorder = record.trace.as_ref().and_then(|_| {
            let trace_pages: Vec<_> = pages.extract_if(.., |page| is_trace_page(page)).collect();
            let plan = version.plan(&record.activity).ok()?;
            let title = plan.label.as_deref().map_or(plan.name.clone(), Into::into);
            Recorder::new(&record, title, &trace_pages, services.setup.tracer.as_ref())
                .map(Box::new)
        });
        let mut events = Vec::new();
        let board = TurnContext::new(
            record.dry_run.as_ref().map(|dry_run| dry_run.dice),
            services.setup.records_events || recorder.is_some(),
        );
        let crew = Crew::new(version.clone(), version.place(&record.activity)?, board, address);
        let machine = match (record.ended, pages.is_empty()) {
            (Some(_), _) => None,
            (None, false) => match Machine::restore(crew.clone(), &record, &pages) {
                Err(_) if to_terminate => Some(Machine::new(crew, &record)),
                restored => Some(restored?),
            },
            (None, true) => {
                let parent = record
                    .caller
                    .as_ref()
                    .filter(|caller| caller.awaits)
                    .map(|caller| caller.instance.clone());
                events.push(EventKind::started(parent, record.inputs.clone()));
                Some(Machine::new(crew, &record))
            }
        };
        let mut children = Children::default();
        for child in unsettled_children {
            if let Some(caller) = child
                .caller
                .as_ref()
                .filter(|caller| caller.awaits && !(caller.detached && record.ended.is_some()))
            {
                children.add(caller.execution, child.id.clone(), caller.detached);
                children.set_hold(caller.execution, child.outcome().cloned());
            }
        }
        // A fault that its call catches holds nothing up: the child's word of it is on its way.
        children.retain_holds(|call, hold| {
            machine.as_ref().is_some_and(|machine| {
                machine.awaits(call)
                    && !hold.error.as_ref().is_some_and(|fault| machine.catches(call, fault))
            })
        });
        Ok(Self {
            record,
            version,
            services,
            machine,
            children,
            commit: Commit::default(),
            events,
            recorder,
            traced_events: 0,
            cause: None,
        })
    }

    pub fn read(&mut self, post: Post) {
        if let Post::Child(execution, outcome) = post {
            return self.hear_from_child(execution, outcome.map(|outcome| *outcome));
        }
        let Some(machine) = &mut self.machine else { return };
        match post {
            Post::Continue => machine.continuing = false,
            Post::Completion(execution, verdict) => self.accept(execution, verdict),
            Post::Signal(signal) => self.hear_signal(*signal),
            Post::Terminate(cause) => {
                machine.activity.terminate();
                self.cause = Some(cause);
            }
            Post::Retry => {
                machine.retry();
                // Whoever is still held after the retry says so again.
                self.children.clear_holds();
                self.tell_children(&post);
                self.note_status();
                self.report(Report::Nothing);
            }
            Post::Pause | Post::Resume => {
                let paused = matches!(post, Post::Pause);
                if machine.activity.set_paused(paused) {
                    self.commit.paused = Some(paused);
                }
                self.tell_children(&post);
                self.note_status();
            }
            Post::Child(..) => {}
        }
    }

    /// A request that is refused changes nothing.
    pub fn answer(&mut self, request: Request) -> Result<Answer, Error> {
        match request {
            Request::Complete(execution, outputs) => {
                self.complete(execution, outputs).map(Answer::Effect)
            }
            Request::Command(post) => {
                self.read(post);
                Ok(Answer::Effect(true))
            }
            Request::Signal(signal) => self.take_signal(signal),
            Request::Migrate { migration, version: Some(version) } => {
                self.migrate(&migration, version).map(Answer::Migration)
            }
            Request::Snapshot => {
                let snapshot = self.machine.as_ref().map(Machine::snapshot);
                Ok(Answer::Snapshot(snapshot.map(|it| (self.version.id.clone(), it).into())))
            }
            Request::Start { .. } | Request::Flush | Request::Migrate { .. } => {
                Ok(Answer::Effect(false))
            }
        }
    }

    /// Whether the result counts.
    fn complete(&mut self, execution: ExecutionId, outputs: Values) -> Result<bool, Error> {
        let Some(machine) = self.machine.as_mut().filter(|machine| machine.awaits(execution))
        else {
            return Ok(false);
        };
        let task = machine.action(execution).and_then(Action::task);
        let Some(task) = task.filter(|task| task.is_awaited()) else { return Ok(false) };
        // In a dry run, nulls stand in for results.
        if self.record.dry_run.is_none() || !outputs.is_empty() {
            task.check_outputs(&outputs).map_err(Error::BadOutput)?;
        }
        machine.activity.receive(execution, Completion::Done(outputs));
        self.commit.done_tasks.push(execution);
        Ok(true)
    }

    pub fn break_down(&mut self, message: String) {
        if let Some(machine) = &mut self.machine {
            machine.activity.break_down(Fault::new("panic", message, &self.record.activity, None));
        }
    }

    /// Whether the turn is over. If it isn't, the crew has letters to handle.
    pub fn advance(&mut self) -> bool {
        if let Some(panic) = self.machine.as_ref().and_then(|machine| machine.crew.panic.take()) {
            self.break_down(format!("an actor panicked: {panic}"));
        }
        let Some(machine) = &mut self.machine else { return true };
        if machine.advance(self.record.dry_run.as_ref()) == Progress::Working {
            machine.crew.post_letters();
            return false;
        }
        machine.crew.end_turn();
        let (effects, abandoned) = machine.crew.board.borrow_mut().take_effects();
        self.events.extend(machine.crew.board.borrow_mut().take_events());
        self.note_status();
        self.trace_events();
        self.release(effects);
        self.cancel(abandoned);
        if self.record.ended.is_some() {
            self.commit.ended = true;
            self.remember_delivered_signals();
            let was_paused =
                self.machine.take().is_some_and(|machine| machine.activity.is_paused());
            // Nobody could resume them through their caller any more.
            let freed = self.children.let_detached_go().into_iter().filter(|_| was_paused);
            self.commit.posts.extend(freed.map(|child| (child, Post::Resume, None)));
        }
        true
    }

    /// Closes the turns so far into a commit.
    pub fn take_commit(&mut self) -> Result<Commit, Error> {
        self.report(self.standing());
        if let Some(machine) = &mut self.machine {
            if machine.activity.has_work() && !std::mem::replace(&mut machine.continuing, true) {
                self.commit.posts.push((self.record.id.clone(), Post::Continue, None));
            }
            if self.services.setup.is_durable() {
                self.commit.pages = machine.save()?;
            }
        }
        self.trace_commit()?;
        let events = self.services.desk().digest(std::mem::take(&mut self.events))?;
        Ok(Commit { record: Some(self.record.clone()), events, ..std::mem::take(&mut self.commit) })
    }

    /// Envelopes come at least once, so one for an execution that has its verdict is dropped.
    pub(super) fn accept(&mut self, execution: ExecutionId, verdict: Completion) {
        if let Some(machine) = self.machine.as_mut().filter(|machine| machine.awaits(execution)) {
            machine.activity.receive(execution, verdict);
        }
    }

    fn hear_from_child(&mut self, execution: ExecutionId, outcome: Option<Outcome>) {
        let verdict = match outcome {
            Some(Outcome { status: Status::Completed, outputs, .. }) => Completion::Done(outputs),
            Some(Outcome { status: Status::Terminated, .. }) => Completion::Terminated,
            hold => return self.note_hold(execution, hold),
        };
        self.children.remove(execution);
        self.accept(execution, verdict);
    }

    fn note_hold(&mut self, execution: ExecutionId, hold: Option<Outcome>) {
        let is_awaited = self.machine.as_ref().is_some_and(|machine| machine.awaits(execution));
        let fault = hold.as_ref().and_then(|outcome| outcome.error.clone());
        self.children.set_hold(execution, hold.filter(|_| is_awaited));
        if let Some(fault) = fault {
            self.hear_of_fault(execution, fault);
        }
    }

    /// A call with an `error` edge takes its child's fault, and ends that child. Without one, the
    /// child waits for a retry, and so do the other elements of its list.
    pub(super) fn hear_of_fault(&mut self, execution: ExecutionId, fault: Fault) {
        let Some(machine) = &self.machine else { return };
        if machine.catches(execution, &fault) {
            self.end_child(execution);
            self.accept(execution, Completion::Failed(fault.into()));
        } else if machine.action(execution).is_some_and(|action| action.each.is_some()) {
            self.accept(execution, Completion::Held);
        }
    }

    /// Whether a call above this instance has an `error` edge.
    pub(super) fn is_under_handler(&self) -> bool {
        self.record.caller.as_ref().is_some_and(|caller| caller.catches)
    }

    pub(super) fn note_status(&mut self) {
        let Some(machine) = &self.machine else { return };
        let status = machine.activity.status();
        if status == self.record.status()
            && machine.activity.fault() == self.record.own.error.as_ref()
        {
            return;
        }
        let (own, now) = (machine.outcome(), self.services.desk().clock.now());
        let cause = self.cause.filter(|_| status == Status::Terminated);
        let caught = self.is_under_handler() && own.error.as_ref().is_some_and(is_catchable);
        self.events.push(EventKind::status_changed(status, own.error.clone(), cause, caught));
        self.report(Report::Nothing);
        let record = self.record_mut();
        (record.own, record.cause, record.ended) = (own, cause, status.has_ended().then_some(now));
    }

    fn standing(&self) -> Report {
        let held_children = self.children.held_count() as u64;
        // A fault that will be caught climbs at once, whatever else runs here.
        let passes_fault_on = self.is_under_handler() && self.children.faults().next().is_some();
        match (&self.machine, self.record.status()) {
            (None, _) if self.children.is_empty() => Report::Own,
            (Some(_), Status::Stuck | Status::Failed) => Report::Own,
            (Some(Machine { activity, crew, .. }), Status::Running)
                if passes_fault_on
                    || (held_children > 0
                        && held_children == crew.board.borrow().running()
                        && !activity.has_work()) =>
            {
                Report::Blocked(
                    self.children
                        .blocked_outcome(activity.outputs(crew.plan()), || crew.resting_tokens()),
                )
            }
            _ => Report::Nothing,
        }
    }

    fn report(&mut self, report: Report) {
        if self.record.report == report {
            return;
        }
        self.record_mut().report = report;
        if let Some(caller) = self.record.caller.as_ref().filter(|caller| caller.awaits) {
            let news = Post::Child(caller.execution, self.record.outcome().cloned().map(Box::new));
            self.commit.posts.push((caller.instance.clone(), news, None));
        }
    }

    fn tell_children(&mut self, post: &Post) {
        self.commit
            .posts
            .extend(self.children.ids().map(|child| (child.clone(), post.clone(), None)));
    }

    pub(super) fn record_mut(&mut self) -> &mut InstanceRecord {
        self.commit.record_changed = true;
        Arc::make_mut(&mut self.record)
    }
}
