use std::{fmt, sync::Arc};

use serde::{Deserialize, Serialize};

const SAMPLED: u8 = 1;
const RANDOM: u8 = 2;

/// W3C asks that this much of a `tracestate` is passed on.
const MAX_STATE_BYTES: usize = 512;
const MAX_MEMBERS: usize = 32;
/// For a member's key, and for its value.
const MAX_PART_BYTES: usize = 256;
/// Members above this length are the first to go from a `tracestate` that is too long.
const LONG_MEMBER_BYTES: usize = 128;

/// The stored form has no field for the random flag, so this ends its `state` instead. These are empty
/// members, which W3C allows: a node that doesn't know the mark still passes on a valid `tracestate`.
const RANDOM_MARK: &str = ", ,";

tokio::task_local! {
    static CURRENT: TraceContext;
}

/// A span's place in a trace, as W3C Trace Context passes it on. It prints as a `traceparent`.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(from = "StoredContext", into = "StoredContext")]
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
    /// Whether the trace's first caller has said that the last seven bytes of its id are random.
    has_random_id: bool,
}

/// What records hold of a [`TraceContext`]. Its fields keep their order.
#[derive(Serialize, Deserialize)]
struct StoredContext {
    trace_id: [u8; 16],
    span_id: [u8; 8],
    sampled: bool,
    state: Option<Arc<str>>,
}

impl TraceContext {
    /// Reads the two headers. `None` unless `traceparent` is valid.
    ///
    /// A `tracestate` that isn't valid is left out. One above 512 characters loses whole members.
    pub fn parse(traceparent: &str, tracestate: Option<&str>) -> Option<Self> {
        let mut fields = traceparent.trim_ascii().split('-');
        let [version] = hex::<1>(fields.next()?)?;
        let trace_id = hex(fields.next()?)?;
        let span_id = hex(fields.next()?)?;
        let [flags] = hex::<1>(fields.next()?)?;
        // A later version may have more fields.
        let is_valid = version != 0xff
            && (version > 0 || fields.next().is_none())
            && trace_id != [0; 16]
            && span_id != [0; 8];
        is_valid.then(|| Self {
            trace_id,
            span_id,
            sampled: flags & SAMPLED != 0,
            state: tracestate.and_then(parse_state),
            has_random_id: flags & RANDOM != 0,
        })
    }

    /// Reads all lines of the two headers. Those of `tracestate` are one list, but of two parents
    /// neither can be trusted.
    #[doc(hidden)]
    pub fn from_headers(
        traceparent: impl IntoIterator<Item = impl AsRef<[u8]>>,
        tracestate: impl IntoIterator<Item = impl AsRef<[u8]>>,
    ) -> Option<Self> {
        let mut parents = traceparent.into_iter();
        let parent = parents.next()?;
        if parents.next().is_some() {
            return None;
        }
        let mut state = String::new();
        for line in tracestate {
            state.push_str(&String::from_utf8_lossy(line.as_ref()));
            state.push(',');
        }
        Self::parse(&String::from_utf8_lossy(parent.as_ref()), Some(&state))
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

    /// The span's id in 16 hexadecimal digits.
    #[doc(hidden)]
    pub fn span_id_text(&self) -> String {
        format!("{:016x}", u64::from_be_bytes(self.span_id))
    }

    /// The `trace-flags`. Those that W3C hasn't defined are zero.
    #[doc(hidden)]
    pub fn flags(&self) -> u8 {
        let sampled = if self.sampled { SAMPLED } else { 0 };
        let random = if self.has_random_id { RANDOM } else { 0 };
        sampled | random
    }

    /// The first span of a new, sampled trace.
    #[doc(hidden)]
    pub fn root(trace_id: [u8; 16], span_id: [u8; 8]) -> Self {
        Self { trace_id, span_id, sampled: true, state: None, has_random_id: false }
    }

    /// Another span of the same trace.
    #[doc(hidden)]
    pub fn with_span(&self, span_id: [u8; 8]) -> Self {
        Self { span_id, ..self.clone() }
    }
}

impl fmt::Display for TraceContext {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "00-{}-{}-{:02x}", self.trace_id_text(), self.span_id_text(), self.flags())
    }
}

impl From<TraceContext> for StoredContext {
    fn from(context: TraceContext) -> Self {
        let TraceContext { trace_id, span_id, sampled, mut state, has_random_id } = context;
        if has_random_id {
            state = Some([state.as_deref().unwrap_or_default(), RANDOM_MARK].concat().into());
        }
        Self { trace_id, span_id, sampled, state }
    }
}

impl From<StoredContext> for TraceContext {
    fn from(StoredContext { trace_id, span_id, sampled, state }: StoredContext) -> Self {
        match state.as_deref().and_then(|state| state.strip_suffix(RANDOM_MARK)) {
            Some(members) => {
                let state = (!members.is_empty()).then(|| members.into());
                Self { trace_id, span_id, sampled, state, has_random_id: true }
            }
            None => Self { trace_id, span_id, sampled, state, has_random_id: false },
        }
    }
}

