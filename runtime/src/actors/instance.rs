//! The actor of one activity instance: it wakes from the store, takes a turn for each piece of mail,
//! commits, answers, and goes back to sleep.
//!
//! It has one commit under way at most. Mail that comes meanwhile shares the next one. If a commit
//! fails, what the instance knows is ahead of the store, so it forgets all and wakes again.

use std::{
    collections::VecDeque,
    mem,
    panic::{AssertUnwindSafe, catch_unwind},
    sync::Arc,
    time::{Duration, Instant},
};

use actix::{Actor, ActorContext, AsyncContext, Context, Handler, Message};
use advm_protocol::InstanceId;

use super::{
    PAUSE_AFTER_STORE_FAILURE, Request, Services,
    errand::Answer,
    mail::{Mail, Reply},
    panic_message,
    supervisor::Supervisor,
};
use crate::{
    Error,
    desk::{Access, Busy, Commit, Session, Stored},
    store::{Envelope, Tenure},
};

const MAX_TURNS_PER_COMMIT: usize = 256;
/// For each unit of its weight, so that a busy instance spends little of its time on waking.
const GRACE_IN_A_CROWD: Duration = Duration::from_millis(10);

pub(super) struct InstanceActor {
    id: InstanceId,
    services: Arc<Services>,
    mail: VecDeque<Mail>,
    received: u64,
    /// Its part of the mailbox depth in the metrics.
    counted_mail: usize,
    knowledge: Knowledge,
    /// In which `knowledge` was read. It is of no use once the shard has been elsewhere.
    tenure: Option<Tenure>,
    phase: Phase,
    /// Since the last commit.
    turns: usize,
    envelopes: Vec<(Envelope, Tenure)>,
    answers: Vec<(Reply, Answer)>,
    busy: Option<Busy>,
    idle_since: Option<Instant>,
    sleep_is_scheduled: bool,
}

enum Knowledge {
    Unread,
    NoSuchInstance,
    Awake(Box<Supervisor>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    BetweenTurns,
    InTurn,
    AtDesk,
    /// After the store has failed. Only a caller's request is worth trying it again sooner.
    Resting,
}

pub(super) struct Arrival(pub Mail, pub Busy);
/// From the crew: no letter is under way.
pub(super) struct Quiet;
struct Loaded(Result<(Tenure, Option<Stored>), Error>);
struct Committed(Result<Tenure, Error>);

impl InstanceActor {
    pub fn new(id: InstanceId, services: Arc<Services>) -> Self {
        let (mail, received, turns, envelopes, answers, busy, idle_since, sleep_is_scheduled) =
            Default::default();
        let (knowledge, phase) = (Knowledge::Unread, Phase::BetweenTurns);
        Self {
            id,
            services,
            mail,
            received,
            counted_mail: 0,
            knowledge,
            tenure: None,
            phase,
            turns,
            envelopes,
            answers,
            busy,
            idle_since,
            sleep_is_scheduled,
        }
    }

    /// After a panic, one more try is enough to fail the instance, or to end it.
    fn work_safely(&mut self, context: &mut Context<Self>) {
        for _ in 0..2 {
            let Err(panic) = catch_unwind(AssertUnwindSafe(|| self.work(context))) else {
                return self.count_mail();
            };
            if let Knowledge::Awake(supervisor) = &mut self.knowledge {
                supervisor.break_down(format!(
                    "the instance's actor panicked: {}",
                    panic_message(&*panic)
                ));
                self.phase = Phase::InTurn;
            }
        }
        self.give_up(&Error::Damaged("the instance panics whatever it is told".into()), context);
    }

    fn count_mail(&mut self) {
        let change =
            self.mail.len() as i64 - mem::replace(&mut self.counted_mail, self.mail.len()) as i64;
        if change != 0 {
            self.services.setup.metrics.mailbox_depth.inc_by(change);
        }
    }

    /// Goes on until it has to wait for its crew, the desk, or mail.
    fn work(&mut self, context: &mut Context<Self>) {
        loop {
            match (self.phase, &mut self.knowledge) {
                (Phase::AtDesk | Phase::Resting, _) => return,
                (Phase::InTurn, Knowledge::Awake(supervisor)) => {
                    if supervisor.machine.as_ref().is_some_and(|machine| !machine.crew.is_quiet())
                        || !supervisor.advance()
                    {
                        return;
                    }
                    self.phase = Phase::BetweenTurns;
                }
                (_, Knowledge::Unread) => match self.mail.front() {
                    None => return self.rest(context),
                    Some(Mail::Request(Request::Start { is_fresh: true, .. }, _)) => {
                        (self.knowledge, self.tenure) = (Knowledge::NoSuchInstance, None)
                    }
                    Some(_) => self.load(context),
                },
                _ => match self.next_turn(context) {
                    true => (self.phase, self.turns) = (Phase::InTurn, self.turns + 1),
                    false if self.turns > 0 => self.commit(context),
                    false => return self.rest(context),
                },
            }
        }
    }

