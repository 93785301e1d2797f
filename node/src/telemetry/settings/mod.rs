//! What the environment variables say about tracing.
//!
//! All are read here and none by the SDK, which takes some otherwise than the standard says and
//! reports no value that it can't use.

pub(super) mod collector;
pub(super) mod limits;
#[cfg(test)]
mod tests;
pub(super) mod variables;

use std::time::Duration;

use opentelemetry::KeyValue;
use opentelemetry_sdk::{Resource, resource::TelemetryResourceDetector, trace::Sampler};

use self::{
    collector::{Collector, Endpoint},
    limits::Limits,
    variables::{Variables, pairs},
};

/// With the standard's 5 s, a crash could lose the anchor span that all later spans of an instance
/// hang from.
const DEFAULT_DELAY: Duration = Duration::from_millis(100);
/// One commit can end more spans than the standard's 2,048.
const DEFAULT_QUEUE_LENGTH: u32 = 32_768;
const DEFAULT_BATCH_LENGTH: u32 = 512;

pub(super) struct Settings {
    pub collector: Collector,
    pub batching: Batching,
    pub limits: Limits,
    pub resource: Resource,
    pub sampler: Sampler,
    pub wants_values: bool,
    pub max_spans: Option<u32>,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Batching {
    /// How long a span waits for its batch to fill.
    pub delay: Duration,
    pub queue_length: usize,
    pub batch_length: usize,
}

impl Settings {
    /// `None` if no spans are to be exported. `service` and `instance` apply unless the variables
    /// name others.
    pub fn read(
        variables: &mut Variables,
        service: &str,
        instance: &str,
    ) -> Result<Option<Self>, String> {
        if variables.boolean("OTEL_SDK_DISABLED") == Some(true) {
            return Ok(None);
        }
        let wants_otlp = wants_otlp(variables);
        if wants_otlp == Some(false) {
            return Ok(None);
        }
        warn_of_missing_features(variables);
        let resource = resource(variables, service, instance);
        let endpoint = Endpoint::read(variables);
        if endpoint.is_none() && wants_otlp.is_none() {
            variables.warn_of_unread("no spans are exported without OTEL_EXPORTER_OTLP_ENDPOINT");
            return Ok(None);
        }
        let settings = Self {
            collector: Collector::read(variables, endpoint)?,
            batching: batching(variables),
            limits: Limits::read(variables),
            resource,
            sampler: sampler(variables),
            wants_values: wants_values(variables)?,
            max_spans: max_spans(variables)?,
        };
        variables.warn_of_unread("advm has no such setting");
        Ok(Some(settings))
    }
}

/// `None` unless the variables name an exporter that the standard knows.
fn wants_otlp(variables: &mut Variables) -> Option<bool> {
    let mut wanted = None;
    for exporter in variables.words("OTEL_TRACES_EXPORTER") {
        match exporter.as_str() {
            "otlp" => wanted = Some(true),
            "none" | "console" | "jaeger" | "logging" | "otlp/stdout" | "zipkin" => {
                wanted = wanted.or(Some(false));
            }
            _ => {}
        }
        if exporter != "otlp" && exporter != "none" {
            variables.warnings.push(format!(
                "OTEL_TRACES_EXPORTER names {exporter:?}, but advm has only `otlp` and `none`"
            ));
        }
    }
    wanted
}

fn warn_of_missing_features(variables: &mut Variables) {
    for (name, available, instead) in [
        ("OTEL_PROPAGATORS", &["tracecontext"][..], "always passes on W3C Trace Context alone"),
        ("OTEL_METRICS_EXPORTER", &["none", "prometheus"], "shows its metrics at `/metrics`"),
        ("OTEL_LOGS_EXPORTER", &["none", "console"], "logs to stderr"),
    ] {
        for word in variables.words(name) {
            if !available.contains(&word.as_str()) {
                variables.warnings.push(format!("{word:?} in {name} is ignored: advm {instead}"));
            }
        }
    }
}

fn resource(variables: &mut Variables, service: &str, instance: &str) -> Resource {
    let given = variables.text("OTEL_RESOURCE_ATTRIBUTES").unwrap_or_default();
    let given = pairs(&given).collect::<Option<Vec<_>>>().unwrap_or_else(|| {
        let warning = "OTEL_RESOURCE_ATTRIBUTES is ignored: it takes `key=value,key=value`, \
            with `,` and `=` elsewhere percent-encoded as UTF-8";
        variables.warnings.push(warning.into());
        Vec::new()
    });
    // Of the attributes with one key, the last counts.
    let mut attributes = vec![
        ("service.name".to_owned(), service.to_owned()),
        ("service.instance.id".to_owned(), instance.to_owned()),
    ];
    attributes.extend(
        given.into_iter().filter(|(key, value)| key != "service.name" || !value.is_empty()),
    );
    attributes
        .extend(variables.text("OTEL_SERVICE_NAME").map(|name| ("service.name".into(), name)));
    Resource::builder_empty()
        .with_detector(Box::new(TelemetryResourceDetector))
        .with_attributes(attributes.into_iter().map(|(key, value)| KeyValue::new(key, value)))
        .build()
}

fn batching(variables: &mut Variables) -> Batching {
    let delay = variables.milliseconds("OTEL_BSP_SCHEDULE_DELAY").unwrap_or(DEFAULT_DELAY);
    let queue_length =
        variables.number("OTEL_BSP_MAX_QUEUE_SIZE", 1).unwrap_or(DEFAULT_QUEUE_LENGTH);
    let batch_length = variables.number("OTEL_BSP_MAX_EXPORT_BATCH_SIZE", 1);
    if batch_length > Some(queue_length) {
        variables.warnings.push(format!(
            "OTEL_BSP_MAX_EXPORT_BATCH_SIZE is lowered to the queue's size, {queue_length}"
        ));
    }
    let batch_length = batch_length.unwrap_or(DEFAULT_BATCH_LENGTH).min(queue_length);
    Batching { delay, queue_length: queue_length as usize, batch_length: batch_length as usize }
}

fn sampler(variables: &mut Variables) -> Sampler {
    const ARGUMENT: &str = "OTEL_TRACES_SAMPLER_ARG";
    // Whether each follows a parent, and its sampler unless that takes a ratio.
    let samplers = [
        ("always_on", (false, Some(Sampler::AlwaysOn))),
        ("always_off", (false, Some(Sampler::AlwaysOff))),
        ("traceidratio", (false, None)),
        ("parentbased_always_on", (true, Some(Sampler::AlwaysOn))),
        ("parentbased_always_off", (true, Some(Sampler::AlwaysOff))),
        ("parentbased_traceidratio", (true, None)),
    ];
    let (follows_parent, fixed) = variables
        .choice("OTEL_TRACES_SAMPLER", &samplers)
        .unwrap_or((true, Some(Sampler::AlwaysOn)));
    if fixed.is_some() && variables.text(ARGUMENT).is_some() {
        variables.warnings.push(format!("{ARGUMENT} is ignored: this sampler takes no ratio"));
    }
    let sampler = fixed.unwrap_or_else(|| {
        let ratio = variables.parsed(ARGUMENT, "a number from 0 to 1", |text| {
            text.parse().ok().filter(|ratio| (0.0..=1.0).contains(ratio))
        });
        Sampler::TraceIdRatioBased(ratio.unwrap_or(1.0))
    });
    if follows_parent { Sampler::ParentBased(Box::new(sampler)) } else { sampler }
}

fn wants_values(variables: &mut Variables) -> Result<bool, String> {
    match variables.text("ADVM_TRACE_VALUES").map(|value| value.to_lowercase()).as_deref() {
        None | Some("false" | "0") => Ok(false),
        Some("true" | "1") => Ok(true),
        Some(_) => Err("ADVM_TRACE_VALUES is `true` or `false`".into()),
    }
}

fn max_spans(variables: &mut Variables) -> Result<Option<u32>, String> {
    let Some(text) = variables.text("ADVM_TRACE_MAX_SPANS") else { return Ok(None) };
    match text.parse() {
        Ok(number @ 10..) => Ok(Some(number)),
        _ => Err("ADVM_TRACE_MAX_SPANS is a whole number, at least 10".into()),
    }
}