/// The list as it is passed on: without blanks, and with each key's first member. `None` if that
/// is empty, or if the list is not valid.
fn parse_state(list: &str) -> Option<Arc<str>> {
    let written = list.split(',').map(|member| member.trim_matches([' ', '\t']));
    let mut keys = Vec::new();
    let mut members = Vec::new();
    for (index, member) in written.filter(|member| !member.is_empty()).enumerate() {
        let (key, value) = member.split_once('=')?;
        if index == MAX_MEMBERS || !is_key(key) || !is_value(value) {
            return None;
        }
        if !keys.contains(&key) {
            keys.push(key);
            members.push(member);
        }
    }
    loop {
        let state = members.join(",");
        if state.len() <= MAX_STATE_BYTES {
            return (!state.is_empty()).then(|| state.into());
        }
        let last_long = members.iter().rposition(|member| member.len() > LONG_MEMBER_BYTES);
        members.remove(last_long.unwrap_or(members.len() - 1));
    }
}

fn is_key(key: &str) -> bool {
    let may_begin = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit();
    key.len() <= MAX_PART_BYTES
        && key.starts_with(may_begin)
        && key.chars().all(|c| may_begin(c) || "_-*/@".contains(c))
}

fn is_value(value: &str) -> bool {
    (1..=MAX_PART_BYTES).contains(&value.len())
        && value.bytes().all(|byte| (b' '..=b'~').contains(&byte) && byte != b'=')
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
    use crate::codec::{decode, encode};

    const IDS: &str = "0af7651916cd43dd8448eb211c80319c-00ad6b7169203331";

    fn state(list: &str) -> Option<String> {
        let context = TraceContext::parse(&format!("00-{IDS}-01"), Some(list)).unwrap();
        context.state.as_deref().map(Into::into)
    }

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

    #[test]
    fn known_flags_are_passed_on_in_version_00() {
        for (version, flags, passed_on) in [
            ("00", "02", "02"),
            ("00", "03", "03"),
            ("00", "fd", "01"),
            ("cc", "09-what-comes", "01"),
        ] {
            let context = TraceContext::parse(&format!(" {version}-{IDS}-{flags}\t"), None);
            assert_eq!(context.unwrap().to_string(), format!("00-{IDS}-{passed_on}"));
        }
        assert_eq!(TraceContext::parse(&format!("cc-{IDS}-01.more"), None), None);
    }

    #[test]
    fn the_random_flag_is_stored_in_a_form_that_earlier_nodes_read() {
        type Earlier = ([u8; 16], [u8; 8], bool, Option<String>);
        for flags in ["01", "03"] {
            for list in [None, Some("a=1,b=2")] {
                let context = TraceContext::parse(&format!("00-{IDS}-{flags}"), list).unwrap();
                let bytes = encode(&context).unwrap();
                assert_eq!(decode(&bytes), Ok(context));
                let (_, _, sampled, stored) = decode::<Earlier>(&bytes).unwrap();
                assert!(sampled);
                assert_eq!(stored.and_then(|stored| state(&stored)).as_deref(), list);
            }
        }
    }

    #[test]
    fn a_tracestate_follows_its_grammar_or_is_left_out() {
        for (list, kept) in [
            ("a=1 \t,\t ,, b= 2 ", "a=1,b= 2"),
            ("1a@b/c*_-@d=!~", "1a@b/c*_-@d=!~"),
            ("a=1,b=2,a=3", "a=1,b=2"),
        ] {
            assert_eq!(state(list).as_deref(), Some(kept));
        }
        let long_key = format!("{}=1", "k".repeat(257));
        let long_value = format!("k={}", "v".repeat(257));
        let bad = ["A=1", "@a=1", "a =1", "a.b=1", "=1", "a", "a=", "a=1=2", "a=é", "a=1\t2"];
        for member in bad.into_iter().chain([&*long_key, &*long_value]) {
            assert_eq!(state(&format!("good=1,{member}")), None, "{member}");
        }
        assert_eq!(state(" , "), None);
        let members = |count| Vec::from_iter((0..count).map(|n| format!("k{n}=1"))).join(",");
        assert_eq!(state(&members(32)), Some(members(32)));
        assert_eq!(state(&members(33)), None);
    }

    #[test]
    fn a_long_tracestate_loses_its_long_members_and_then_its_last() {
        let member = |key: &str, length: usize| format!("{key}={}", "v".repeat(length - 2));
        let fits = [member("a", 255), member("b", 256)].join(",");
        assert_eq!(state(&fits).as_ref(), Some(&fits));
        assert_eq!(state(&format!("{fits},c=1")), Some(format!("{},c=1", member("a", 255))));
        let short = ["a", "b", "c", "d", "e"].map(|key| member(key, 120));
        let list = format!("{},{}", member("z", 129), short.join(","));
        assert_eq!(state(&list), Some(short[..4].join(",")));
    }
}
