//! OTLP over gRPC.

use std::{error::Error, time::Duration};

use advm_client::outgoing;
use opentelemetry_proto::tonic::collector::trace::v1::{
    ExportTraceServiceRequest, trace_service_client::TraceServiceClient,
};
use tonic::{
    Code, Request, Status,
    codec::CompressionEncoding,
    metadata::MetadataMap,
    transport::{Certificate, Channel, ClientTlsConfig, Endpoint, Identity},
};
use tonic_types::StatusExt;

use super::answer::Answer;
use crate::telemetry::settings::collector::{Collector, Tls};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

pub(in crate::telemetry) struct Grpc {
    client: TraceServiceClient<Channel>,
    metadata: MetadataMap,
    timeout: Duration,
}

impl Grpc {
    pub fn new(collector: Collector) -> Result<Self, Box<dyn Error>> {
        let mut endpoint =
            Endpoint::from_shared(collector.url.to_string())?.connect_timeout(CONNECT_TIMEOUT);
        if let Some(tls) = collector.tls {
            outgoing::choose_cryptography();
            endpoint = endpoint.tls_config(tls_config(tls))?;
        }
        let mut client = TraceServiceClient::new(endpoint.connect_lazy())
            .accept_compressed(CompressionEncoding::Gzip);
        if collector.wants_gzip {
            client = client.send_compressed(CompressionEncoding::Gzip);
        }
        let metadata = MetadataMap::from_headers(collector.headers);
        Ok(Self { client, metadata, timeout: collector.timeout })
    }

    pub async fn send(&mut self, spans: &ExportTraceServiceRequest) -> Answer {
        let mut request = Request::new(spans.clone());
        *request.metadata_mut() = self.metadata.clone();
        request.set_timeout(self.timeout);
        // The request's own timeout starts only once there is a connection.
        match tokio::time::timeout(self.timeout, self.client.export(request)).await {
            Ok(Ok(response)) => {
                Answer::Taken(response.into_inner().partial_success.unwrap_or_default())
            }
            Ok(Err(status)) => failure(&status),
            Err(elapsed) => Answer::missing(&elapsed),
        }
    }
}

fn tls_config(Tls { authorities, identity }: Tls) -> ClientTlsConfig {
    let config = match authorities {
        Some(pem) => ClientTlsConfig::new().ca_certificate(Certificate::from_pem(pem)),
        None => ClientTlsConfig::new().with_native_roots(),
    };
    match identity {
        Some((certificate, key)) => config.identity(Identity::from_pem(certificate, key)),
        None => config,
    }
}

fn failure(status: &Status) -> Answer {
    // tonic reports a broken connection under several codes, and only those statuses have a source.
    if let Some(source) = status.source() {
        return Answer::missing(source);
    }
    let pause = status.get_details_retry_info().and_then(|info| info.retry_delay);
    let is_retryable = match status.code() {
        Code::Aborted
        | Code::Cancelled
        | Code::DataLoss
        | Code::DeadlineExceeded
        | Code::OutOfRange
        | Code::Unavailable => true,
        Code::ResourceExhausted => pause.is_some(),
        _ => false,
    };
    let cause = format!("it answered {:?}: {}", status.code(), status.message());
    if is_retryable { Answer::TryLater { cause, pause } } else { Answer::Refused { cause } }
}