    /// Whether there is one to take before the next commit.
    fn next_turn(&mut self, context: &mut Context<Self>) -> bool {
        let activity = match &self.knowledge {
            Knowledge::Awake(supervisor) if self.turns > 0 && supervisor.commit.is_large() => {
                return false;
            }
            Knowledge::Awake(supervisor) => {
                supervisor.machine.as_ref().map(|machine| &machine.activity)
            }
            _ => None,
        };
        let (has_work, has_yielded) = activity
            .map_or((false, false), |activity| (activity.has_work(), activity.has_yielded()));
        if self.turns > 0
            && (self.turns >= MAX_TURNS_PER_COMMIT || has_yielded || self.sleeps_after_every_turn())
        {
            return false;
        }
        match self.mail.pop_front() {
            Some(mail) => self.read(mail, context),
            None => return self.turns > 0 && has_work,
        }
        true
    }

    fn read(&mut self, mail: Mail, context: &mut Context<Self>) {
        let supervisor = if let Knowledge::Awake(supervisor) = &mut self.knowledge {
            Some(supervisor)
        } else {
            None
        };
        let (request, reply) = match mail {
            Mail::Request(request, reply) => (request, reply),
            Mail::Breakdown(message) => {
                return supervisor
                    .into_iter()
                    .for_each(|supervisor| supervisor.break_down(message.clone()));
            }
            Mail::Envelope(envelope, tenure) => {
                supervisor
                    .into_iter()
                    .for_each(|supervisor| supervisor.read(envelope.post.clone()));
                return self.envelopes.push((envelope, tenure));
            }
        };
        let answer = match (request, supervisor) {
            (Request::Start { record, version: Some(version), .. }, None) => {
                let stored = Stored {
                    record: Arc::from(record),
                    version,
                    pages: Vec::new(),
                    unsettled_children: Vec::new(),
                };
                self.wake(stored, context)
                    .map(|supervisor| supervisor.commit.record_changed = true)
                    .map(|()| Answer::Effect(true))
            }
            (request, Some(supervisor)) => supervisor.answer(request),
            (_, None) => Ok(Answer::Effect(false)),
        };
        match answer {
            Ok(answer) => self.answers.push((reply, answer)),
            Err(error) => reply.send(&self.services, Err(error)),
        }
    }

    fn wake(
        &mut self,
        stored: Stored,
        context: &mut Context<Self>,
    ) -> Result<&mut Supervisor, Error> {
        let to_terminate = self.mail.front().is_some_and(Mail::is_terminate);
        self.knowledge = Knowledge::Awake(
            Supervisor::wake(
                stored,
                to_terminate,
                self.services.clone(),
                context.address().downgrade(),
            )?
            .into(),
        );
        let Knowledge::Awake(supervisor) = &mut self.knowledge else {
            unreachable!("it was set just above")
        };
        Ok(supervisor)
    }

    fn load(&mut self, context: &mut Context<Self>) {
        let (id, address) = (self.id.clone(), context.address());
        self.phase = Phase::AtDesk;
        self.services.desk().submit(
            Access::Read,
            move |session| Ok((session.tenure(&id)?, session.load(&id)?)),
            move |stored| address.do_send(Loaded(stored)),
        );
    }

    fn commit(&mut self, context: &mut Context<Self>) {
        let commit = match &mut self.knowledge {
            Knowledge::Awake(supervisor) => {
                self.answers.iter_mut().for_each(|(_, answer)| supervisor.update_receipt(answer));
                supervisor.take_commit()
            }
            _ => Ok(Commit::default()),
        };
        let consumed_envelopes =
            self.envelopes.iter().map(|(envelope, _)| envelope.number).collect();
        let (id, tenure, address) = (self.id.clone(), self.tenure, context.address());
        (self.phase, self.turns) = (Phase::AtDesk, 0);
        let write = move |session: &mut Session<'_>| {
            session.commit(&id, tenure, Commit { consumed_envelopes, ..commit? })
        };
        self.services
            .desk()
            .submit(Access::Write, write, move |result| address.do_send(Committed(result)));
    }

    /// Answers every caller with `error`. Envelopes are tried again, if that can help.
    fn give_up(&mut self, error: &Error, context: &mut Context<Self>) {
        let mut envelopes = mem::take(&mut self.envelopes);
        let mut replies: Vec<_> = self.answers.drain(..).map(|(reply, _)| reply).collect();
        for mail in self.mail.drain(..) {
            match mail {
                Mail::Envelope(envelope, tenure) => envelopes.push((envelope, tenure)),
                Mail::Request(_, reply) => replies.push(reply),
                Mail::Breakdown(_) => {}
            }
        }
        replies.into_iter().for_each(|reply| reply.send(&self.services, Err(error.clone())));
        (self.knowledge, self.phase, self.turns) = (Knowledge::Unread, Phase::BetweenTurns, 0);
        if matches!(error, Error::Store(_) | Error::Unavailable(_)) {
            self.mail.extend(
                envelopes.into_iter().map(|(envelope, tenure)| Mail::Envelope(envelope, tenure)),
            );
        }
        match error {
            Error::Store(_) if !self.mail.is_empty() => {
                self.phase = Phase::Resting;
                context.run_later(PAUSE_AFTER_STORE_FAILURE, Self::stop_resting);
            }
            Error::Damaged(_) => tracing::error!(instance = %self.id, "{error}"),
            _ => {}
        }
    }

