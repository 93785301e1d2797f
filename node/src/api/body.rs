//! Reads a request's body within the limits, or discards it.

use std::{sync::Arc, time::Duration};

use axum::{
    body::{BodyDataStream, HttpBody},
    extract::Request,
    http::{StatusCode, header},
};
use futures_util::StreamExt;
use tokio::{
    sync::{OwnedSemaphorePermit, Semaphore},
    time::timeout,
};

use super::{problem::Problem, wording::Shortener};

const MAX_BODY_BYTES: usize = 32 << 20;
/// A body this small takes no room, so that large ones can't crowd out the rest.
pub(super) const SMALL_BODY_BYTES: usize = 16 << 10;
const BODY_TIMEOUT: Duration = Duration::from_secs(60);
/// Other values of `Content-Encoding` are mistakes, such as `utf-8`, and do no harm.
const COMPRESSIONS: [&str; 6] = ["gzip", "x-gzip", "deflate", "br", "zstd", "compress"];

/// A whole body, and the permits that count its bytes.
#[derive(Default)]
pub(super) struct Received {
    pub bytes: Vec<u8>,
    pub permits: Vec<OwnedSemaphorePermit>,
}

/// `room` has a permit for each byte. With a `shortener`, only what that keeps counts.
pub(super) async fn read(
    request: &mut Request,
    room: &Arc<Semaphore>,
    shortener: Option<Shortener>,
) -> Result<Received, Problem> {
    if request.body().is_end_stream() {
        return Ok(Received::default());
    }
    if let Err(refusal) = check_headers(request, shortener.is_none()) {
        discard(request);
        return Err(refusal);
    }
    let mut chunks = std::mem::take(request.body_mut()).into_data_stream();
    let received = timeout(BODY_TIMEOUT, collect(&mut chunks, room, shortener)).await;
    let received = received.map_err(|_| too_slow())?;
    if received.is_err() {
        discard_rest(chunks);
    }
    received
}

/// For a request that is answered without its body. If that stayed unread, the connection would be
/// reset, and a client that is still sending would never see the answer.
pub(crate) fn discard(request: &mut Request) {
    let body = std::mem::take(request.body_mut());
    // Reading would tell a client that waits for `100 Continue` to send it.
    if !body.is_end_stream() && !request.headers().contains_key(header::EXPECT) {
        discard_rest(body.into_data_stream());
    }
}

fn discard_rest(mut chunks: BodyDataStream) {
    let rest = async move { while let Some(Ok(_)) = chunks.next().await {} };
    tokio::spawn(timeout(BODY_TIMEOUT, rest));
}

fn check_headers(request: &Request, is_kept_whole: bool) -> Result<(), Problem> {
    let header = |name| request.headers().get(name)?.to_str().ok();
    let announced = header(header::CONTENT_LENGTH).and_then(|length| length.parse::<u64>().ok());
    if is_kept_whole && announced.is_some_and(|length| length > MAX_BODY_BYTES as u64) {
        return Err(too_large());
    }
    let mut codings =
        header(header::CONTENT_ENCODING).unwrap_or_default().split(',').map(str::trim);
    match codings.find(|coding| COMPRESSIONS.iter().any(|it| it.eq_ignore_ascii_case(coding))) {
        Some(coding) => Err(Problem::new(
            StatusCode::UNSUPPORTED_MEDIA_TYPE,
            "compressed_body",
            format!("the body is compressed with {coding}; send it as it is"),
        )),
        None => Ok(()),
    }
}

async fn collect(
    chunks: &mut BodyDataStream,
    room: &Arc<Semaphore>,
    mut shortener: Option<Shortener>,
) -> Result<Received, Problem> {
    let mut body = Received::default();
    let mut counted = SMALL_BODY_BYTES;
    while let Some(chunk) = chunks.next().await {
        let chunk = chunk.map_err(Problem::bad_request)?;
        match &mut shortener {
            Some(shortener) => shortener.append(&chunk, &mut body.bytes),
            None => body.bytes.extend_from_slice(&chunk),
        }
        if body.bytes.len() > MAX_BODY_BYTES {
            return Err(too_large());
        }
        if body.bytes.len() > counted {
            let more = (body.bytes.len() - counted).try_into().unwrap_or(u32::MAX);
            let permit = room.clone().try_acquire_many_owned(more);
            let permit =
                permit.map_err(|_| Problem::overloaded("too many large requests are under way"))?;
            // One permit for each chunk would take more memory than tiny chunks do.
            match body.permits.first_mut() {
                Some(first) => first.merge(permit),
                None => body.permits.push(permit),
            }
            counted = body.bytes.len();
        }
    }
    Ok(body)
}

fn too_large() -> Problem {
    Problem::too_large(format!("a request may have {} MiB", MAX_BODY_BYTES >> 20))
}

fn too_slow() -> Problem {
    Problem::new(StatusCode::REQUEST_TIMEOUT, "slow_body", "the request's body took too long")
}
