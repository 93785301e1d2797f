//! One deployed version of a model, compiled.

use std::sync::{
    Arc, OnceLock,
    atomic::{AtomicU32, Ordering::Relaxed},
};

use advm_load::Model;
use advm_model::plan::{Plan, TaskInfo};
use advm_store::records::task::TaskRecord;
use foldhash::HashMap;

use crate::error::Error;

/// A turn is costly if its expressions take more than about 3 ms.
const COSTLY_WORK: u64 = 3_000_000;
/// After a costly turn, an activity counts as costly for this many cheap ones.
const TURNS_TO_FORGET: u32 = 32;

pub(crate) struct ModelVersion {
    pub id: Arc<str>,
    pub model: Model,
    /// The length of its stored text, as a measure of the memory that it takes.
    pub source_bytes: usize,
    /// By name or label.
    places: HashMap<String, usize>,
    /// By activity: its tasks that have no handler, worked out at its first start.
    pub unhandled_tasks: Vec<OnceLock<Vec<String>>>,
    /// By activity: for how many more turns it counts as costly.
    costly_turns: Vec<AtomicU32>,
}

impl ModelVersion {
    /// Also returns the text to store. Its hash is the id, so layout and comments don't count.
    ///
    /// For a durable store the text is read back, so that what runs now is what runs after a restart.
    pub fn of(model: Model, is_durable: bool) -> Result<(Self, String), Error> {
        let source = model.to_yaml();
        let id = id_of(&source);
        let unfit = |error| Error::BadInput(format!("the model has no valid native form: {error}"));
        let model =
            if is_durable { Model::from_stored(&id, &source).map_err(unfit)? } else { model };
        Ok((Self::new(&id, model, source.len()), source))
    }

    pub fn from_stored(id: &str, source: &str) -> Result<Self, Error> {
        // A text that was changed may still compile, and then snapshots would no longer fit it.
        if id_of(source) != id {
            return Err(Error::Damaged(format!("the model {id} is not as it was deployed")));
        }
        let model = Model::from_stored(id, source);
        Ok(Self::new(id, model.map_err(|error| Error::Damaged(error.to_string()))?, source.len()))
    }

    /// The names and labels of its activities.
    pub fn names(&self) -> impl Iterator<Item = &String> {
        self.places.keys()
    }

    pub fn place(&self, activity: &str) -> Result<usize, Error> {
        self.places.get(activity).copied().ok_or_else(|| {
            Error::Damaged(format!("the model {} has no activity `{activity}`", self.id))
        })
    }

    pub fn plan(&self, activity: &str) -> Result<&Plan, Error> {
        Ok(&self.model.program()[self.place(activity)?])
    }

    pub fn task_info(&self, task: &TaskRecord) -> Result<TaskInfo, Error> {
        let info = self.plan(&task.activity)?.task(task.node).cloned();
        info.ok_or_else(|| Error::Damaged(format!("the task `{}` is not in its model", task.key)))
    }

    /// Whether some instance of that activity has lately had a costly turn.
    pub fn is_costly(&self, place: usize) -> bool {
        self.costly_turns[place].load(Relaxed) > 0
    }

    /// `work` is what a turn's expressions took, in units of about a nanosecond.
    pub fn note_turn(&self, place: usize, work: u64) {
        let turns = &self.costly_turns[place];
        if work > COSTLY_WORK {
            turns.store(TURNS_TO_FORGET, Relaxed);
        } else {
            _ = turns.fetch_update(Relaxed, Relaxed, |turns| turns.checked_sub(1));
        }
    }

    fn new(id: &str, model: Model, source_bytes: usize) -> Self {
        let places = model.places_by_name().into_iter();
        let activities = || model.program().iter();
        Self {
            source_bytes,
            id: id.into(),
            places: places.map(|(name, place)| (name.to_owned(), place)).collect(),
            unhandled_tasks: activities().map(|_| OnceLock::new()).collect(),
            costly_turns: activities().map(|_| AtomicU32::new(0)).collect(),
            model,
        }
    }
}

fn id_of(source: &str) -> String {
    blake3::hash(source.as_bytes()).to_hex()[..32].to_owned()
}
