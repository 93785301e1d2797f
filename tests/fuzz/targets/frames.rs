//! The calls and answers between nodes. Each input is read as every kind of frame.

#![no_main]

use advm_fuzz::{dump, round_trip::check_round_trip, seeds};
use advm_protocol::codec::decode;
use advm_runtime::fuzzing::{FRAME_READERS, read_snapshot, sample_frames};
use advm_store::records::task::TaskRecord;
use libfuzzer_sys::fuzz_target;

fuzz_target!(init: seeds::write_if_asked(frames), |body: &[u8]| {
    for reader in FRAME_READERS {
        check_round_trip(body, reader);
    }
});

fn frames() -> Vec<Vec<u8>> {
    let records = dump::rows("instances");
    let tasks = dump::rows("tasks");
    let parts = records.iter().zip(tasks.iter().cycle()).zip(dump::snapshots());
    let mut frames = Vec::new();
    for ((record, task), (_, pages)) in parts {
        let record = decode(&record.bytes).unwrap();
        let task = TaskRecord::decode(&task.bytes).unwrap();
        frames.extend(sample_frames(&record, &task, read_snapshot(&pages).unwrap()).unwrap());
    }
    frames
}
