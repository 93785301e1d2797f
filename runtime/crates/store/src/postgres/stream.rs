//! The socket as the driver gets it: with TLS already set up, and with its login watched.

use std::{
    cell::Cell,
    convert::Infallible,
    future::{Ready, ready},
    io,
    pin::Pin,
    task::{self, Context, Poll},
};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio_postgres::tls::{ChannelBinding, TlsConnect, TlsStream};

use crate::postgres::{login::LoginWatch, socket::Socket};

pub(super) struct Stream {
    socket: Box<dyn Socket>,
    /// The driver asks for it once, and it can't be cloned.
    channel_binding: Cell<Option<ChannelBinding>>,
    /// Until the login is over.
    watch: Option<LoginWatch>,
}

/// The driver takes a channel binding only from a handshake of its own. This is one that does nothing.
pub(super) struct NoHandshake;

impl Stream {
    pub fn new(
        socket: Box<dyn Socket>,
        channel_binding: Option<ChannelBinding>,
        watch: LoginWatch,
    ) -> Self {
        Self { socket, channel_binding: Cell::new(channel_binding), watch: Some(watch) }
    }
}

impl TlsConnect<Stream> for NoHandshake {
    type Stream = Stream;
    type Error = Infallible;
    type Future = Ready<Result<Stream, Infallible>>;

    fn connect(self, stream: Stream) -> Self::Future {
        ready(Ok(stream))
    }
}

impl TlsStream for Stream {
    fn channel_binding(&self) -> ChannelBinding {
        self.channel_binding.take().unwrap_or_else(ChannelBinding::none)
    }
}

impl AsyncRead for Stream {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        task::ready!(Pin::new(&mut self.socket).poll_read(context, buffer))?;
        if let Some(watch) = &mut self.watch {
            let outcome = watch.handle_bytes(&buffer.filled()[before..]);
            let is_over = outcome.inspect_err(|_| buffer.set_filled(before))?;
            if is_over {
                self.watch = None;
            }
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Stream {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        Pin::new(&mut self.socket).poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.socket).poll_shutdown(context)
    }
}
