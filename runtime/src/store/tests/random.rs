//! Wherever SQLite has a write at the moment, it answers as the memory store does.

use fastrand::Rng;

use super::*;

const INSTANCES: [&str; 3] = ["a", "b", "c"];
const NAMES: [&str; 2] = ["work", "other"];
/// More than one read of an index takes.
const SERIALS: u64 = 400;

fn write(store: &mut dyn Store, seed: u64, serial: u64) -> StoreResult<()> {
    let mut rng = Rng::with_seed(seed);
    let states =
        [TaskState::HeldLocally, TaskState::Failed, TaskState::Leased { until: rng.i64(0..9) }];
    let state = states.get(rng.usize(..8)).copied().unwrap_or(TaskState::Ready);
    let new = task(INSTANCES[rng.usize(..3)], serial, serial as i32 % 3, state);
    let new = changed(&new, |it| it.name = NAMES[usize::from(serial.is_multiple_of(7))].into());
    let (id, first) = (&new.key.instance, store.ready_task(NAMES[0])?);
    let finished = FinishedTask { was_cancelled: serial.is_multiple_of(2), attempt: serial as u32 };
    match (rng.u8(..16), first) {
        (0, _) => store.put_page(id, (rng.u32(..4), vec![rng.u8(..); rng.usize(..3)])),
        (1, _) if rng.u8(..4) == 0 => store.remove_pages(id),
        (1, _) => store.remove_task(&new.key),
        (2, _) => {
            let last = store.history_length(id)? + 1;
            store.put_history(id, last, format!("{last}\n"))
        }
        (3, _) => store.finish_task(&new.key, finished),
        (4, Some(first)) => store.set_task_aside(&first),
        (5, Some(first)) => store.remove_task(&first),
        _ => store.put_task(&new),
    }
}

fn contents(store: &mut dyn Store) -> StoreResult<String> {
    let (mut names, mut held) = (store.ready_task_names()?, store.locally_held_tasks()?);
    names.sort();
    held.sort();
    let mut text = format!("{names:?} {held:?} {:?}", store.next_task_to_wake()?);
    for name in NAMES {
        let head = store.ready_tasks(name, None, 20)?;
        let last = head.last().map(|key| store.task(key)).transpose()?.flatten();
        let rest = store.ready_tasks(name, last.map(|task| task.rank()).as_ref(), 600)?;
        text += &format!("\n{:?} {head:?} {rest:?}", store.ready_task(name)?);
    }
    for id in INSTANCES.map(InstanceId::from) {
        text += &format!("\n{:?} {:?}\n", store.pages(&id)?, store.open_tasks(&id)?);
        let mut seq = 0;
        while let Some(chunk) = store.history_after(&id, seq)? {
            seq += chunk.lines().count() as u64;
            text += &chunk;
        }
        assert_eq!(seq, store.history_length(&id)?);
        for serial in 0..SERIALS {
            let key = TaskKey { instance: id.clone(), execution: ExecutionId { node: 2, serial } };
            let state = store.task(&key)?.map(|task| task.state);
            assert!(state.is_none() || store.may_have_task(&key)?);
            text += &format!("{state:?} {:?}\n", store.finished_task(&key)?);
        }
    }
    Ok(text)
}

#[test]
fn the_journal_changes_no_answer_through_rollbacks_and_crashes() -> StoreResult<()> {
    let folder = tempfile::tempdir().unwrap();
    let url = format!("sqlite:{}", folder.path().join("store.db").display());
    let (mut memory, mut sqlite) = (open_local("memory").unwrap(), open_local(&url).unwrap());
    let mut rng = Rng::with_seed(5);
    for round in 0..120 {
        let is_kept = rng.u8(..5) > 0;
        sqlite.begin()?;
        for _ in 0..rng.usize(..120) {
            let (seed, serial) = (rng.u64(..), rng.u64(..SERIALS));
            write(&mut *sqlite, seed, serial)?;
            if is_kept {
                write(&mut *memory, seed, serial)?;
            }
            if rng.u16(..300) == 0 {
                write_out(&mut *sqlite)?;
            }
        }
        if is_kept {
            sqlite.commit()?
        } else {
            sqlite.roll_back()
        }
        if rng.u8(..6) == 0 {
            drop(sqlite);
            sqlite = open_local(&url).unwrap();
        }
        if rng.u8(..3) == 0 {
            assert!(contents(&mut *sqlite)? == contents(&mut *memory)?, "round {round}");
        }
    }
    assert!(memory.ready_tasks(NAMES[0], None, 999)?.len() > 256);
    Ok(())
}
