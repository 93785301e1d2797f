//! The actors of one instance's stable nodes and token engines.

use std::{
    cell::{Cell, RefCell},
    collections::{BTreeMap, BTreeSet},
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind},
    rc::Rc,
    sync::Arc,
};

use actix::{Actor, Addr, Context, Handler, Message, WeakAddr};
use advm_protocol::StuckAt;
use rustc_hash::FxHashMap;

use super::{
    instance::{InstanceActor, Quiet},
    panic_message,
};
use crate::{
    desk::Version,
    plan::{Plan, StableNode},
    vm::{
        Board, ExecutionId, Letter, NODES_PER_PAGE, Node, Part, PullEngine, PushEngine, SavedNode,
        resting_tokens,
    },
};

/// An actor starts with its first letter, so an instance pays only for the parts that it uses.
pub(super) struct Crew {
    version: Arc<Version>,
    activity: usize,
    supervisor: WeakAddr<InstanceActor>,
    pub board: RefCell<Board>,
    /// The message of the first panic among the parts.
    pub panic: Cell<Option<String>>,
    /// Those whose nodes have had a letter since they were last saved.
    touched_pages: RefCell<BTreeSet<usize>>,
    letters_under_way: Cell<usize>,
    nodes: Roster<Node>,
    push_engines: Roster<PushEngine>,
    pull_engines: Roster<PullEngine>,
}

type Roster<P> = RefCell<FxHashMap<usize, Member<P>>>;

struct Member<P: Part> {
    mailbox: Option<Addr<PartActor<P>>>,
    /// Only its actor changes it. The supervisor may read and save it while all are quiet.
    state: Rc<RefCell<P>>,
}

impl<P: Part> Member<P> {
    fn new(state: P) -> Self {
        Self { mailbox: None, state: Rc::new(state.into()) }
    }
}

impl Crew {
    pub fn new(
        version: Arc<Version>,
        activity: usize,
        board: Board,
        supervisor: WeakAddr<InstanceActor>,
    ) -> Rc<Self> {
        let (panic, touched_pages, letters_under_way, nodes, push_engines, pull_engines) =
            Default::default();
        Rc::new(Self {
            version,
            touched_pages,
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

    /// An empty crew for the same instance, under another version.
    pub fn successor(&self, version: Arc<Version>, activity: usize) -> Rc<Self> {
        let board = self.board.borrow();
        Self::new(
            version,
            activity,
            Board::new(board.dice, board.records_events()),
            self.supervisor.clone(),
        )
    }

    pub fn plan(&self) -> &Plan {
        &self.version.model.program()[self.activity]
    }

    pub fn is_quiet(&self) -> bool {
        self.letters_under_way.get() == 0
    }

    /// Sends the letters on the board.
    pub fn post_letters(self: &Rc<Self>) {
        for letter in self.board.borrow_mut().letters.drain(..) {
            match letter {
                Letter::Node(node, message) => {
                    self.touched_pages.borrow_mut().insert(node / NODES_PER_PAGE);
                    self.post(&self.nodes, node, message);
                }
                Letter::Push(queue, token) => self.post(&self.push_engines, queue, token),
                Letter::Pull(engine, message) => self.post(&self.pull_engines, engine, message),
            }
        }
    }

    /// Takes on parts from a snapshot.
    pub fn adopt(&self, nodes: BTreeMap<usize, Node>, pull_engines: BTreeMap<usize, PullEngine>) {
        self.nodes.replace(nodes.into_iter().map(|(id, node)| (id, Member::new(node))).collect());
        self.pull_engines.replace(
            pull_engines.into_iter().map(|(id, engine)| (id, Member::new(engine))).collect(),
        );
    }

    pub fn all_pages(&self) -> Range<usize> {
        0..self.plan().nodes.len().div_ceil(NODES_PER_PAGE)
    }

    pub fn touch(&self, pages: impl Iterator<Item = usize>) {
        self.touched_pages.borrow_mut().extend(pages);
    }

    pub fn take_touched_pages(&self) -> BTreeSet<usize> {
        self.touched_pages.take()
    }

    pub fn save_page(&self, page: usize) -> Vec<SavedNode> {
        let nodes = self.nodes.borrow();
        let ids = page * NODES_PER_PAGE..self.plan().nodes.len().min((page + 1) * NODES_PER_PAGE);
        ids.filter_map(|id| nodes.get(&id)?.state.borrow_mut().save_in_bundles()).collect()
    }

    pub fn save_nodes(&self) -> Vec<SavedNode> {
        let nodes = self.nodes.borrow();
        (0..self.plan().nodes.len())
            .filter_map(|id| nodes.get(&id)?.state.borrow().save())
            .collect()
    }

    pub fn node_of(&self, execution: ExecutionId) -> Option<&StableNode> {
        self.plan().nodes.get(self.board.borrow().node_of(execution))
    }

    pub fn awaits(&self, execution: ExecutionId) -> bool {
        let node = self.board.borrow().node_of(execution);
        self.nodes.borrow().get(&node).is_some_and(|node| node.state.borrow().awaits(execution))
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
            &self.board.borrow(),
            &engines.iter().map(|(id, engine)| (*id, &**engine)).collect(),
        )
    }

    /// An actor stops, and its tokens go, when nobody holds its address.
    pub fn dismiss(&self) {
        drop((self.nodes.take(), self.push_engines.take(), self.pull_engines.take()));
    }

    fn post<P: Part>(self: &Rc<Self>, roster: &Roster<P>, index: usize, message: P::Message) {
        let mut roster = roster.borrow_mut();
        let Member { mailbox, state } =
            roster.entry(index).or_insert_with(|| Member::new(P::new(self.plan(), index)));
        mailbox
            .get_or_insert_with(|| PartActor { state: state.clone(), crew: self.clone() }.start())
            .do_send(Delivery(message));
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
