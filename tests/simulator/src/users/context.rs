//! What the users of one run share.

use std::sync::Arc;

use advm_runtime::{Engine, Error, InstanceId};
use parking_lot::Mutex;

use crate::{
    host::network::{Answer, Network},
    models::catalog::Catalog,
    store::server::Server,
    users::ledger::{Attempts, Ledger},
    world::{promise::Promise, state::World},
};

pub struct Context {
    pub world: Arc<World>,
    /// Users look into it to check an answer, or to find what an operator would find in a list.
    pub server: Arc<Server>,
    pub network: Network,
    pub catalog: Catalog,
    pub ledger: Arc<Mutex<Ledger>>,
}

impl Context {
    /// Asks, and notes that among the attempts which `entry` finds in the ledger.
    pub async fn attempt<T: 'static>(
        &self,
        instance: &InstanceId,
        what: &str,
        entry: impl Fn(&mut Ledger) -> &mut Attempts,
        call: impl AsyncFnOnce(Engine) -> Result<T, Error> + 'static,
    ) -> Answer<T> {
        entry(&mut self.ledger.lock()).note_sent();
        let answer = self.network.ask(instance.as_str(), what, call).await;
        entry(&mut self.ledger.lock()).note_answer(&answer, self.world.elapsed());
        answer
    }

    /// For a refusal that no fault explains. Those that faults do explain are worth another try.
    pub fn check_refusal(&self, instance: &InstanceId, what: &str, error: &Error) {
        let is_closed = self.ledger.lock().is_closed;
        let promise = match error {
            _ if is_closed => return,
            Error::Store(_) | Error::Overloaded(_) | Error::TooManySignals(_) => return,
            Error::Damaged(_) if self.may_be_damaged(instance) => return,
            Error::Damaged(_) => Promise::DamageStaysLocal,
            Error::UnknownTask(_) if self.has_lost_rows(instance) => return,
            Error::UnknownInstance(_) | Error::UnknownTask(_) => Promise::AnswerIsStored,
            _ => Promise::NodesStaySound,
        };
        self.world.breach(promise, Some(instance.as_str()), format!("{what} is refused: {error}"));
    }

    pub fn may_be_damaged(&self, instance: &InstanceId) -> bool {
        let ledger = self.ledger.lock();
        ledger.has_damaged_model || ledger.damaged.contains(instance)
    }

    /// Whether a row that it needs is damaged for good.
    pub fn has_lost_rows(&self, instance: &InstanceId) -> bool {
        let was_in_journal = self.server.read(|tables| {
            let lists = tables.damaged_journal.iter().flat_map(|row| &row.instances);
            lists.flat_map(|list| list.lines()).any(|id| id == instance.as_str())
        });
        was_in_journal || self.ledger.lock().given_up.contains(instance)
    }
}
