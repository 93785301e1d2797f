//! Bounds what the node takes on, and keeps costly requests off the threads that serve HTTP.
//!
//! A request gets a place and room for its body at once, or is refused. Only then may it wait for the
//! memory that its body takes when parsed.

use std::{
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use advm_protocol::{MAX_STRUCTURE_BYTES, decode_text, structure_bytes};
use advm_runtime::{Error, ValueError};
use axum::{
    body::{Body, Bytes, HttpBody},
    extract::{Request, State},
    http::Method,
    middleware::Next,
    response::Response,
};
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore, SemaphorePermit},
    time::timeout,
};

use super::{
    body::{self, Received, SMALL_BODY_BYTES},
    memory::{self, Purpose},
    problem::Problem,
    surplus::Surplus,
    wording::Shortener,
};
use crate::apart::LARGE_JSON;

const MAX_BYTES_OF_ALL_BODIES: usize = 256 << 20;
const MAX_BYTES_OF_ALL_REPLIES: usize = 256 << 20;
/// So much JSON takes a few milliseconds at most, so a thread that serves HTTP may read or write it.
pub(super) const QUICK_JSON_BYTES: usize = 128 << 10;
/// A body that takes less when parsed never waits for memory.
const SMALL_TREE_BYTES: usize = 64 << 10;
/// No shorter body can take that much.
const TINY_BODY_BYTES: usize = 512;
const LONGEST_WAIT_FOR_MEMORY: Duration = Duration::from_secs(20);
/// Starts are refused before results are, so that an overloaded node finishes what it has.
const MAX_STARTS: usize = 1024;
/// A page holds about 16 MiB of values while it is read.
const MAX_PAGES: usize = 8;

pub(crate) struct Admission {
    requests: Semaphore,
    /// Reports on tasks are counted apart, so that clients who wait for results can't crowd them out.
    reports: Semaphore,
    /// Polls use these when `requests` is full, for the same reason.
    spare_polls: Semaphore,
    starts: Semaphore,
    pages: Semaphore,
    body_bytes: Arc<Semaphore>,
    tree_bytes: Arc<Semaphore>,
    reply_bytes: Arc<Semaphore>,
    /// A large model takes a core and much memory to compile.
    pub(super) compilers: Arc<Semaphore>,
    /// So does drawing or checking one, which must not keep a deployment waiting.
    pub(super) inspectors: Arc<Semaphore>,
}

/// What a request needs of the node.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Probe,
    Terminate,
    Deploy,
    Poll,
    Failure,
    /// Any other report on a task.
    Report,
    /// A list, a history or an instance's tokens.
    Page,
    Other,
}

/// A request's part of the room for bodies. It lasts until the answer, unless it is given back.
#[derive(Clone)]
pub(super) struct BodyShare(Arc<Mutex<Vec<OwnedSemaphorePermit>>>);

/// A reply's bytes, which keep their room until the client has read them.
struct CountedReply {
    bytes: Bytes,
    _permit: OwnedSemaphorePermit,
}

impl Kind {
    fn of(request: &Request) -> Self {
        let path = request.uri().path();
        let verb_after = |prefix| Some(path.strip_prefix(prefix)?.split_once('/')?.1);
        let is_post = request.method() == Method::POST;
        match (path, verb_after("/v1/instances/")) {
            ("/healthz" | "/readyz" | "/metrics", _) => Self::Probe,
            (_, Some("terminate")) => Self::Terminate,
            ("/v1/models", _) if is_post => Self::Deploy,
            ("/v1/tasks/poll", _) => Self::Poll,
            _ if verb_after("/v1/tasks/") == Some("fail") => Self::Failure,
            _ if path.starts_with("/v1/tasks/") => Self::Report,
            ("/v1/instances" | "/v1/models" | "/v1/tasks", _) | (_, Some("history" | "tokens"))
                if !is_post =>
            {
                Self::Page
            }
            _ => Self::Other,
        }
    }
}

impl BodyShare {
    /// For a request that has stored its body, and now only waits.
    pub fn give_back(&self) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clear();
    }

    fn add(&self, permit: OwnedSemaphorePermit) {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(permit);
    }
}

impl AsRef<[u8]> for CountedReply {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

/// Waits for a permit, then does work that may take a core for seconds. The work goes on if its client
/// leaves, so it holds the permit itself and returns it with its result.
pub(super) async fn compute<T: Send + 'static>(
    permits: &Arc<Semaphore>,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<(T, OwnedSemaphorePermit), Problem> {
    let permit = permits.clone().acquire_owned().await.map_err(|_| Error::Stopped)?;
    LARGE_JSON.run_alone(move || (work(), permit)).await.map_err(Problem::internal)
}

impl Admission {
    pub fn new(max_requests: usize) -> Self {
        Self {
            requests: Semaphore::new(max_requests),
            reports: Semaphore::new(max_requests),
            spare_polls: Semaphore::new(max_requests / 10),
            starts: Semaphore::new(MAX_STARTS),
            pages: Semaphore::new(MAX_PAGES),
            body_bytes: Arc::new(Semaphore::new(MAX_BYTES_OF_ALL_BODIES)),
            tree_bytes: Arc::new(Semaphore::new(MAX_STRUCTURE_BYTES)),
            reply_bytes: Arc::new(Semaphore::new(MAX_BYTES_OF_ALL_REPLIES)),
            compilers: Arc::new(Semaphore::new(1)),
            inspectors: Arc::new(Semaphore::new(1)),
        }
    }

