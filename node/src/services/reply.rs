//! Reads a service's reply into an action's output pins.

use std::{fmt, sync::Arc};

use advm_protocol::{ValueError, decode_text_or};
use advm_runtime::{TaskError, Values};
use reqwest::{Response, header::CONTENT_TYPE};
use serde::de::{Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use tokio::sync::{Semaphore, SemaphorePermit};

use super::errors::{refused, unanswered};
use crate::apart::LARGE_JSON;

const MAX_REPLY_BYTES: usize = 16 << 20;
/// A reply this small takes no room, and is parsed where it arrives.
const SMALL_REPLY_BYTES: usize = 64 << 10;

/// A reply that doesn't announce its length is first given this much room.
const MEDIUM_REPLY_BYTES: usize = 256 << 10;

/// A permit for each byte of the replies that this process reads at once. There are two pools, so that
/// a few slow replies of unknown length don't hold up all others.
static MEDIUM_ROOM: Semaphore = Semaphore::const_new(128 << 20);
static LARGE_ROOM: Semaphore = Semaphore::const_new(256 << 20);
/// A large reply may take hundreds of megabytes while it is parsed.
static PARSERS: Semaphore = Semaphore::const_new(1);

/// The reply to a request that has succeeded.
pub(super) async fn outputs(response: Response, pins: Arc<[String]>) -> Result<Values, TaskError> {
    if pins.is_empty() {
        return match skip(response).await {
            Err(error) if error.is_permanent() => Err(error),
            // The status has said that the work is done, so a reply that breaks off is no cause to repeat it.
            _ => Ok(Values::default()),
        };
    }
    let charset = charset(&response);
    let (body, room) = read(response).await?;
    if room.is_none() {
        return parse(&body, charset.as_deref(), &pins);
    }
    let parser = PARSERS.acquire().await?;
    // Parsing goes on if the attempt is cancelled, so it holds the permits itself.
    let work = async move {
        let _permits = (room, parser);
        parse(&body, charset.as_deref(), &pins)
    };
    LARGE_JSON.run(work).await?
}

fn charset(response: &Response) -> Option<String> {
    let content_type = response.headers().get(CONTENT_TYPE)?.to_str().ok()?.to_ascii_lowercase();
    let label = content_type.split_once("charset=")?.1.split(';').next()?;
    Some(label.trim_matches([' ', '"']).to_owned())
}

async fn read(
    mut response: Response,
) -> Result<(Vec<u8>, Option<SemaphorePermit<'static>>), TaskError> {
    let announced = response.content_length().and_then(|length| usize::try_from(length).ok());
    let mut bytes = Vec::new();
    let mut room = None;
    let mut reserved = SMALL_REPLY_BYTES;
    while let Some(chunk) = response.chunk().await.map_err(unanswered)? {
        let length = bytes.len() + chunk.len();
        check_length(length)?;
        // All that a pool may give at once, or replies that each have a part could wait for each other.
        if length > reserved {
            let expected = announced.unwrap_or(length).max(length);
            let (pool, most) = match expected <= MEDIUM_REPLY_BYTES {
                true => (&MEDIUM_ROOM, MEDIUM_REPLY_BYTES),
                false => (&LARGE_ROOM, MAX_REPLY_BYTES),
            };
            reserved = announced.map_or(most, |_| expected.min(most));
            room = Some(pool.acquire_many(reserved as u32).await?);
        }
        bytes.extend_from_slice(&chunk);
    }
    Ok((bytes, room))
}

/// Reads a reply that nothing needs, so that its connection can be used again.
async fn skip(mut response: Response) -> Result<(), TaskError> {
    let mut length = 0;
    while let Some(chunk) = response.chunk().await.map_err(unanswered)? {
        length += chunk.len();
        check_length(length)?;
    }
    Ok(())
}

fn check_length(length: usize) -> Result<(), TaskError> {
    if length <= MAX_REPLY_BYTES {
        return Ok(());
    }
    Err(refused("bad_output", format!("the reply is larger than {} MiB", MAX_REPLY_BYTES >> 20)))
}

/// Fields that no pin takes are not looked at, so none of them can spoil the reply.
fn parse(body: &[u8], charset: Option<&str>, pins: &[String]) -> Result<Values, TaskError> {
    let unusable = |cause: &dyn fmt::Display| {
        refused("bad_output", format!("the reply can't be used: {cause}"))
    };
    let text = decode_text_or(body, charset).map_err(|error| unusable(&error))?;
    if text.trim().is_empty() {
        return Ok(Values::default());
    }
    let mut json = serde_json::Deserializer::from_str(&text);
    let wanted = json.deserialize_map(FieldsFor(pins));
    let wanted = wanted.and_then(|wanted| json.end().map(|()| wanted));
    let wanted = wanted.map_err(|_| unusable(&"it is no JSON object"))?;
    let values = match Values::parse(&wanted) {
        // The service has done its work, and would give the same reply to every retry.
        Err(error @ ValueError::RepeatedKey(_)) => {
            tracing::warn!(%error, "of a key that a service's reply repeats, the last value counts");
            let json = serde_json::from_str::<serde_json::Value>(&wanted);
            Values::from_fields(json.map_err(|error| unusable(&error))?)
        }
        parsed => parsed,
    };
    values.map_err(|error| unusable(&error))
}

/// Copies the fields that these pins take into the text of a new object.
struct FieldsFor<'a>(&'a [String]);

impl<'de> Visitor<'de> for FieldsFor<'_> {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a JSON object")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut fields: A) -> Result<String, A::Error> {
        let mut wanted = String::new();
        while let Some((key, value)) = fields.next_entry::<&RawValue, &RawValue>()? {
            if serde_json::from_str(key.get()).is_ok_and(|name: String| self.0.contains(&name)) {
                wanted.extend([",", key.get(), ":", value.get()]);
            }
        }
        Ok(format!("{{{}}}", wanted.trim_start_matches(',')))
    }
}
