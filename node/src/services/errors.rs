//! How a call that went wrong fails its attempt, and whether another may follow.

use std::{fmt, time::Duration};

use advm_client::outgoing;
use advm_runtime::TaskError;
use reqwest::{Response, StatusCode};

const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(24 * 3600);

/// For a status other than 2xx. `is_repeat` says whether the service may have seen the key before.
pub(super) fn failure(service: &str, response: &Response, is_repeat: bool) -> TaskError {
    let status = response.status();
    let remark = if status.is_redirection() { ", and redirects are not followed" } else { "" };
    let error = TaskError::new(format!("the service `{service}` answered {status}{remark}"));
    let error = error.with_code(format!("http_{}", status.as_u16()));
    let pause = outgoing::retry_after(response.headers());
    let may_pass = match status {
        StatusCode::REQUEST_TIMEOUT | StatusCode::TOO_EARLY | StatusCode::TOO_MANY_REQUESTS => true,
        // The service may still be at work on an earlier request with this key.
        StatusCode::CONFLICT => is_repeat || pause.is_some(),
        // RFC 9110 has the header say that the lack of room is temporary.
        StatusCode::PAYLOAD_TOO_LARGE => pause.is_some(),
        _ => status.is_server_error(),
    };
    match may_pass {
        true => error.retry_after(pause.unwrap_or_default().min(LONGEST_RETRY_AFTER)),
        false => error.permanent(),
    }
}

/// Leaves the URL out of the error, because it may hold a password or a token's value.
pub(super) fn unanswered(error: reqwest::Error) -> TaskError {
    let code = if error.is_timeout() { "timeout" } else { "service_unreachable" };
    TaskError::from(error.without_url()).with_code(code)
}

pub(super) fn refused(code: &str, cause: impl fmt::Display) -> TaskError {
    TaskError::new(cause).with_code(code).permanent()
}
