//! Finishes each line of the log, whichever crate has logged it.

use std::fmt;

use advm_runtime::TraceContext;
use tracing::{Event, Subscriber, field::Field};
use tracing_subscriber::{
    fmt::{FmtContext, FormatEvent, FormatFields, format::Writer},
    registry::LookupSpan,
};

use super::escape;

/// Escapes what `format` writes, so that an event is one line, and names the trace that it is in.
pub(super) struct LogLine<F> {
    pub format: F,
    pub is_json: bool,
}

impl<S, N, F> FormatEvent<S, N> for LogLine<F>
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
    F: FormatEvent<S, N>,
{
    fn format_event(
        &self,
        context: &FmtContext<'_, S, N>,
        mut writer: Writer<'_>,
        event: &Event<'_>,
    ) -> fmt::Result {
        let mut line = String::new();
        self.format.format_event(context, Writer::new(&mut line), event)?;
        let line = escape::line(line.strip_suffix('\n').unwrap_or(&line));
        let Some(trace) = TraceContext::current().filter(|_| !names_a_trace(event)) else {
            return writeln!(writer, "{line}");
        };
        let trace_id = trace.trace_id_text();
        let span_id = trace.span_id_text();
        match line.strip_suffix('}').filter(|_| self.is_json) {
            Some(fields) => {
                writeln!(writer, r#"{fields},"trace_id":"{trace_id}","span_id":"{span_id}"}}"#)
            }
            None => writeln!(writer, r#"{line} trace_id="{trace_id}" span_id="{span_id}""#),
        }
    }
}

fn names_a_trace(event: &Event<'_>) -> bool {
    let mut is_named = false;
    event.record(&mut |field: &Field, _: &dyn fmt::Debug| is_named |= field.name() == "trace_id");
    is_named
}
