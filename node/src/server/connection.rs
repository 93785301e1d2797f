//! What the server does for each connection and request, in HTTP/1.1 and HTTP/2 alike.

use std::{
    convert::Infallible,
    future::{Ready, ready},
    io,
    sync::Arc,
    task::{Context, Poll},
    time::Duration,
};

use axum::{
    BoxError, Router,
    body::{Body, Bytes, HttpBody},
    http::{Request, StatusCode},
    response::{IntoResponse, Response},
};
use axum_server::{ConnectionShutdown, accept::Accept};
use futures_util::future::BoxFuture;
use tokio::net::TcpStream;
use tower_service::Service;

use super::{activity::Activity, socket::Socket};
use crate::api::{body, problem::Problem};

/// For a request's target and headers together.
pub(super) const MAX_HEADER_BYTES: usize = 32 << 10;

#[derive(Clone, Copy)]
pub(super) struct Acceptor {
    pub keep_alive: Duration,
}

#[derive(Clone)]
pub(super) struct Connection {
    router: Router,
    activity: Arc<Activity>,
    keep_alive: Duration,
}

impl Accept<TcpStream, Router> for Acceptor {
    type Stream = Socket;
    type Service = Connection;
    type Future = Ready<io::Result<(Socket, Connection)>>;

    fn accept(&self, stream: TcpStream, router: Router) -> Self::Future {
        let activity = Arc::new(Activity::new());
        let connection =
            Connection { router, activity: activity.clone(), keep_alive: self.keep_alive };
        ready(stream.set_nodelay(true).map(|()| (Socket::new(stream, activity), connection)))
    }
}

impl<B> Service<Request<B>> for Connection
where
    B: HttpBody<Data = Bytes, Error: Into<BoxError>> + Send + 'static,
{
    type Response = Response;
    type Error = Infallible;
    type Future = BoxFuture<'static, Result<Response, Infallible>>;

    fn poll_ready(&mut self, _: &mut Context<'_>) -> Poll<Result<(), Infallible>> {
        Poll::Ready(Ok(()))
    }

    fn call(&mut self, request: Request<B>) -> Self::Future {
        let under_way = self.activity.begin_request();
        if let Some(connection) = request.extensions().get::<ConnectionShutdown>() {
            self.activity.close_when_idle(self.keep_alive, connection);
        }
        if header_bytes(&request) > MAX_HEADER_BYTES {
            body::discard(&mut request.map(Body::new));
            let refusal = Problem::new(
                StatusCode::REQUEST_HEADER_FIELDS_TOO_LARGE,
                "too_large",
                format!("a request's target and headers may have {} KiB", MAX_HEADER_BYTES >> 10),
            );
            return Box::pin(ready(Ok(refusal.into_response())));
        }
        let response = self.router.call(request);
        Box::pin(async move {
            let _under_way = under_way;
            response.await
        })
    }
}

/// As HTTP/1.1 writes them. The protocols' own limits count in different ways, and not exactly.
fn header_bytes<B>(request: &Request<B>) -> usize {
    let target = request.uri().path_and_query().map_or(0, |target| target.as_str().len());
    let lines = request.headers().iter().map(|(name, value)| name.as_str().len() + value.len() + 4);
    target + lines.sum::<usize>()
}
