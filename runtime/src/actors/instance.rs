//! The actor of one activity instance. It wakes from its rows, takes a turn for each item of its
//! mailbox, and gives its partition a commit when the mailbox is empty.
//!
//! It doesn't wait for that commit to be stored. Answers and all other effects wait in the partition,
//! and if the commit fails, the partition drops this actor with all that it knows.

use std::{
    collections::VecDeque,
    mem,
    panic::{AssertUnwindSafe, catch_unwind},
    rc::Rc,
    sync::Arc,
    time::Duration,
};

use actix::{
    Actor, ActorContext, ActorFutureExt, AsyncContext, Context, Handler, Message, WrapFuture,
};
use advm_model::expr::work_done;
use advm_protocol::InstanceId;
use advm_store::{batch::Postponement, records::message::Due};

use crate::{
    actors::{
        costly::{CostlyThreads, ReservedThread, TurnDone},
        elements::{Quiescent, TurnSite},
        host::{Commit, Host, MailboxItem, Stored},
        input::{handle_message, handle_request},
        signals::{confirmation, hear_overflow},
        state::AwakeInstance,
        turn::{finish_turn, take_commit},
        wake::wake,
    },
    error::Error,
    panic::panic_message,
    request::{Answer, BatchWork, Reply, Request},
};

const MAX_TURNS_PER_COMMIT: usize = 96;
/// More requests than this for one instance are refused. Results and terminates never are: there are
/// only as many as the instance has tasks, or as its callers wait for.
const MAX_WAITING_REQUESTS: usize = 4096;

pub(crate) struct InstanceActor {
    id: InstanceId,
    host: Rc<dyn Host>,
    /// `None` in a dry run, which keeps to one thread.
    costly_threads: Option<Arc<CostlyThreads>>,
    mailbox: VecDeque<MailboxItem>,
    received: u64,
    /// Its part of the mailbox depth in the metrics.
    counted_items: usize,
    load_state: LoadState,
    phase: Phase,
    turns_since_commit: usize,
    /// Whether the partition wants it to leave memory.
    should_sleep: bool,
    /// Whether its last commit left its snapshot out.
    has_unsaved_turns: bool,
}

enum LoadState {
    Asleep,
    /// The commit consumes the messages, and answers the requests.
    NoSuchInstance(Box<Commit>),
    Awake(Box<AwakeInstance>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    BetweenTurns,
    InTurn,
    /// Its next turn is costly. Until it has a thread, a terminate can still overtake that turn.
    WaitingForThread,
    InTurnElsewhere,
    EndOfTurn,
    /// The partition's transaction has no room for its commit.
    WaitingToCommit,
}

/// What the partition tells an instance's actor.
pub(crate) enum FromPartition {
    Item(MailboxItem),
    RoomToCommit,
    Sleep,
    /// The epoch has ended.
    Stop,
}

impl InstanceActor {
    pub fn new(
        id: InstanceId,
        host: Rc<dyn Host>,
        costly_threads: Option<Arc<CostlyThreads>>,
    ) -> Self {
        Self {
            id,
            host,
            costly_threads,
            mailbox: VecDeque::new(),
            received: 0,
            counted_items: 0,
            load_state: LoadState::Asleep,
            phase: Phase::BetweenTurns,
            turns_since_commit: 0,
            should_sleep: false,
            has_unsaved_turns: false,
        }
    }

    fn enqueue(&mut self, item: MailboxItem) {
        self.received += 1;
        self.should_sleep = false;
        match item {
            // A terminate outranks all else, but not the start that it is meant for.
            _ if item.is_terminate() => {
                let first = self.mailbox.front();
                let is_starting =
                    matches!(first, Some(MailboxItem::Request(Request::Start { .. }, _)));
                self.mailbox.insert(usize::from(is_starting), item);
                if self.phase == Phase::WaitingForThread {
                    self.phase = Phase::BetweenTurns;
                }
            }
            MailboxItem::Request(request, reply)
                if self.mailbox.len() >= MAX_WAITING_REQUESTS
                    && !matches!(request, Request::Complete(..)) =>
            {
                let cause = format!("too many requests wait for the instance `{}`", self.id);
                reply.send(Err(Error::Overloaded(cause)));
            }
            _ => self.mailbox.push_back(item),
        }
    }

