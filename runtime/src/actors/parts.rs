//! The actor of a stable node or token engine.
//!
//! Starting an actor costs several times what a letter does. So one whose part has no more use for it
//! stays on its arbiter, for the next part that needs one.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
    thread::LocalKey,
};

use actix::{Actor, Addr, Context, Handler, Message};

use super::crew::Crew;
use advm_vm::{Element, Node, PullEngine, PushEngine};

/// Of each kind, on each arbiter.
const MAX_SPARE: usize = 1024;

/// The way to one part's actor. It stops when this is dropped.
pub(super) struct Mailbox<P: Element> {
    address: Addr<PartActor<P>>,
    duty: Duty<P>,
}

/// `None` while the actor is spare.
type Duty<P> = Rc<Cell<Option<(Rc<RefCell<P>>, Rc<Crew>)>>>;

struct PartActor<P>(Duty<P>);

struct Delivery<M>(M);

pub(super) trait Pooled: Element + Sized {
    const SPARE: &LocalKey<RefCell<Vec<Mailbox<Self>>>>;
}

macro_rules! pooled {
    ($($part:ty),*) => {$(
        impl Pooled for $part {
            const SPARE: &LocalKey<RefCell<Vec<Mailbox<Self>>>> = {
                thread_local!(static SPARE: RefCell<Vec<Mailbox<$part>>> = RefCell::default());
                &SPARE
            };
        }
    )*};
}

pooled!(Node, PushEngine, PullEngine);

impl<P: Pooled> Mailbox<P> {
    pub fn new(part: Rc<RefCell<P>>, crew: Rc<Crew>) -> Self {
        let mailbox = P::SPARE.with_borrow_mut(Vec::pop).unwrap_or_else(|| {
            let duty = Duty::default();
            Self { address: PartActor(duty.clone()).start(), duty }
        });
        mailbox.duty.set(Some((part, crew)));
        mailbox
    }

    pub fn send(&self, message: P::Message) {
        self.address.do_send(Delivery(message));
    }

    /// Only while no letter is on its way to it.
    pub fn release(self) {
        self.duty.set(None);
        _ = P::SPARE.try_with(|spare| {
            let mut spare = spare.borrow_mut();
            if spare.len() < MAX_SPARE {
                spare.push(self);
            }
        });
    }
}

impl<M> Message for Delivery<M> {
    type Result = ();
}

impl<P: Element> Actor for PartActor<P> {
    type Context = Context<Self>;
}

impl<P: Element> Handler<Delivery<P::Message>> for PartActor<P> {
    type Result = ();

    fn handle(&mut self, Delivery(message): Delivery<P::Message>, _: &mut Context<Self>) {
        let Some((part, crew)) = self.0.take() else { return };
        crew.handle(&part, message);
        self.0.set(Some((part, crew)));
    }
}
