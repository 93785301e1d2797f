//! The actors of one instance's stable nodes and token engines. They share a thread, so they can tell
//! when all are quiescent by counting their messages.

use std::{
    cell::{Cell, RefCell},
    collections::{BTreeMap, BTreeSet, hash_map::Entry},
    panic::{AssertUnwindSafe, catch_unwind},
    rc::Rc,
    sync::Arc,
};

use actix::Recipient;
use advm_model::plan::Plan;
use advm_protocol::StuckAt;
use advm_vm::{
    Element, ExecutionId, Message, NODES_PER_PAGE, Node, PullEngine, PushEngine, SavedNode,
    TurnContext, resting_tokens,
};
use rustc_hash::FxHashMap;

use crate::{
    actors::element::{ElementAddress, Pooled, SharedTurn, SpareActors},
    panic::panic_message,
    version::ModelVersion,
};

const USUAL_ELEMENTS_IN_A_TURN: usize = 16;

/// Tells whoever leads the turn that no message is under way.
pub(super) struct Quiescent;

impl actix::Message for Quiescent {
    type Result = ();
}

/// Where an instance's turns run.
#[derive(Clone)]
pub(super) struct TurnSite {
    /// It hears whenever the elements have come to rest.
    pub leader: Recipient<Quiescent>,
    pub spare_actors: Rc<SpareActors>,
}

/// An element gets its actor with its first message, and keeps it until it holds nothing at the end of
/// a turn. So an instance pays only for the elements that it uses.
pub(super) struct ElementActors {
    pub version: Arc<ModelVersion>,
    /// The activity's place in that version.
    pub place: usize,
    pub site: TurnSite,
    pub context: RefCell<TurnContext>,
    /// The message of the first panic among the elements.
    pub panic: Cell<Option<String>>,
    /// The later runs of nodes that have had a message since they were last saved.
    pub touched_runs: RefCell<BTreeSet<usize>>,
    /// Those that have had a message in this turn, some perhaps twice.
    visited_nodes: RefCell<Vec<usize>>,
    messages_under_way: Cell<usize>,
    nodes: Elements<Node>,
    push_engines: Elements<PushEngine>,
    pull_engines: Elements<PullEngine>,
}

/// The same between two turns, without actors.
pub(super) struct RestingElements {
    pub version: Arc<ModelVersion>,
    pub place: usize,
    pub context: TurnContext,
    pub touched_runs: BTreeSet<usize>,
    pub nodes: BTreeMap<usize, Node>,
    pub pull_engines: BTreeMap<usize, PullEngine>,
}

type Elements<E> = RefCell<FxHashMap<usize, Slot<E>>>;

struct Slot<E: Element> {
    address: Option<ElementAddress<E>>,
    /// Only its actor changes it. Others may read and save it while all are quiescent.
    state: Rc<RefCell<E>>,
}

impl<E: Pooled> Slot<E> {
    fn new(state: E) -> Self {
        Self { address: None, state: Rc::new(state.into()) }
    }

    fn release(self, pool: &SpareActors) -> Rc<RefCell<E>> {
        if let Some(address) = self.address {
            address.release(pool);
        }
        self.state
    }
}

impl RestingElements {
    pub fn new(version: Arc<ModelVersion>, place: usize, context: TurnContext) -> Self {
        Self {
            version,
            place,
            context,
            touched_runs: BTreeSet::new(),
            nodes: BTreeMap::new(),
            pull_engines: BTreeMap::new(),
        }
    }
}

impl ElementActors {
    pub fn new(resting: RestingElements, site: TurnSite) -> Rc<Self> {
        Rc::new(Self {
            version: resting.version,
            place: resting.place,
            site,
            context: resting.context.into(),
            panic: Cell::default(),
            touched_runs: resting.touched_runs.into(),
            visited_nodes: RefCell::default(),
            messages_under_way: Cell::default(),
            nodes: slots_of(resting.nodes),
            push_engines: RefCell::default(),
            pull_engines: slots_of(resting.pull_engines),
        })
    }

    /// Takes all out of this one. Only between two turns.
    pub fn take_resting(&self) -> RestingElements {
        RestingElements {
            version: self.version.clone(),
            place: self.place,
            context: self.context.take(),
            touched_runs: self.touched_runs.take(),
            nodes: states_of(&self.nodes, &self.site.spare_actors),
            pull_engines: states_of(&self.pull_engines, &self.site.spare_actors),
        }
    }

    pub fn plan(&self) -> &Plan {
        &self.version.model.program()[self.place]
    }

    pub fn is_quiescent(&self) -> bool {
        self.messages_under_way.get() == 0
    }

    /// Sends the messages in the turn context.
    pub fn send_messages(self: &Rc<Self>) {
        for message in self.context.borrow_mut().messages.drain(..) {
            match message {
                Message::Node(node, message) => {
                    self.visited_nodes.borrow_mut().push(node);
                    self.send(&self.nodes, node, message);
                }
                Message::Push(queue, token) => self.send(&self.push_engines, queue, token),
                Message::Pull(engine, message) => self.send(&self.pull_engines, engine, message),
            }
        }
    }