    /// After a panic, one more try is enough to fail the instance, or to end it. If that panics too,
    /// the instance is set aside as it was last stored.
    fn work_safely(&mut self, context: &mut Context<Self>) {
        for may_try_again in [true, false] {
            let Err(panic) = catch_unwind(AssertUnwindSafe(|| self.work(context))) else { break };
            let message = format!("the instance's actor panicked: {}", panic_message(&*panic));
            self.phase = Phase::InTurn;
            match &mut self.load_state {
                LoadState::Awake(instance) if may_try_again => {
                    if let Some(interpreter) = &mut instance.interpreter {
                        interpreter.break_down(message);
                    }
                }
                _ => self.give_up(message, context),
            }
        }
        let change = self.mailbox.len() as i64 - self.counted_items as i64;
        if change != 0 {
            self.counted_items = self.mailbox.len();
            self.host.settings().metrics.mailbox_depth.inc_by(change);
        }
    }

    fn give_up(&mut self, cause: String, context: &mut Context<Self>) {
        let mut stored = self.host.stored(&self.id);
        let mut handled_messages = Vec::new();
        let mut unconsumed = Vec::new();
        if let LoadState::Awake(instance) = mem::replace(&mut self.load_state, LoadState::Asleep) {
            stored.children = instance.children;
            handled_messages = instance.commit.handled_messages;
            unconsumed = instance.commit.consumed_messages;
            unconsumed.extend(instance.commit.postponed_messages.iter().map(|it| it.number));
            for (reply, _) in instance.commit.answers {
                reply.send(Err(Error::Damaged(cause.clone())));
            }
        }
        self.wake(Stored { damage: Some(cause), ..stored }, context);
        let id = self.id.clone();
        let postpone =
            |number| Postponement { number, to: id.clone(), due: Due::WhenReadable, topic: None };
        let commit = self.pending_commit();
        commit.handled_messages = handled_messages;
        commit.postponed_messages.extend(unconsumed.into_iter().map(postpone));
        self.turns_since_commit = 1;
        context.notify(Quiescent);
    }

    /// Goes on until it has to wait for its elements, its partition, or the next item.
    fn work(&mut self, context: &mut Context<Self>) {
        loop {
            match self.phase {
                Phase::WaitingForThread | Phase::InTurnElsewhere | Phase::WaitingToCommit => return,
                Phase::InTurn => {
                    if let LoadState::Awake(instance) = &mut self.load_state
                        && let Some(interpreter) = &mut instance.interpreter
                        && !interpreter.advance(instance.record.dry_run.as_ref())
                    {
                        return;
                    }
                    self.phase = Phase::EndOfTurn;
                }
                Phase::EndOfTurn => {
                    if let LoadState::Awake(instance) = &mut self.load_state {
                        finish_turn(instance);
                    }
                    self.phase = Phase::BetweenTurns;
                }
                Phase::BetweenTurns => {
                    if self.take_input(context) {
                        self.begin_turn(context);
                    } else if self.needs_commit() {
                        self.commit();
                    } else {
                        return self.rest(context);
                    }
                }
            }
        }
    }

    /// Returns whether there is a turn to take before the next commit.
    fn take_input(&mut self, context: &mut Context<Self>) -> bool {
        let awake = self.awake();
        let activity = awake.and_then(|it| it.interpreter.as_ref()).map(|it| &it.activity);
        let has_work = activity.is_some_and(|activity| activity.has_work());
        if self.turns_since_commit > 0
            && !self.mailbox.front().is_some_and(MailboxItem::is_terminate)
        {
            let must_commit = self.turns_since_commit >= MAX_TURNS_PER_COMMIT
                || (self.mailbox.is_empty() && !has_work)
                || activity.is_some_and(|activity| activity.has_yielded())
                || self.sleeps_after_every_turn()
                || awake.is_some_and(|instance| instance.commit.is_large());
            if must_commit {
                return false;
            }
        }
        let Some(item) = self.mailbox.pop_front() else { return self.turns_since_commit > 0 };
        if matches!(self.load_state, LoadState::Asleep) {
            self.wake(self.host.stored(&self.id), context);
        }
        self.handle_item(item, context);
        true
    }

