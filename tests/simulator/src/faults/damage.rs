//! Damages one row, and then mends it or gives it up.

use advm_runtime::InstanceId;
use advm_store::{cluster::session::FenceId, records::task::TaskKey};

use crate::{
    store::tables::Tables,
    users::context::Context,
    world::{fault::Fault, state::World},
};

#[derive(Clone, Debug)]
enum Row {
    Record(InstanceId),
    Page(InstanceId, u32),
    Task(TaskKey),
    Message(InstanceId, i64),
    Journal(FenceId, i64),
    Model(String),
}

/// Returns when the row is mended or given up.
pub async fn damage_a_row(context: &Context) {
    let Context { world, server, ledger, .. } = context;
    let Some(row) = server.read(|tables| pick_row(world, tables)) else { return };
    let needers = server.read(|tables| row.needed_by(tables));
    // Rows are mended from a copy, so one that is damaged already would be mended wrongly.
    let is_damaged = match row {
        Row::Model(_) => std::mem::replace(&mut ledger.lock().has_damaged_model, true),
        _ => needers.iter().any(|id| ledger.lock().damaged.contains(id)),
    };
    let whole = server.execute(|data| row.bytes(&mut data.tables).cloned());
    let Some(whole) = whole.filter(|_| !is_damaged) else { return };
    // Records have no checksum, so only damage to their form is certain to be found.
    let damaged = match row {
        Row::Model(_) => b"\xff".to_vec(),
        _ => whole[..world.number(0..=whole.len() as u64 - 1) as usize].to_vec(),
    };
    world.note_fault(Fault::DamagedRecord, format!("{row:?}, which {needers:?} need"));
    ledger.lock().damaged.extend(needers.iter().cloned());
    let replace = |from: &[u8], to: &[u8]| {
        server.execute(|data| {
            if let Some(bytes) = row.bytes(&mut data.tables).filter(|bytes| *bytes == from) {
                *bytes = to.to_vec();
            }
        });
    };
    replace(&whole, &damaged);

    match row {
        // It does harm only if it is replayed, and then the store lists whom.
        Row::Journal(..) => {}
        Row::Record(_) | Row::Page(..) | Row::Task(_) | Row::Message(..) if world.one_in(4) => {
            ledger.lock().given_up.insert(needers[0].clone());
            world.pause(0..=3000).await;
        }
        _ => {
            world.pause(500..=5000).await;
            world.note(format!("{row:?} is mended"));
            replace(&damaged, &whole);
        }
    }
}

fn pick_row(world: &World, tables: &Tables) -> Option<Row> {
    // The sink must live for its signals to be counted, and the stuck instance for its token.
    let may_suffer = |id: &InstanceId| {
        tables
            .instances
            .get(id)
            .is_some_and(|it| !it.has_ended && !["Sink", "Stuck"].contains(&&*it.activity))
    };
    let rows: Vec<_> = match world.number(1..=11) {
        1 | 2 => tables.instances.keys().cloned().map(Row::Record).collect(),
        3 | 4 => tables.pages.keys().map(|(id, number)| Row::Page(id.clone(), *number)).collect(),
        5 | 6 => tables.tasks.keys().cloned().map(Row::Task).collect(),
        7 | 8 => tables.messages.keys().map(|(id, it)| Row::Message(id.clone(), *it)).collect(),
        9 | 10 => tables.journal.keys().map(|(fence, it)| Row::Journal(*fence, *it)).collect(),
        _ => tables.models.keys().cloned().map(Row::Model).collect(),
    };
    world.pick(rows.into_iter().filter(|row| row.needed_by(tables).iter().all(may_suffer)))
}

impl Row {
    /// The first is the one whose row it is.
    fn needed_by(&self, tables: &Tables) -> Vec<InstanceId> {
        match self {
            Self::Record(id) => {
                [id].into_iter().chain(&tables.instances[id].parent).cloned().collect()
            }
            Self::Page(id, _) | Self::Message(id, _) => vec![id.clone()],
            Self::Task(key) => vec![key.instance.clone()],
            Self::Journal(fence, number) => {
                let list = tables.journal[&(*fence, *number)].instances.as_deref();
                list.unwrap_or_default().lines().map(InstanceId::from).collect()
            }
            Self::Model(_) => Vec::new(),
        }
    }

    fn bytes<'a>(&self, tables: &'a mut Tables) -> Option<&'a mut Vec<u8>> {
        match self.clone() {
            Self::Record(id) => tables.instances.get_mut(&id).map(|row| &mut row.bytes),
            Self::Page(id, number) => tables.pages.get_mut(&(id, number)),
            Self::Task(key) => tables.tasks.get_mut(&key).map(|row| &mut row.bytes),
            Self::Message(id, number) => {
                tables.messages.get_mut(&(id, number)).map(|it| &mut it.bytes)
            }
            Self::Journal(fence, number) => {
                tables.journal.get_mut(&(fence, number)).map(|row| &mut row.writes)
            }
            Self::Model(version) => tables.models.get_mut(&version),
        }
    }
}
