use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

/// W3C lets a longer `tracestate` be dropped.
const MAX_STATE_BYTES: usize = 512;

tokio::task_local! {
    static CURRENT: TraceContext;
}

/// A span's place in a trace, as W3C Trace Context passes it on. It prints as a `traceparent`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TraceContext {
    /// The trace.
    pub trace_id: [u8; 16],
    /// The span.
    pub span_id: [u8; 8],
    /// Whether the trace is recorded.
    pub sampled: bool,
    /// Its `tracestate`.
    pub state: Option<Arc<str>>,
}

impl TraceContext {
    /// Reads the two headers. `None` unless `traceparent` is valid.
    pub fn parse(traceparent: &str, tracestate: Option<&str>) -> Option<Self> {
        let mut fields = traceparent.trim().split('-');
        let [version] = hex::<1>(fields.next()?)?;
        let trace_id = hex(fields.next()?)?;
        let span_id = hex(fields.next()?)?;
        let [flags] = hex::<1>(fields.next()?)?;
        let is_well_formed = |state: &&str| {
            (1..=MAX_STATE_BYTES).contains(&state.len())
                && state.bytes().all(|byte| (b' '..=b'~').contains(&byte))
        };
        let state = tracestate.filter(is_well_formed).map(Into::into);
        // A later version may have more fields.
        let is_valid = version != 0xff
            && (version > 0 || fields.next().is_none())
            && trace_id != [0; 16]
            && span_id != [0; 8];
        is_valid.then_some(Self { trace_id, span_id, sampled: flags & 1 == 1, state })
    }

    /// The context of the enclosing [`scope`](Self::scope). A handler runs in that of its task.
    pub fn current() -> Option<Self> {
        CURRENT.try_with(Self::clone).ok()
    }

    /// Runs `work` in `context`, if there is one: its starts and signals continue that trace.
    pub async fn scope<T>(context: Option<Self>, work: impl Future<Output = T>) -> T {
        match context {
            Some(context) => CURRENT.scope(context, work).await,
            None => work.await,
        }
    }

    /// The trace's id in 32 hexadecimal digits, as Jaeger shows it.
    #[doc(hidden)]
    pub fn trace_id_text(&self) -> String {
        format!("{:032x}", u128::from_be_bytes(self.trace_id))
    }

    /// The first span of a new, sampled trace.
    #[doc(hidden)]
    pub fn root(trace_id: [u8; 16], span_id: [u8; 8]) -> Self {
        Self { trace_id, span_id, sampled: true, state: None }
    }

    /// Another span of the same trace.
    #[doc(hidden)]
    pub fn with_span(&self, span_id: [u8; 8]) -> Self {
        Self { span_id, ..self.clone() }
    }
}

impl fmt::Display for TraceContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let span_id = u64::from_be_bytes(self.span_id);
        write!(f, "00-{}-{span_id:016x}-{:02x}", self.trace_id_text(), u8::from(self.sampled))
    }
}

fn hex<const N: usize>(text: &str) -> Option<[u8; N]> {
    let is_well_formed =
        text.len() == 2 * N && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f'));
    let bytes = u128::from_str_radix(text, 16).ok().filter(|_| is_well_formed)?.to_be_bytes();
    bytes[16 - N..].try_into().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_valid_traceparent_is_read() {
        let valid = "00-0af7651916cd43dd8448eb211c80319c-00ad6b7169203331-01";
        assert_eq!(
            TraceContext::parse(valid, Some("a=\n")).map(|it| (it.to_string(), it.state)),
            Some((valid.into(), None))
        );
        assert!(TraceContext::parse(&format!("01{}-more", &valid[2..]), None).is_some());
        let zeros = valid.replace("00ad6b7169203331", "0000000000000000");
        let odd = [
            valid.to_uppercase(),
            format!("{valid}-more"),
            format!("ff{}", &valid[2..]),
            valid.replace("-0a", "-+a"),
            zeros,
        ];
        for text in odd.iter().map(String::as_str).chain((0..valid.len()).map(|end| &valid[..end]))
        {
            assert_eq!(TraceContext::parse(text, None), None, "{text}");
        }
    }
}
