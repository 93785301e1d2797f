//! The actor of one element: a stable node or a token engine.
//!
//! Starting an actor costs several times what a message does. So one that its element has no more use
//! for stays in its partition's pool, for the next element that needs one.

use std::{
    cell::{Cell, RefCell},
    rc::Rc,
};

use actix::{Actor, Addr, Context, Handler, Message};
use advm_model::plan::Plan;
use advm_vm::{Element, Node, PullEngine, PushEngine, TurnContext};

/// Of each kind, in each pool.
const MAX_SPARE: usize = 1024;

/// What the elements of one instance share.
pub(super) trait SharedTurn {
    /// Lets an element handle one message, and sends the messages that come of it.
    fn run(self: Rc<Self>, handle: &mut dyn FnMut(&Plan, &mut TurnContext));
}

/// The way to one element's actor. The actor stops when this is dropped.
pub(super) struct ElementAddress<E: Element> {
    address: Addr<ElementActor<E>>,
    assignment: Assignment<E>,
}

/// The element that an actor works for. `None` while the actor is spare.
type Assignment<E> = Rc<Cell<Option<(Rc<RefCell<E>>, Rc<dyn SharedTurn>)>>>;

struct ElementActor<E>(Assignment<E>);

struct Delivery<M>(M);

/// Actors that have no element. They all run on one arbiter.
#[derive(Default)]
pub(crate) struct SpareActors {
    nodes: Spares<Node>,
    push_engines: Spares<PushEngine>,
    pull_engines: Spares<PullEngine>,
}

type Spares<E> = RefCell<Vec<ElementAddress<E>>>;

pub(super) trait Pooled: Element + Sized {
    fn spares(pool: &SpareActors) -> &Spares<Self>;
}

impl Pooled for Node {
    fn spares(pool: &SpareActors) -> &Spares<Self> {
        &pool.nodes
    }
}

impl Pooled for PushEngine {
    fn spares(pool: &SpareActors) -> &Spares<Self> {
        &pool.push_engines
    }
}

impl Pooled for PullEngine {
    fn spares(pool: &SpareActors) -> &Spares<Self> {
        &pool.pull_engines
    }
}

impl<E: Pooled> ElementAddress<E> {
    pub fn new(pool: &SpareActors, element: Rc<RefCell<E>>, turn: Rc<dyn SharedTurn>) -> Self {
        let spare = E::spares(pool).borrow_mut().pop();
        let address = spare.unwrap_or_else(|| {
            let assignment = Assignment::default();
            Self { address: ElementActor(assignment.clone()).start(), assignment }
        });
        address.assignment.set(Some((element, turn)));
        address
    }

    pub fn send(&self, message: E::Message) {
        self.address.do_send(Delivery(message));
    }

    /// Makes the actor spare. No message may be on its way to it.
    pub fn release(self, pool: &SpareActors) {
        self.assignment.set(None);
        let mut spares = E::spares(pool).borrow_mut();
        if spares.len() < MAX_SPARE {
            spares.push(self);
        }
    }

    /// For an actor that may still get messages. It ignores them, and then stops.
    pub fn abandon(self) {
        self.assignment.set(None);
    }
}

impl<M> Message for Delivery<M> {
    type Result = ();
}

impl<E: Element> Actor for ElementActor<E> {
    type Context = Context<Self>;
}

impl<E: Element> Handler<Delivery<E::Message>> for ElementActor<E> {
    type Result = ();

    fn handle(&mut self, Delivery(message): Delivery<E::Message>, _: &mut Context<Self>) {
        let Some((element, turn)) = self.0.take() else { return };
        let mut message = Some(message);
        turn.clone().run(&mut |plan, context| {
            if let Some(message) = message.take() {
                element.borrow_mut().handle(plan, message, context);
            }
        });
        self.0.set(Some((element, turn)));
    }
}
