use std::time::Duration;

use tokio::time::sleep;

use crate::error::ClientError;

const LONGEST_PAUSE: Duration = Duration::from_secs(1);
const LONGEST_RETRY_AFTER: Duration = Duration::from_secs(60);

/// Repeats a call, with growing pauses, until it succeeds or is refused for good.
pub(crate) async fn until_answered<T, F: Future<Output = Result<T, ClientError>>>(
    call: impl Fn() -> F,
) -> Result<T, ClientError> {
    let mut pause = LONGEST_PAUSE / 16;
    loop {
        // Boxed, or every task would carry room for the requests that few of them make.
        let error = match Box::pin(call()).await {
            Err(error) if error.is_transient() => error,
            answered => return answered,
        };
        if pause == LONGEST_PAUSE / 2 {
            tracing::warn!("will keep trying: {error}");
        }
        sleep(requested_pause(&error).unwrap_or(pause)).await;
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}

/// A node always asks for one second, the least that the header can say, and is often ready sooner.
/// So only a longer pause, as from a proxy that limits rates, replaces the worker's own.
fn requested_pause(error: &ClientError) -> Option<Duration> {
    let ClientError::Refused { retry_after, .. } = error else { return None };
    retry_after.filter(|pause| *pause > LONGEST_PAUSE).map(|pause| pause.min(LONGEST_RETRY_AFTER))
}