    fn stop_resting(&mut self, context: &mut Context<Self>) {
        if self.phase == Phase::Resting {
            self.phase = Phase::BetweenTurns;
        }
        self.work_safely(context);
    }

    fn rest(&mut self, context: &mut Context<Self>) {
        self.busy = None;
        let idle_for = self.idle_since.get_or_insert_with(Instant::now).elapsed();
        let stay = match (&self.knowledge, self.services.setup.idle_after) {
            (Knowledge::Awake(supervisor), _) if supervisor.record.settled().is_some() => {
                Duration::ZERO
            }
            (Knowledge::Awake(_), None) => return,
            (Knowledge::Awake(_), Some(grace)) if !self.services.is_crowded() => {
                grace.saturating_sub(idle_for)
            }
            (Knowledge::Awake(supervisor), Some(grace)) => {
                let weight = supervisor.machine.as_ref().map_or(0, |machine| machine.weight());
                grace.min(GRACE_IN_A_CROWD * weight).saturating_sub(idle_for)
            }
            _ => Duration::ZERO,
        };
        if stay.is_zero() {
            if self.services.let_sleep(&self.id, self.received) {
                context.stop();
            }
        } else if !mem::replace(&mut self.sleep_is_scheduled, true) {
            context.run_later(stay, |actor, context| {
                actor.sleep_is_scheduled = false;
                actor.work_safely(context);
            });
        }
    }

    fn sleeps_after_every_turn(&self) -> bool {
        self.services.setup.idle_after == Some(Duration::ZERO)
    }
}

impl Actor for InstanceActor {
    type Context = Context<Self>;
}

impl Message for Arrival {
    type Result = ();
}

impl Handler<Arrival> for InstanceActor {
    type Result = ();

    fn handle(&mut self, Arrival(mail, busy): Arrival, context: &mut Context<Self>) {
        (self.received, self.busy, self.idle_since) = (self.received + 1, Some(busy), None);
        let is_request = matches!(mail, Mail::Request(..));
        // A terminate outranks all other mail, but not the start that it is meant for.
        let is_starting =
            matches!(self.mail.front(), Some(Mail::Request(Request::Start { .. }, _)));
        if mail.is_terminate() {
            self.mail.insert(usize::from(is_starting), mail)
        } else {
            self.mail.push_back(mail)
        }
        if is_request { self.stop_resting(context) } else { self.work_safely(context) }
    }
}

impl Message for Quiet {
    type Result = ();
}

impl Handler<Quiet> for InstanceActor {
    type Result = ();

    fn handle(&mut self, _: Quiet, context: &mut Context<Self>) {
        self.work_safely(context);
    }
}

impl Message for Loaded {
    type Result = ();
}

impl Handler<Loaded> for InstanceActor {
    type Result = ();

    fn handle(&mut self, Loaded(stored): Loaded, context: &mut Context<Self>) {
        (self.knowledge, self.phase) = (Knowledge::NoSuchInstance, Phase::BetweenTurns);
        if matches!(stored, Ok(_) | Err(Error::Unavailable(_))) {
            // Envelopes from another tenure are delivered anew to whoever holds the shard now.
            self.tenure = stored.as_ref().ok().map(|(tenure, _)| *tenure);
            self.mail.retain(
                |mail| !matches!(mail, Mail::Envelope(_, tenure) if Some(*tenure) != self.tenure),
            );
        }
        if let Err(error) = stored.and_then(|(_, stored)| {
            stored.map_or(Ok(()), |stored| self.wake(stored, context).map(drop))
        }) {
            self.give_up(&error, context);
        }
        self.work_safely(context);
    }
}

impl Message for Committed {
    type Result = ();
}

impl Handler<Committed> for InstanceActor {
    type Result = ();

    fn handle(&mut self, Committed(result): Committed, context: &mut Context<Self>) {
        self.phase = Phase::BetweenTurns;
        match result {
            Err(error) => self.give_up(&error, context),
            Ok(tenure) => {
                self.tenure = Some(tenure);
                self.envelopes.clear();
                self.answers
                    .drain(..)
                    .for_each(|(reply, answer)| reply.send(&self.services, Ok(answer)));
                if self.sleeps_after_every_turn() {
                    self.knowledge = Knowledge::Unread;
                }
            }
        }
        self.work_safely(context);
    }
}