    fn handle_item(&mut self, item: MailboxItem, context: &mut Context<Self>) {
        let instance = match &mut self.load_state {
            LoadState::Awake(instance) => instance,
            _ => return self.handle_without_instance(item, context),
        };
        match item {
            MailboxItem::Message(message) => handle_message(instance, message),
            // Dropping the reply gives the result back to its sender.
            MailboxItem::Request(_, reply)
                if reply.batch_work().is_some_and(BatchWork::is_too_much) => {}
            MailboxItem::Request(request, reply) => {
                let work_before = work_done();
                let handled = handle_request(instance, request);
                if let Some(batch) = reply.batch_work() {
                    batch.add(work_done() - work_before);
                }
                match handled {
                    Ok(answer) => instance.commit.answers.push((reply, answer)),
                    // The refusal follows the commit that sets the instance aside.
                    Err(error @ Error::Damaged(_)) => instance.commit.refusals.push((reply, error)),
                    Err(error) => reply.send(Err(error)),
                }
            }
            MailboxItem::Overflow(name, messages) => hear_overflow(instance, &name, &messages),
            MailboxItem::Breakdown(message) => {
                if let Some(interpreter) = &mut instance.interpreter {
                    interpreter.break_down(message);
                }
            }
            MailboxItem::Wake => {}
        }
    }

    fn handle_without_instance(&mut self, item: MailboxItem, context: &mut Context<Self>) {
        match item {
            MailboxItem::Request(Request::Start { record, version: Some(version), .. }, reply) => {
                self.start(
                    Stored {
                        record: Some(record.into()),
                        version: Some(version),
                        ..Stored::default()
                    },
                    reply,
                    context,
                );
            }
            MailboxItem::Request(_, reply) => {
                self.pending_commit().answers.push((reply, Answer::Effect(false)));
            }
            MailboxItem::Message(message) => {
                let commit = self.pending_commit();
                commit.handled_messages.push(message.due);
                commit.consumed_messages.push(message.number);
                commit.messages.extend(message.payload.ok().as_ref().and_then(confirmation));
            }
            MailboxItem::Overflow(..) | MailboxItem::Breakdown(_) | MailboxItem::Wake => {}
        }
    }

    fn start(&mut self, stored: Stored, reply: Reply, context: &mut Context<Self>) {
        let earlier = mem::take(self.pending_commit());
        let version = stored.version.clone();
        self.wake(stored, context);
        if let LoadState::Awake(instance) = &mut self.load_state {
            instance.record_has_changed = true;
            let events = mem::take(&mut instance.commit.events);
            instance.commit = Commit { events, version, ..earlier };
            instance.commit.answers.push((reply, Answer::Effect(true)));
        }
    }

    fn wake(&mut self, stored: Stored, context: &mut Context<Self>) {
        self.load_state = match wake(self.host.clone(), stored, self.site(context)) {
            Some(instance) => LoadState::Awake(instance.into()),
            None => LoadState::NoSuchInstance(Box::default()),
        };
    }

    fn site(&self, context: &Context<Self>) -> TurnSite {
        TurnSite { leader: context.address().recipient(), spare_actors: self.host.spare_actors() }
    }

    fn begin_turn(&mut self, context: &mut Context<Self>) {
        self.turns_since_commit += 1;
        self.phase = Phase::InTurn;
        let is_costly = self.awake().is_some_and(|instance| {
            let interpreter = instance.interpreter.as_ref().filter(|_| instance.cause.is_none());
            interpreter.is_some_and(|it| it.is_costly() && it.activity.has_work())
        });
        if let Some(threads) = self.costly_threads.as_ref().filter(|_| is_costly) {
            self.phase = Phase::WaitingForThread;
            let reservation = threads.clone().reserve().into_actor(self);
            context
                .spawn(reservation.map(|thread, actor, context| actor.use_thread(thread, context)));
        }
    }

    fn use_thread(&mut self, thread: Option<ReservedThread>, context: &mut Context<Self>) {
        if self.phase != Phase::WaitingForThread {
            return;
        }
        if let Some(thread) = thread
            && let LoadState::Awake(instance) = &mut self.load_state
            && let Some(interpreter) = instance.interpreter.take()
        {
            self.phase = Phase::InTurnElsewhere;
            return thread.run_turn(interpreter.into_resting(), context.address().recipient());
        }
        self.phase = Phase::InTurn;
        self.work_safely(context);
    }

