//! The actors of one instance's stable nodes and token engines.

use std::{
    cell::{Cell, RefCell},
    panic::{AssertUnwindSafe, catch_unwind},
    rc::Rc,
};

use actix::{Actor, Addr, Context, Handler, Message, WeakAddr};
use advm_protocol::StuckAt;
use rustc_hash::FxHashMap;

use super::{
    instance::{InstanceActor, Quiet},
    panic_message,
};
use crate::{
    plan::{Plan, Program},
    vm::{Board, Letter, Node, Part, PullEngine, PushEngine, resting_tokens},
};

/// An actor starts with its first letter, so an instance pays only for the parts that it uses.
pub(super) struct Crew {
    program: Program,
    activity: usize,
    supervisor: WeakAddr<InstanceActor>,
    pub board: RefCell<Board>,
    /// The message of the first panic among the parts.
    pub panic: Cell<Option<String>>,
    letters_under_way: Cell<usize>,
    nodes: Roster<Node>,
    push_engines: Roster<PushEngine>,
    pull_engines: Roster<PullEngine>,
}

type Roster<P> = RefCell<FxHashMap<usize, Member<P>>>;

struct Member<P: Part> {
    mailbox: Addr<PartActor<P>>,
    /// Only its actor changes it. The supervisor may read it while all are quiet.
    state: Rc<RefCell<P>>,
}

impl Crew {
    pub fn new(
        program: Program,
        activity: usize,
        board: Board,
        supervisor: WeakAddr<InstanceActor>,
    ) -> Rc<Self> {
        let (panic, letters_under_way, nodes, push_engines, pull_engines) = Default::default();
        Rc::new(Self {
            program,
            activity,
            supervisor,
            board: board.into(),
            panic,
            letters_under_way,
            nodes,
            push_engines,
            pull_engines,
        })
    }

    pub fn plan(&self) -> &Plan {
        &self.program[self.activity]
    }

    pub fn is_quiet(&self) -> bool {
        self.letters_under_way.get() == 0
    }

    /// Sends the letters on the board.
    pub fn post_letters(self: &Rc<Self>) {
        for letter in self.board.borrow_mut().letters.drain(..) {
            match letter {
                Letter::Node(node, message) => self.post(&self.nodes, node, message),
                Letter::Push(queue, token) => self.post(&self.push_engines, queue, token),
                Letter::Pull(engine, message) => self.post(&self.pull_engines, engine, message),
            }
        }
    }

    pub fn resting_tokens(&self) -> Vec<StuckAt> {
        let (nodes, engines) = (self.nodes.borrow(), self.pull_engines.borrow());
        let nodes: Vec<_> = nodes.values().map(|member| member.state.borrow()).collect();
        let engines: Vec<_> =
            engines.iter().map(|(id, member)| (*id, member.state.borrow())).collect();
        let nodes: Vec<_> = nodes.iter().map(|node| &**node).collect();
        resting_tokens(
            self.plan(),
            &nodes,
            &engines.iter().map(|(id, engine)| (*id, &**engine)).collect(),
        )
    }

    /// An actor stops, and its tokens go, when nobody holds its address.
    pub fn dismiss(&self) {
        drop((self.nodes.take(), self.push_engines.take(), self.pull_engines.take()));
    }

    fn post<P: Part>(self: &Rc<Self>, roster: &Roster<P>, index: usize, message: P::Message) {
        let mut roster = roster.borrow_mut();
        let member = roster.entry(index).or_insert_with(|| {
            let state = Rc::new(RefCell::new(P::new(self.plan(), index)));
            Member {
                mailbox: PartActor { state: state.clone(), crew: self.clone() }.start(),
                state,
            }
        });
        member.mailbox.do_send(Delivery(message));
        self.letters_under_way.update(|count| count + 1);
    }
}

struct PartActor<P> {
    state: Rc<RefCell<P>>,
    crew: Rc<Crew>,
}

struct Delivery<M>(M);

impl<M> Message for Delivery<M> {
    type Result = ();
}

impl<P: Part> Actor for PartActor<P> {
    type Context = Context<Self>;
}

impl<P: Part> Handler<Delivery<P::Message>> for PartActor<P> {
    type Result = ();

    fn handle(&mut self, Delivery(message): Delivery<P::Message>, _: &mut Context<Self>) {
        let crew = &self.crew;
        let handled = catch_unwind(AssertUnwindSafe(|| {
            self.state.borrow_mut().handle(crew.plan(), message, &mut crew.board.borrow_mut());
            crew.post_letters();
        }));
        if let Err(panic) = handled {
            crew.board.borrow_mut().letters.clear();
            crew.panic.set(crew.panic.take().or_else(|| Some(panic_message(&*panic).to_owned())));
        }
        crew.letters_under_way.update(|count| count - 1);
        if let Some(supervisor) = crew.is_quiet().then(|| crew.supervisor.upgrade()).flatten() {
            supervisor.do_send(Quiet);
        }
    }
}