    pub(super) fn admit_start(&self) -> Result<SemaphorePermit<'_>, Problem> {
        self.starts.try_acquire().map_err(|_| {
            Problem::overloaded(format!("{MAX_STARTS} starts are waiting for the store"))
        })
    }

    fn place(&self, kind: Kind) -> Result<SemaphorePermit<'_>, Problem> {
        let place = match kind {
            Kind::Poll => self.requests.try_acquire().or_else(|_| self.spare_polls.try_acquire()),
            Kind::Failure | Kind::Report => self.reports.try_acquire(),
            _ => self.requests.try_acquire(),
        };
        place.map_err(|_| Problem::overloaded("too many requests are under way"))
    }

    /// Adds to `share` the memory that `body` takes when it is parsed.
    async fn reserve_tree(
        &self,
        kind: Kind,
        body: &[u8],
        share: &BodyShare,
    ) -> Result<(), Problem> {
        if body.len() <= TINY_BODY_BYTES || matches!(kind, Kind::Deploy | Kind::Failure) {
            return Ok(());
        }
        // The handler says why a body is no text.
        let structure = decode_text(body).map_or(0, |text| structure_bytes(&text));
        if structure > MAX_STRUCTURE_BYTES {
            return Err(Problem::too_large(ValueError::TooManyParts));
        }
        let needed = MAX_STRUCTURE_BYTES.min(structure + body.len());
        if needed <= SMALL_TREE_BYTES {
            return Ok(());
        }
        let permit = self.tree_bytes.clone().acquire_many_owned(permits_for(needed));
        let Ok(Ok(permit)) = timeout(LONGEST_WAIT_FOR_MEMORY, permit).await else {
            return Err(Problem::overloaded("too many large requests are being parsed"));
        };
        share.add(permit);
        // Values this short are kept as text, so refusing them would save no memory.
        if body.len() <= SMALL_BODY_BYTES {
            return Ok(());
        }
        if matches!(kind, Kind::Poll | Kind::Report) {
            return memory::check_room(Purpose::Other);
        }
        // The reply to a start repeats its inputs.
        if self.reply_bytes.available_permits() < body.len() {
            return Err(too_many_replies());
        }
        memory::check_room(Purpose::NewWork)
    }

    /// Counts a large reply. If there is no room for it, a request that only reads is refused.
    async fn count_reply(&self, response: Response, only_reads: bool) -> Result<Response, Problem> {
        let length = response.body().size_hint().exact().unwrap_or(0);
        let length = usize::try_from(length).unwrap_or(usize::MAX);
        if length <= SMALL_BODY_BYTES {
            return Ok(response);
        }
        let needed = permits_for(length.min(MAX_BYTES_OF_ALL_REPLIES));
        let Ok(permit) = self.reply_bytes.clone().try_acquire_many_owned(needed) else {
            return if only_reads { Err(too_many_replies()) } else { Ok(response) };
        };
        let (parts, body) = response.into_parts();
        let bytes = axum::body::to_bytes(body, usize::MAX).await.map_err(Problem::internal)?;
        let counted = Bytes::from_owner(CountedReply { bytes, _permit: permit });
        Ok(Response::from_parts(parts, counted.into()))
    }
}

pub(super) async fn admit(
    State(admission): State<Arc<Admission>>,
    mut request: Request,
    next: Next,
) -> Result<Response, Problem> {
    let kind = Kind::of(&request);
    // An operator must be able to see an overloaded node, and to stop what overloads it.
    let _place = match kind {
        Kind::Probe => {
            body::discard(&mut request);
            return Ok(next.run(request).await);
        }
        Kind::Terminate => None,
        _ => Some(admission.place(kind).inspect_err(|_| body::discard(&mut request))?),
    };
    let shortener = (kind == Kind::Failure).then(Shortener::default);
    let Received { bytes, permits } =
        body::read(&mut request, &admission.body_bytes, shortener).await?;
    let _page = match kind {
        Kind::Page => {
            let permit = timeout(LONGEST_WAIT_FOR_MEMORY, admission.pages.acquire()).await;
            permit.map_err(|_| Problem::overloaded("too many pages are being read"))?.ok()
        }
        _ => None,
    };

    let only_reads = request.method() == Method::GET;
    let is_quick = bytes.len() <= QUICK_JSON_BYTES && !matches!(kind, Kind::Page | Kind::Deploy);
    let share = BodyShare(Arc::new(Mutex::new(permits)));
    // Polls and reports do take a body, and they are most of all requests.
    let may_have_surplus =
        request.uri().query().is_some() || !matches!(kind, Kind::Poll | Kind::Report);
    let surplus = may_have_surplus.then(Surplus::default);
    let limits = admission.clone();
    let answer = async move {
        limits.reserve_tree(kind, &bytes, &share).await?;
        *request.body_mut() = Body::from(bytes);
        request.extensions_mut().insert(share.clone());
        if let Some(surplus) = &surplus {
            request.extensions_mut().insert(surplus.clone());
        }
        let mut response = next.run(request).await;
        if let Some(surplus) = surplus {
            surplus.report(&mut response);
        }
        limits.count_reply(response, only_reads).await
    };
    match is_quick {
        true => answer.await,
        false => LARGE_JSON.run(Box::pin(answer)).await.map_err(Problem::internal)?,
    }
}

fn permits_for(bytes: usize) -> u32 {
    bytes.try_into().unwrap_or(u32::MAX)
}

fn too_many_replies() -> Problem {
    Problem::overloaded("too many large replies wait for their clients to read them")
}