    pub fn run_count(&self) -> usize {
        self.plan().nodes.len().div_ceil(NODES_PER_PAGE)
    }

    /// One run of nodes, for a page of the snapshot.
    pub fn save_run(&self, run: usize) -> Vec<SavedNode> {
        let nodes = self.nodes.borrow();
        let ids = run * NODES_PER_PAGE..self.plan().nodes.len().min((run + 1) * NODES_PER_PAGE);
        ids.filter_map(|id| nodes.get(&id)?.state.borrow_mut().save_in_segments()).collect()
    }

    pub fn save_nodes(&self) -> Vec<SavedNode> {
        let nodes = self.nodes.borrow();
        let ids = 0..self.plan().nodes.len();
        ids.filter_map(|id| nodes.get(&id)?.state.borrow().save()).collect()
    }

    pub fn awaits(&self, execution: ExecutionId) -> bool {
        let node = self.context.borrow().node_of(execution);
        self.nodes.borrow().get(&node).is_some_and(|node| node.state.borrow().awaits(execution))
    }

    pub fn awaited(&self) -> BTreeSet<ExecutionId> {
        let nodes = self.nodes.borrow();
        nodes.values().flat_map(|node| Vec::from_iter(node.state.borrow().awaited())).collect()
    }

    pub fn resting_tokens(&self) -> Vec<StuckAt> {
        let nodes = self.nodes.borrow();
        let nodes: Vec<_> = nodes.values().map(|slot| slot.state.borrow()).collect();
        let nodes: Vec<_> = nodes.iter().map(|node| &**node).collect();
        let engines = self.pull_engines.borrow();
        let engines: Vec<_> = engines.iter().map(|(id, slot)| (*id, slot.state.borrow())).collect();
        let engines = engines.iter().map(|(id, engine)| (*id, &**engine)).collect();
        resting_tokens(self.plan(), &nodes, &self.context.borrow(), &engines)
    }

    /// Lets go of the elements that hold nothing, as a snapshot does. All must be quiescent.
    pub fn end_turn(&self) {
        let mut nodes = self.nodes.borrow_mut();
        for node in self.visited_nodes.borrow_mut().drain(..) {
            // The first run is saved with every commit anyway.
            if node >= NODES_PER_PAGE {
                self.touched_runs.borrow_mut().insert(node / NODES_PER_PAGE);
            }
            if let Entry::Occupied(slot) = nodes.entry(node)
                && slot.get().state.borrow().is_blank()
            {
                slot.remove().release(&self.site.spare_actors);
            }
        }
        let mut engines = self.push_engines.borrow_mut();
        for (_, slot) in engines.drain() {
            slot.release(&self.site.spare_actors);
        }
        engines.shrink_to(USUAL_ELEMENTS_IN_A_TURN);
    }

    /// Drops every element, and the tokens with them.
    pub fn dismiss(&self) {
        self.dismiss_all(&self.nodes);
        self.dismiss_all(&self.push_engines);
        self.dismiss_all(&self.pull_engines);
    }

    fn dismiss_all<E: Pooled>(&self, elements: &Elements<E>) {
        for address in elements.take().into_values().filter_map(|slot| slot.address) {
            if self.is_quiescent() {
                address.release(&self.site.spare_actors)
            } else {
                address.abandon()
            }
        }
    }

    fn send<E: Pooled>(self: &Rc<Self>, elements: &Elements<E>, index: usize, message: E::Message) {
        let mut elements = elements.borrow_mut();
        let Slot { address, state } =
            elements.entry(index).or_insert_with(|| Slot::new(E::new(self.plan(), index)));
        let address = address.get_or_insert_with(|| {
            ElementAddress::new(&self.site.spare_actors, state.clone(), self.clone())
        });
        address.send(message);
        self.messages_under_way.update(|count| count + 1);
    }
}

impl SharedTurn for ElementActors {
    fn run(self: Rc<Self>, handle: &mut dyn FnMut(&Plan, &mut TurnContext)) {
        let handled = catch_unwind(AssertUnwindSafe(|| {
            handle(self.plan(), &mut self.context.borrow_mut());
            self.send_messages();
        }));
        if let Err(panic) = handled {
            self.context.borrow_mut().messages.clear();
            let first = self.panic.take().unwrap_or_else(|| panic_message(&*panic).to_owned());
            self.panic.set(Some(first));
        }
        self.messages_under_way.update(|count| count - 1);
        if self.is_quiescent() {
            self.site.leader.do_send(Quiescent);
        }
    }
}

fn slots_of<E: Pooled>(states: BTreeMap<usize, E>) -> Elements<E> {
    RefCell::new(states.into_iter().map(|(id, state)| (id, Slot::new(state))).collect())
}

fn states_of<E: Pooled>(elements: &Elements<E>, pool: &SpareActors) -> BTreeMap<usize, E> {
    let state_of = |(id, slot): (usize, Slot<E>)| {
        let state = Rc::into_inner(slot.release(pool)).expect("only its actor shared it");
        (id, state.into_inner())
    };
    elements.take().into_iter().map(state_of).collect()
}