    fn needs_commit(&self) -> bool {
        self.turns_since_commit > 0 || (self.should_sleep && self.has_unsaved_turns)
    }

    fn commit(&mut self) {
        let rows = self.awake().map_or(0, |instance| instance.commit.rows());
        if !self.host.may_commit(&self.id, rows) {
            self.phase = Phase::WaitingToCommit;
            return;
        }
        // A store that isn't durable needs a snapshot only of an instance that leaves memory.
        let with_snapshot = self.host.settings().is_durable || self.should_sleep;
        let commit = match &mut self.load_state {
            LoadState::Awake(instance) => {
                take_commit(instance, with_snapshot).expect("a snapshot can always be encoded")
            }
            _ => mem::take(self.pending_commit()),
        };
        self.turns_since_commit = 0;
        self.has_unsaved_turns = !with_snapshot;
        self.host.commit(&self.id, commit);
        if self.sleeps_after_every_turn() {
            self.fall_asleep();
        }
    }

    fn rest(&mut self, context: &mut Context<Self>) {
        let has_future =
            self.awake().is_some_and(|it| it.record.settled().is_none() && it.damage.is_none());
        let may_stop = self.should_sleep || !has_future;
        if self.host.rest(&self.id, self.received, may_stop) {
            self.fall_asleep();
            context.stop();
        }
    }

    fn fall_asleep(&mut self) {
        if let LoadState::Awake(instance) = mem::replace(&mut self.load_state, LoadState::Asleep) {
            self.host.keep_children(&self.id, instance.children);
        }
    }

    fn awake(&self) -> Option<&AwakeInstance> {
        match &self.load_state {
            LoadState::Awake(instance) => Some(instance),
            _ => None,
        }
    }

    fn pending_commit(&mut self) -> &mut Commit {
        if matches!(self.load_state, LoadState::Asleep) {
            self.load_state = LoadState::NoSuchInstance(Box::default());
        }
        match &mut self.load_state {
            LoadState::Awake(instance) => &mut instance.commit,
            LoadState::NoSuchInstance(commit) => commit,
            LoadState::Asleep => unreachable!("it was replaced just above"),
        }
    }

    /// Its snapshot doesn't hold which signals it has asked for, so it stays awake for those.
    fn sleeps_after_every_turn(&self) -> bool {
        self.host.settings().idle_after == Some(Duration::ZERO)
            && self.awake().is_none_or(|instance| instance.overflow_read.is_none())
    }
}

impl Drop for InstanceActor {
    fn drop(&mut self) {
        if self.counted_items > 0 {
            self.host.settings().metrics.mailbox_depth.dec_by(self.counted_items as i64);
        }
    }
}

impl Actor for InstanceActor {
    type Context = Context<Self>;
}

impl Message for FromPartition {
    type Result = ();
}

impl Handler<FromPartition> for InstanceActor {
    type Result = ();

    fn handle(&mut self, message: FromPartition, context: &mut Context<Self>) {
        match message {
            FromPartition::Item(item) => self.enqueue(item),
            FromPartition::RoomToCommit if self.phase == Phase::WaitingToCommit => {
                self.phase = Phase::BetweenTurns;
            }
            FromPartition::RoomToCommit => {}
            FromPartition::Sleep => self.should_sleep = true,
            FromPartition::Stop => return context.stop(),
        }
        self.work_safely(context);
    }
}

impl Handler<Quiescent> for InstanceActor {
    type Result = ();

    fn handle(&mut self, _: Quiescent, context: &mut Context<Self>) {
        self.work_safely(context);
    }
}

impl Handler<TurnDone> for InstanceActor {
    type Result = ();

    fn handle(&mut self, TurnDone(resting, thread): TurnDone, context: &mut Context<Self>) {
        drop(thread);
        let site = self.site(context);
        if let LoadState::Awake(instance) = &mut self.load_state {
            instance.interpreter = Some(resting.start_here(site));
        }
        self.phase = Phase::EndOfTurn;
        self.work_safely(context);
    }
}
