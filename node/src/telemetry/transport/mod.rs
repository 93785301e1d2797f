//! Sends a batch of spans once, and says what came of it.
//!
//! The crate `opentelemetry-otlp` would do the sending, but it tells its caller neither whether a
//! failure may be retried, nor how long the collector asks to be left alone.

pub(super) mod answer;
mod grpc;
mod http;

use std::iter;

use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;

use self::{answer::Answer, grpc::Grpc, http::Http};
use crate::telemetry::settings::collector::{Collector, Protocol};

pub(super) enum Transport {
    Grpc(Box<Grpc>),
    Http(Http),
}

impl Transport {
    /// Call it within the runtime that will send. It doesn't connect yet.
    pub fn new(collector: Collector) -> Result<Self, String> {
        let transport = match collector.protocol {
            Protocol::Grpc => Grpc::new(collector).map(Box::new).map(Self::Grpc),
            Protocol::HttpProtobuf | Protocol::HttpJson => Http::new(collector).map(Self::Http),
        };
        transport.map_err(|error| {
            let cause = iter::successors(Some(&*error), |error| (*error).source()).last();
            format!("can't set up the connection to the collector: {}", cause.unwrap_or(&*error))
        })
    }

    pub async fn send(&mut self, spans: &ExportTraceServiceRequest) -> Answer {
        match self {
            Self::Grpc(grpc) => grpc.send(spans).await,
            Self::Http(http) => http.send(spans).await,
        }
    }
}
