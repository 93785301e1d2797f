//! Bounds what the node takes on. Beyond a bound, a request is refused at once and nothing queues.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use advm_runtime::Error;
use axum::{
    body::Body,
    extract::{Request, State},
    http::{StatusCode, header},
    middleware::Next,
    response::Response,
};
use futures_util::StreamExt;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, SemaphorePermit};

use super::problem::Problem;

const MAX_BODY_BYTES: usize = 32 << 20;
const MAX_BYTES_OF_ALL_BODIES: usize = 256 << 20;
/// A body this small doesn't count towards that, so that large ones can't crowd out the rest.
const SMALL_BODY_BYTES: usize = 16 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(60);
/// Starts are refused before results are, so that an overloaded node finishes what it has.
const MAX_STARTS: usize = 1024;

pub(crate) struct Admission {
    requests: Semaphore,
    /// Reports on tasks are counted apart, so that clients who wait for results can't crowd them out.
    reports: Semaphore,
    /// Polls use these when `requests` is full, for the same reason.
    spare_polls: Semaphore,
    starts: Semaphore,
    body_bytes: Arc<Semaphore>,
    /// A large model takes a core and much memory to compile.
    pub(super) compilers: Arc<Semaphore>,
    /// So does drawing or checking one, which must not keep a deployment waiting.
    pub(super) inspectors: Arc<Semaphore>,
}

/// A request's part of the room for bodies. It lasts until the answer, unless it is given back.
#[derive(Clone)]
pub(super) struct BodyShare(Arc<Mutex<Vec<OwnedSemaphorePermit>>>);

impl BodyShare {
    /// For a request that has stored its body, and now only waits.
    pub fn give_back(&self) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clear();
    }
}

/// Waits for a permit, then does work that may take a core for seconds. The work goes on if its client
/// leaves, so it holds the permit itself and repermits it with its result.
pub(super) async fn compute<T: Send + 'static>(
    permits: &Arc<Semaphore>,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<(T, OwnedSemaphorePermit), Problem> {
    let permit = permits.clone().acquire_owned().await.map_err(|_| Error::Stopped)?;
    let done = tokio::task::spawn_blocking(move || (work(), permit)).await;
    done.map_err(|error| Problem::new(StatusCode::INTERNAL_SERVER_ERROR, "internal", error))
}

impl Admission {
    pub fn new(max_requests: usize) -> Self {
        Self {
            requests: Semaphore::new(max_requests),
            reports: Semaphore::new(max_requests),
            spare_polls: Semaphore::new(max_requests / 10),
            starts: Semaphore::new(MAX_STARTS),
            body_bytes: Arc::new(Semaphore::new(MAX_BYTES_OF_ALL_BODIES)),
            compilers: Arc::new(Semaphore::new(1)),
            inspectors: Arc::new(Semaphore::new(1)),
        }
    }

    pub(super) fn admit_start(&self) -> Result<SemaphorePermit<'_>, Problem> {
        self.starts.try_acquire().map_err(|_| {
            Problem::overloaded(format!("{MAX_STARTS} starts are waiting for the store"))
        })
    }

    /// Reads the body, and returns it with the permits that count its bytes.
    async fn read(
        &self,
        request: &mut Request,
    ) -> Result<(Vec<u8>, Vec<OwnedSemaphorePermit>), Problem> {
        let too_large = || {
            Problem::new(
                StatusCode::PAYLOAD_TOO_LARGE,
                "too_large",
                format!("a request may have {} MiB", MAX_BODY_BYTES >> 20),
            )
        };
        let announced = request
            .headers()
            .get(header::CONTENT_LENGTH)
            .and_then(|length| length.to_str().ok()?.parse::<usize>().ok());
        let mut chunks = std::mem::take(request.body_mut()).into_data_stream();
        let mut bytes = Vec::new();
        let mut permits = Vec::new();
        let refusal = loop {
            if announced.unwrap_or(0).max(bytes.len()) > MAX_BODY_BYTES {
                break too_large();
            }
            let Some(chunk) = chunks.next().await else { return Ok((bytes, permits)) };
            let chunk = chunk.map_err(Problem::bad_request)?;
            bytes.extend_from_slice(&chunk);
            if bytes.len() > SMALL_BODY_BYTES {
                match self
                    .body_bytes
                    .clone()
                    .try_acquire_many_owned(chunk.len().try_into().unwrap_or(u32::MAX))
                {
                    Ok(permit) => permits.push(permit),
                    Err(_) => break Problem::overloaded("too many large requests are under way"),
                }
            }
        };
        // A client that is still sending would see a reset instead of the refusal.
        if !request.headers().contains_key(header::EXPECT) || !bytes.is_empty() {
            drop((bytes, permits));
            _ = tokio::time::timeout(Duration::from_secs(2), chunks.count()).await;
        }
        Err(refusal)
    }
}

pub(super) async fn admit(
    State(admission): State<Arc<Admission>>,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let path = request.uri().path();
    // An operator must be able to see an overloaded node, and to stop what overloads it.
    if matches!(path, "/healthz" | "/readyz" | "/metrics")
        || path
            .strip_prefix("/v1/instances/")
            .and_then(|rest| rest.split_once('/'))
            .is_some_and(|(_, verb)| verb == "terminate")
    {
        return Ok(next.run(request).await);
    }
    let Admission { requests, reports, spare_polls, .. } = &*admission;
    let place = match path.strip_prefix("/v1/tasks/") {
        Some("poll") => requests.try_acquire().or_else(|_| spare_polls.try_acquire()),
        Some(_) => reports.try_acquire(),
        None => requests.try_acquire(),
    };
    let _place = place.map_err(|_| Problem::overloaded("too many requests are under way"))?;
    let read = tokio::time::timeout(BODY_TIMEOUT, admission.read(&mut request)).await;
    let (bytes, permits) = read.map_err(|_| {
        Problem::new(StatusCode::REQUEST_TIMEOUT, "slow_body", "the request's body took too long")
    })??;
    *request.body_mut() = Body::from(bytes);
    let share = BodyShare(Arc::new(Mutex::new(permits)));
    request.extensions_mut().insert(share.clone());
    Ok(next.run(request).await)
}
