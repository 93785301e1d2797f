//! A connection's socket, which closes in stages (RFC 9112, section 9.6).
//!
//! Closing a socket that still receives data sends a reset, and that can destroy a refusal before the
//! client has read it.

use std::{
    io::{self, IoSlice},
    pin::Pin,
    sync::Arc,
    task::{Context, Poll, ready},
    time::Duration,
};

use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, ReadBuf},
    net::TcpStream,
    runtime::Handle,
    time::timeout,
};

use super::activity::Activity;

/// A closed socket is read until the client closes it too, is silent, or has had this long.
const LONGEST_LINGER: Duration = Duration::from_secs(30);
const LONGEST_SILENCE: Duration = Duration::from_secs(2);
/// A write of this size is part of a response, and not the answer to a ping.
const RESPONSE_BYTES: usize = 512;

pub(super) struct Socket {
    /// `None` only while it is dropped.
    stream: Option<TcpStream>,
    activity: Arc<Activity>,
}

impl Socket {
    pub fn new(stream: TcpStream, activity: Arc<Activity>) -> Self {
        Self { stream: Some(stream), activity }
    }

    fn stream(&mut self) -> Pin<&mut TcpStream> {
        Pin::new(self.stream.as_mut().expect("it is taken only when the socket is dropped"))
    }

    /// A connection isn't idle while its client is reading a long response.
    fn note_written(&self, bytes: usize) -> Poll<io::Result<usize>> {
        if bytes >= RESPONSE_BYTES {
            self.activity.note();
        }
        Poll::Ready(Ok(bytes))
    }
}

impl Drop for Socket {
    fn drop(&mut self) {
        if let Some((stream, runtime)) = self.stream.take().zip(Handle::try_current().ok()) {
            runtime.spawn(timeout(LONGEST_LINGER, linger(stream)));
        }
    }
}

async fn linger(mut stream: TcpStream) {
    _ = stream.shutdown().await;
    let mut discarded = [0; 8 << 10];
    while let Ok(Ok(1..)) = timeout(LONGEST_SILENCE, stream.read(&mut discarded)).await {}
}

impl AsyncRead for Socket {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.stream().poll_read(context, buffer)
    }
}

impl AsyncWrite for Socket {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(self.stream().poll_write(context, bytes))?;
        self.note_written(written)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        let written = ready!(self.stream().poll_write_vectored(context, slices))?;
        self.note_written(written)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.as_ref().is_some_and(TcpStream::is_write_vectored)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream().poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.stream().poll_shutdown(context)
    }
}
