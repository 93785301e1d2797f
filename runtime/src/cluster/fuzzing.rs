//! Opens the frames between nodes to the targets in `tests/fuzz`.

use std::{sync::Arc, time::Duration};

use advm_protocol::{
    AttemptFailure, Migration,
    codec::{CodecError, decode, encode},
};
use advm_store::records::{instance::InstanceRecord, message::Payload, task::TaskRecord};
use advm_vm::{SignalKey, Snapshot};
use serde::{Serialize, de::DeserializeOwned};

use crate::{
    cluster::rpc::{Call, Response, response},
    error::Error,
    request::{Answer, PollRequest, Request, RoutedRequest},
};

/// Decodes a frame's body, and encodes it again.
pub type FrameReader = fn(&[u8]) -> Result<Vec<u8>, CodecError>;

/// One for calls, and one for the answer to each kind of call.
pub const FRAME_READERS: [FrameReader; 5] = [
    rewrite::<Call>,
    rewrite::<Response<Answer>>,
    rewrite::<Response<Vec<Arc<TaskRecord>>>>,
    rewrite::<Response<Option<Vec<Arc<TaskRecord>>>>>,
    rewrite::<Response<()>>,
];

/// Bodies of every kind, made of the given parts.
pub fn sample_frames(
    record: &InstanceRecord,
    task: &TaskRecord,
    snapshot: Snapshot,
) -> Result<Vec<Vec<u8>>, CodecError> {
    let mut migration = Migration::default();
    migration.version = Some(record.version.to_string());
    migration.mapping.insert("old".into(), "new".into());
    let for_instance = [
        Request::Start { record: record.clone().into(), version: None, is_fresh: false },
        Request::Complete(task.key.execution, task.inputs.clone(), None),
        Request::Command(Payload::Pause),
        Request::Migrate { migration, version: None },
    ];
    let failure = AttemptFailure {
        code: "busy".into(),
        message: "try later".into(),
        retry: true,
        least_pause: Duration::from_secs(1),
    };
    let for_task = [
        RoutedRequest::Fail { key: task.key.clone(), attempt: Some(1), failure },
        RoutedRequest::Heartbeat { key: task.key.clone(), attempt: None },
    ];
    let requests = for_instance.map(RoutedRequest::Instance).into_iter().chain(for_task);
    let requests = requests.map(|request| Call::Request(record.id.clone(), request));
    let poll = PollRequest::new([&task.name], 10, Duration::from_secs(30));
    let calls = requests.chain([Call::Take(poll), Call::Starts(1000)]);
    let mut bodies = calls.map(|call| encode(&call)).collect::<Result<Vec<_>, _>>()?;
    bodies.extend([
        response(Ok(Answer::Signal(SignalKey::of(&["key"]), Some(Default::default())))),
        response(Ok(Answer::Migration(Default::default()))),
        response(Ok(Answer::Snapshot(Some(Box::new((record.version.clone(), snapshot)))))),
        response(Ok(vec![task])),
        response(Ok(Some(vec![task]))),
        response::<()>(Err(Error::MigrationRefused(vec!["a reason".into()]))),
    ]);
    Ok(bodies)
}

fn rewrite<T: Serialize + DeserializeOwned>(body: &[u8]) -> Result<Vec<u8>, CodecError> {
    encode(&decode::<T>(body)?)
}
