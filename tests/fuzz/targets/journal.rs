//! The journal. An input is replayed twice: as one stored row, which tries the LZ4 blocks, and as
//! entries that the target packs into rows, which gets past them.

#![no_main]

use advm_fuzz::{dump, parts, seeds};
use advm_protocol::InstanceId;
use advm_store::{
    batch::{Checkpoint, JournalRow},
    journal::{JournalWriter, Write, replay},
    records::{
        page::JOURNAL_GAP,
        task::{FinishedTask, TaskRecord, finished_task_rows},
    },
};
use libfuzzer_sys::fuzz_target;

/// Whom each row says that it speaks of.
const INSTANCE: &str = "leased";
const ENTRIES_PER_ROW: usize = 4;

fuzz_target!(init: seeds::write_if_asked(inputs), |input: &[u8]| {
    check(vec![input.to_vec()]);
    check(parts::split(input).chunks(ENTRIES_PER_ROW).map(pack).collect());
});

fn check(blocks: Vec<Vec<u8>>) {
    let row = |(number, writes)| JournalRow { number, instances: Some(INSTANCE.into()), writes };
    let replayed = replay((1..).zip(blocks).map(row).collect());
    let replayed = replayed.expect("a damaged row that names its instances is only set aside");
    assert!(replayed.harmed.is_empty() || !replayed.damaged_rows.is_empty());
    for id in &replayed.harmed {
        let mut pages = replayed.checkpoint.pages.iter();
        assert!(pages.any(|(owner, (number, _))| owner == id && *number == JOURNAL_GAP));
    }
    // A store does this with them next.
    for (_, finished) in &replayed.checkpoint.finished_tasks {
        finished_task_rows(finished.clone()).unwrap();
    }

    let Some(written) = write(&replayed.checkpoint) else { return };
    let again = replay(vec![written.clone()]).unwrap();
    assert!(again.damaged_rows.is_empty(), "what was written can't be read");
    assert_eq!(write(&again.checkpoint).map(|row| row.writes), Some(written.writes));
}

/// A row whose replay is that checkpoint.
fn write(checkpoint: &Checkpoint) -> Option<JournalRow> {
    let mut writer = JournalWriter::default();
    let mut add = |id: &InstanceId, write| writer.add(id, &write).unwrap();
    for id in &checkpoint.removed_snapshots {
        add(id, Write::RemovePages);
    }
    for (id, (number, bytes)) in &checkpoint.pages {
        add(id, Write::Page(*number, bytes));
    }
    for (id, chunk) in &checkpoint.history {
        add(id, Write::History(chunk.last, &chunk.lines));
    }
    for (id, finished) in &checkpoint.finished_tasks {
        for (execution, task) in finished {
            add(id, Write::FinishTask(*execution, *task));
        }
    }
    for task in &checkpoint.tasks {
        add(&task.key.instance, Write::Task(task));
    }
    for key in &checkpoint.removed_tasks {
        add(&key.instance, Write::RemoveTask(key.execution));
    }
    for key in &checkpoint.tasks_set_aside {
        add(&key.instance, Write::SetTaskAside(key.execution));
    }
    writer.row(1)
}

fn pack(entries: &[&[u8]]) -> Vec<u8> {
    let mut plain = Vec::new();
    for entry in entries {
        plain.extend((entry.len() as u32).to_le_bytes());
        plain.extend(*entry);
    }
    lz4_flex::compress_prepend_size(&plain)
}

fn unpack(block: &[u8]) -> Vec<Vec<u8>> {
    let plain = lz4_flex::decompress_size_prepended(block).unwrap();
    let mut entries = Vec::new();
    let mut rest = &plain[..];
    while let Some((length, after)) = rest.split_first_chunk() {
        let (entry, later) = after.split_at(u32::from_le_bytes(*length) as usize);
        entries.push(entry.to_vec());
        rest = later;
    }
    entries
}

fn inputs() -> Vec<Vec<u8>> {
    let mut blocks: Vec<_> = dump::rows("journal").into_iter().map(|row| row.bytes).collect();
    blocks.push(row_of_rarer_writes());
    blocks.into_iter().flat_map(|block| [parts::join(&unpack(&block)), block]).collect()
}

fn row_of_rarer_writes() -> Vec<u8> {
    let mut task = TaskRecord::decode(&dump::rows("tasks")[0].bytes).unwrap();
    task.paged_inputs.push(("x".into(), 1 << 24));
    let execution = task.key.execution;
    let mut writer = JournalWriter::default();
    for write in [
        Write::Checkpoint,
        Write::RemovePages,
        Write::Task(&task),
        Write::SetTaskAside(execution),
        Write::FinishTask(execution, FinishedTask { was_cancelled: false, attempt: 1 }),
        Write::RemoveTask(execution),
    ] {
        writer.add(&task.key.instance, &write).unwrap();
    }
    writer.row(1).unwrap().writes
}
