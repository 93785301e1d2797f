//! The actor of one activity instance. It leads its crew through turns, and supervises its children.
//!
//! A terminate goes down the call tree as mail, and each instance reports its end once its children
//! have reported theirs. So the cascade needs no recursion, and nothing runs when the root reports.

mod effects;

use std::{
    panic::{AssertUnwindSafe, catch_unwind},
    rc::Rc,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
};

use actix::{Actor, ActorContext, AsyncContext, Context, Handler, Message};
use advm_protocol::{Event, EventKind, Fault, InstanceId, Outcome, Status, Values};
use rustc_hash::FxHashMap;
use tokio::sync::{oneshot, watch};

use self::effects::Pending;
use super::{Services, children::Children, clock::Busy, crew::Crew, panic_message};
use crate::{
    plan::Program,
    vm::{Activity, Board, Dice, ExecutionId, Progress, Verdict},
};

/// How many actions a dry run may start, in its whole call tree.
const DRY_RUN_STEPS: u64 = 10_000;

/// All that a new instance needs.
pub(crate) struct Birth {
    pub program: Program,
    pub activity: usize,
    inputs: Values,
    caller: Option<(InstanceId, ExecutionId)>,
    depth: usize,
    dry_run: Option<DryRun>,
}

#[derive(Clone)]
struct DryRun {
    dice: Dice,
    steps_left: Arc<AtomicU64>,
}

pub(crate) enum Mail {
    Start,
    /// From a task or timer.
    Verdict(ExecutionId, Verdict),
    /// A child has ended or can't go on, or (`None`) it goes on again.
    Child(ExecutionId, Option<Outcome>),
    Terminate,
    Retry,
    Describe(oneshot::Sender<Description>),
}

pub(crate) struct Description {
    pub status: Status,
    pub children: Vec<InstanceId>,
    pub blocked_by: Vec<InstanceId>,
}

pub(super) struct Envelope(pub Mail, pub Busy);

/// From the crew: no letter is under way.
pub(super) struct Quiet;

pub(super) struct InstanceActor {
    id: InstanceId,
    birth: Birth,
    services: Arc<Services>,
    activity: Activity,
    crew: Rc<Crew>,
    children: Children,
    pending: FxHashMap<ExecutionId, Pending>,
    outcome: watch::Sender<Option<Outcome>>,
    announced_status: Status,
    busy: Option<Busy>,
}

impl Birth {
    pub fn root(
        program: Program,
        activity: usize,
        inputs: Values,
        dry_run_seed: Option<u64>,
    ) -> Self {
        let dry_run = dry_run_seed.map(|seed| DryRun {
            dice: Dice::new(seed),
            steps_left: Arc::new(DRY_RUN_STEPS.into()),
        });
        Self { program, activity, inputs, caller: None, depth: 0, dry_run }
    }

    pub fn parent(&self) -> Option<&InstanceId> {
        self.caller.as_ref().map(|(parent, _)| parent)
    }
}

impl InstanceActor {
    pub fn new(
        id: InstanceId,
        birth: Birth,
        services: Arc<Services>,
        outcome: watch::Sender<Option<Outcome>>,
        context: &mut Context<Self>,
    ) -> Self {
        let board = Board::new(
            birth.dry_run.as_ref().map(|dry_run| dry_run.dice),
            services.observer.is_some(),
        );
        let crew =
            Crew::new(birth.program.clone(), birth.activity, board, context.address().downgrade());
        Self {
            activity: Activity::new(crew.plan(), birth.inputs.clone()),
            id,
            birth,
            services,
            crew,
            children: Children::default(),
            pending: FxHashMap::default(),
            outcome,
            announced_status: Status::Running,
            busy: None,
        }
    }

    fn read(&mut self, mail: Mail) {
        match mail {
            Mail::Start => {
                let inputs = std::mem::take(&mut self.birth.inputs);
                self.publish(EventKind::started(self.birth.parent().cloned(), inputs));
            }
            Mail::Verdict(execution, verdict) => {
                self.pending.remove(&execution);
                self.activity.receive(execution, verdict);
            }
            Mail::Child(execution, outcome) => self.hear_from_child(execution, outcome),
            Mail::Terminate => self.activity.terminate(),
            Mail::Retry if self.activity.has_ended() => {}
            Mail::Retry => {
                self.activity.retry();
                self.announce_status();
                // Whoever is still held after the retry says so again.
                self.children.clear_holds();
                self.children.ids().for_each(|child| self.services.send(child, Mail::Retry));
                self.report(None);
            }
            Mail::Describe(reply) => {
                let (children, blocked_by) = (
                    self.children.ids().cloned().collect(),
                    self.children.held_ids().cloned().collect(),
                );
                _ = reply.send(Description {
                    status: self.activity.status(),
                    children,
                    blocked_by,
                });
            }
        }
    }

    fn hear_from_child(&mut self, execution: ExecutionId, outcome: Option<Outcome>) {
        let verdict = match outcome {
            Some(Outcome { status: Status::Completed, outputs, .. }) => Verdict::Done(outputs),
            Some(Outcome { status: Status::Terminated, .. }) => Verdict::Terminated,
            hold => return self.children.set_hold(execution, hold),
        };
        if self.children.remove(execution) {
            self.activity.receive(execution, verdict);
            if self.activity.status() == Status::Running {
                self.report(None);
            }
        }
    }

