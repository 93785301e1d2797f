use std::time::Duration;

use tokio::time::sleep;

use crate::error::ClientError;

const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// Repeats a call, with growing pauses, until it succeeds or is refused for good.
pub(crate) async fn until_answered<T, F: Future<Output = Result<T, ClientError>>>(
    call: impl Fn() -> F,
) -> Result<T, ClientError> {
    let mut pause = LONGEST_PAUSE / 16;
    loop {
        // Boxed, or every task would carry room for the requests that few of them make.
        match Box::pin(call()).await {
            Err(error) if error.is_transient() && pause == LONGEST_PAUSE / 2 => {
                tracing::warn!("will keep trying: {error}")
            }
            Err(error) if error.is_transient() => {}
            answered => return answered,
        }
        sleep(pause).await;
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}
