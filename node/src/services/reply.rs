//! Reads a service's reply into an action's output pins.

use std::{fmt, sync::Arc};

use advm_protocol::decode_text_or;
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

/// A permit for each byte of the large replies that this process reads at once.
static ROOM: Semaphore = Semaphore::const_new(256 << 20);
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
    while let Some(chunk) = response.chunk().await.map_err(unanswered)? {
        let length = bytes.len() + chunk.len();
        check_length(length)?;
        // All at once, or replies that each have a part could wait for each other.
        if length > SMALL_REPLY_BYTES && room.is_none() {
            let most = announced.unwrap_or(usize::MAX).min(MAX_REPLY_BYTES);
            room = Some(ROOM.acquire_many(most as u32).await?);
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
    Values::parse(&wanted).map_err(|error| unusable(&error))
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