    /// Goes on until the crew has letters to handle, or there is nothing left to do.
    fn work(&mut self, context: &mut Context<Self>) {
        while self.crew.is_quiet() {
            if let Some(panic) = self.crew.panic.take() {
                self.break_down(format!("an actor panicked: {panic}"));
            }
            match self.advance() {
                Progress::Working => self.crew.post_letters(),
                Progress::TurnOver => self.commit(),
                Progress::Idle => return self.rest(context),
            }
        }
    }

    fn advance(&mut self) -> Progress {
        let allowance = self.birth.dry_run.as_ref().map(|dry_run| &dry_run.steps_left);
        let mut steps_left = allowance.map_or(u64::MAX, |steps| steps.load(Relaxed));
        let progress = self.activity.advance(
            self.crew.plan(),
            &mut self.crew.board.borrow_mut(),
            &mut steps_left,
        );
        // A dry run has one arbiter, so no other instance has spent steps meanwhile.
        allowance.inspect(|steps| steps.store(steps_left, Relaxed));
        progress
    }

    /// A turn's events are published before its effects are released.
    fn commit(&mut self) {
        let events = self.crew.board.borrow_mut().take_events();
        events.for_each(|event| self.publish(event));
        self.announce_status();
        let effects = self.crew.board.borrow_mut().take_effects();
        self.release(effects);
        if self.activity.has_ended() {
            self.crew.dismiss();
            self.pending.clear();
            self.children.let_detached_go();
            self.children.ids().for_each(|child| self.services.send(child, Mail::Terminate));
        }
    }

    fn rest(&mut self, context: &mut Context<Self>) {
        if !self.activity.has_ended() {
            self.report(self.hold());
        } else if self.children.is_empty() {
            self.services.forget(&self.id);
            self.report(Some(self.own_outcome()));
            context.stop();
        }
        self.busy = None;
    }

    /// The outcome so far, if the instance can't go on by itself.
    fn hold(&self) -> Option<Outcome> {
        let held_children = self.children.held_count() as u64;
        match self.activity.status() {
            Status::Running
                if held_children > 0 && held_children == self.crew.board.borrow().running() =>
            {
                let outputs = self.activity.outputs(self.crew.plan());
                Some(self.children.blocked_outcome(outputs, || self.crew.resting_tokens()))
            }
            Status::Running => None,
            _ => Some(self.own_outcome()),
        }
    }

    fn own_outcome(&self) -> Outcome {
        let plan = self.crew.plan();
        let mut outcome = Outcome::new(self.activity.status(), self.activity.outputs(plan));
        outcome.error = self.activity.fault().cloned();
        if outcome.status == Status::Stuck {
            outcome.stuck = self.crew.resting_tokens();
            if outcome.stuck.is_empty() {
                outcome.stuck = self.activity.unfilled_outputs(plan);
            }
        }
        outcome
    }

    /// Tells the caller first, so that whoever waits for this instance then finds the caller told.
    fn report(&self, outcome: Option<Outcome>) {
        if *self.outcome.borrow() == outcome {
            return;
        }
        if let Some((parent, execution)) = &self.birth.caller {
            self.services.send(parent, Mail::Child(*execution, outcome.clone()));
        }
        self.outcome.send_replace(outcome);
    }

    fn announce_status(&mut self) {
        let status = self.activity.status();
        if std::mem::replace(&mut self.announced_status, status) != status {
            self.publish(EventKind::status_changed(status, self.activity.fault().cloned()));
        }
    }

    fn publish(&mut self, kind: EventKind) {
        if self.services.observer.is_some() {
            let event =
                Event::new(self.id.clone(), self.crew.plan().name.clone(), self.birth.depth, kind);
            if let Err(panic) = self.services.publish(event) {
                self.break_down(panic);
            }
        }
    }

    fn break_down(&mut self, message: String) {
        self.activity.break_down(Fault::new("panic", message, &self.crew.plan().name, None));
    }

    /// After a panic, one more try is enough to fail the instance, or to end it.
    fn guarded(&mut self, mut mail: Option<Mail>, context: &mut Context<Self>) {
        for _ in 0..2 {
            let worked = catch_unwind(AssertUnwindSafe(|| {
                if let Some(mail) = mail.take() {
                    self.read(mail);
                }
                self.work(context);
            }));
            let Err(panic) = worked else { return };
            self.break_down(format!("the instance's actor panicked: {}", panic_message(&*panic)));
        }
        self.busy = None;
    }
}

impl Actor for InstanceActor {
    type Context = Context<Self>;
}

impl Message for Envelope {
    type Result = ();
}

impl Message for Quiet {
    type Result = ();
}

impl Handler<Envelope> for InstanceActor {
    type Result = ();

    fn handle(&mut self, Envelope(mail, busy): Envelope, context: &mut Context<Self>) {
        self.busy = Some(busy);
        self.guarded(Some(mail), context);
    }
}

impl Handler<Quiet> for InstanceActor {
    type Result = ();

    fn handle(&mut self, _: Quiet, context: &mut Context<Self>) {
        self.guarded(None, context);
    }
}
