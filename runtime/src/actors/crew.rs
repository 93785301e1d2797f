//! The actors of one instance's stable nodes and token engines.

use std::{
    cell::{Cell, RefCell},
    collections::{BTreeMap, BTreeSet, hash_map::Entry},
    ops::Range,
    panic::{AssertUnwindSafe, catch_unwind},
    rc::Rc,
    sync::Arc,
};

use actix::WeakAddr;
use advm_protocol::StuckAt;
use rustc_hash::FxHashMap;

use super::{
    instance::{InstanceActor, Quiet},
    panic_message,
    parts::{Mailbox, Pooled},
};
use crate::desk::Version;
use advm_model::plan::{Plan, StableNode};
use advm_vm::{
    Element, ExecutionId, Message, NODES_PER_PAGE, Node, PullEngine, PushEngine, SavedNode,
    TurnContext, resting_tokens,
};

const USUAL_PARTS_IN_A_TURN: usize = 16;

/// A part gets its actor with its first letter, and keeps it until it holds nothing at the end of a turn.
/// So an instance pays only for the parts that it uses.
pub(super) struct Crew {
    version: Arc<Version>,
    activity: usize,
    supervisor: WeakAddr<InstanceActor>,
    pub board: RefCell<TurnContext>,
    /// The message of the first panic among the parts.
    pub panic: Cell<Option<String>>,
    /// Those whose nodes have had a letter since they were last saved.
    touched_pages: RefCell<BTreeSet<usize>>,
    /// Those that have had a letter in this turn, some perhaps twice.
    visited_nodes: RefCell<Vec<usize>>,
    letters_under_way: Cell<usize>,
    nodes: Roster<Node>,
    push_engines: Roster<PushEngine>,
    pull_engines: Roster<PullEngine>,
}

type Roster<P> = RefCell<FxHashMap<usize, Member<P>>>;

struct Member<P: Element> {
    mailbox: Option<Mailbox<P>>,
    /// Only its actor changes it. The supervisor may read and save it while all are quiet.
    state: Rc<RefCell<P>>,
}

impl<P: Pooled> Member<P> {
    fn new(state: P) -> Self {
        Self { mailbox: None, state: Rc::new(state.into()) }
    }

    fn release(self) {
        self.mailbox.into_iter().for_each(Mailbox::release);
    }
}

impl Crew {
    pub fn new(
        version: Arc<Version>,
        activity: usize,
        board: TurnContext,
        supervisor: WeakAddr<InstanceActor>,
    ) -> Rc<Self> {
        let (panic, touched_pages, letters_under_way, nodes, push_engines, pull_engines) =
            Default::default();
        Rc::new(Self {
            version,
            touched_pages,
            visited_nodes: RefCell::default(),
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
            TurnContext::new(board.rng, board.records_events()),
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
        for letter in self.board.borrow_mut().messages.drain(..) {
            match letter {
                Message::Node(node, message) => {
                    self.visited_nodes.borrow_mut().push(node);
                    self.post(&self.nodes, node, message);
                }
                Message::Push(queue, token) => self.post(&self.push_engines, queue, token),
                Message::Pull(engine, message) => self.post(&self.pull_engines, engine, message),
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
        ids.filter_map(|id| nodes.get(&id)?.state.borrow_mut().save_in_segments()).collect()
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

    /// Lets go of the parts that hold nothing, as a snapshot does. All must be quiet.
    pub fn end_turn(&self) {
        let (mut nodes, mut touched) = (self.nodes.borrow_mut(), self.touched_pages.borrow_mut());
        for node in self.visited_nodes.borrow_mut().drain(..) {
            // The first page is saved anyway.
            touched.extend(Some(node / NODES_PER_PAGE).filter(|page| *page > 0));
            if let Entry::Occupied(member) = nodes.entry(node)
                && member.get().state.borrow().is_blank()
            {
                member.remove().release();
            }
        }
        let mut engines = self.push_engines.borrow_mut();
        engines.drain().for_each(|(_, member)| member.release());
        engines.shrink_to(USUAL_PARTS_IN_A_TURN);
    }

    /// The tokens go with the parts.
    pub fn dismiss(&self) {
        let (nodes, _, engines) =
            (self.nodes.take(), self.push_engines.take(), self.pull_engines.take());
        if self.is_quiet() {
            nodes.into_values().for_each(Member::release);
            engines.into_values().for_each(Member::release);
        }
    }

    /// For a part's actor, with each letter that it gets.
    pub fn handle<P: Element>(self: &Rc<Self>, part: &RefCell<P>, message: P::Message) {
        let handled = catch_unwind(AssertUnwindSafe(|| {
            part.borrow_mut().handle(self.plan(), message, &mut self.board.borrow_mut());
            self.post_letters();
        }));
        if let Err(panic) = handled {
            self.board.borrow_mut().messages.clear();
            self.panic.set(self.panic.take().or_else(|| Some(panic_message(&*panic).to_owned())));
        }
        self.letters_under_way.update(|count| count - 1);
        if let Some(supervisor) = self.is_quiet().then(|| self.supervisor.upgrade()).flatten() {
            supervisor.do_send(Quiet);
        }
    }

    fn post<P: Pooled>(self: &Rc<Self>, roster: &Roster<P>, index: usize, message: P::Message) {
        let mut roster = roster.borrow_mut();
        let Member { mailbox, state } =
            roster.entry(index).or_insert_with(|| Member::new(P::new(self.plan(), index)));
        mailbox.get_or_insert_with(|| Mailbox::new(state.clone(), self.clone())).send(message);
        self.letters_under_way.update(|count| count + 1);
    }
}
