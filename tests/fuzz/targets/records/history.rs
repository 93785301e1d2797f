//! An instance's history. The parts of an input are its chunks.

use std::{
    pin::pin,
    task::{Context, Poll, Waker},
};

use advm_fuzz::{dump, parts};
use advm_protocol::{HistoryPage, InstanceId, parse_document};
use advm_runtime::{Error, fuzzing::read_history};
use advm_store::{
    batch::{Batch, HistoryChunk},
    contract::store::Store,
    memory::MemoryStore,
};

const MAX_EVENTS: usize = 100;

pub fn check(input: &[u8]) {
    let id = InstanceId::from("instance");
    let mut batch = Batch::default();
    let mut last = 0;
    for part in parts::split(input) {
        let lines = String::from_utf8_lossy(part).into_owned();
        last += lines.lines().filter(|line| !line.starts_with('@')).count() as u64;
        batch.checkpoint.history.push((id.clone(), HistoryChunk { last, lines }));
    }
    let store = MemoryStore::new(1);
    let epoch = at_once(store.begin_epoch()).unwrap();
    at_once(epoch.partitions[0].commit(batch)).unwrap();

    match at_once(read_history(&*store.queries(), &id, MAX_EVENTS)) {
        Ok(page) => {
            // The API sends it as JSON, which a client must be able to read.
            let sent = serde_json::to_string(&page).unwrap();
            let received: HistoryPage = parse_document(&sent).unwrap();
            assert_eq!(serde_json::to_string(&received).unwrap(), sent);
        }
        Err(error) => assert!(matches!(error, Error::Damaged(_)), "{error}"),
    }
}

/// The memory store never waits, so its futures need no runtime.
fn at_once<T>(work: impl Future<Output = T>) -> T {
    match pin!(work).poll(&mut Context::from_waker(Waker::noop())) {
        Poll::Ready(result) => result,
        Poll::Pending => panic!("the memory store waits"),
    }
}

pub fn seeds() -> Vec<Vec<u8>> {
    let blocks = dump::rows("history").into_iter().map(|row| row.bytes);
    let chunks = blocks.map(|block| lz4_flex::decompress_size_prepended(&block).unwrap());
    let mut seeds: Vec<_> = chunks.collect();
    let started = r#"{"type":"started","parent":null,"inputs":{"x":1}}"#;
    let first = format!("@1 0\n{started}\n");
    let referring = format!("@2 0\n*{{\"y\":[1,\"x\"]}}\t{started}\n-{started}\n");
    seeds.push(parts::join(&[first.into_bytes(), referring.into_bytes()]));
    seeds
}
