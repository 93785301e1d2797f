//! The URL of a call, with ids and names exactly as they were given.

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};
use reqwest::Url;

use crate::error::ClientError;

/// What a URL's parser would drop, or take for more than a letter. It encodes the rest itself.
const SPECIAL: &AsciiSet = &CONTROLS.add(b' ').add(b'%').add(b'/').add(b'\\').add(b'?').add(b'#');

pub(crate) fn url(server: &Url, segments: &[&str]) -> Result<Url, ClientError> {
    let base = server.path();
    let mut path = format!("{}/v1", base.strip_suffix('/').unwrap_or(base));
    for segment in segments {
        if segment.is_empty() {
            return Err(ClientError::BadName("an id or name can't be empty".into()));
        }
        // Encoding doesn't help: `%2e` is a dot to a URL too.
        if matches!(*segment, "." | "..") {
            return Err(ClientError::BadName(format!(
                "`{segment}` can't be an id or name, because a URL takes it for a folder"
            )));
        }
        path.push('/');
        path.extend(utf8_percent_encode(segment, SPECIAL));
    }
    let mut url = server.clone();
    url.set_path(&path);
    Ok(url)
}
