//! The text formats in which Prometheus reads metrics, and the choice among them.

use std::collections::HashSet;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Format {
    media_type: &'static str,
    version: &'static str,
}

/// Prometheus's own format, which every scraper and browser reads.
const TEXT: Format = Format { media_type: "text/plain", version: "0.0.4" };
const OPEN_METRICS: Format =
    Format { media_type: "application/openmetrics-text", version: "1.0.0" };
/// The same text, under the version that older releases of Prometheus ask for.
const OPEN_METRICS_DRAFT: Format = Format { version: "0.0.1", ..OPEN_METRICS };

/// One entry of an `Accept` header.
struct MediaRange<'a> {
    media_type: &'a str,
    version: Option<&'a str>,
    /// In thousandths.
    quality: u16,
}

impl Format {
    /// The one that the lines of an `Accept` header like best. If they like none, it is `TEXT`.
    pub fn negotiate<'a>(accept: impl Iterator<Item = &'a str>) -> Self {
        let ranges = Vec::from_iter(accept.flat_map(|line| line.split(',')).map(MediaRange::parse));
        let rank = |format: Self| {
            // The range that names the format most closely decides its quality.
            let fitting = ranges.iter().filter_map(|it| Some((it.closeness(format)?, it.quality)));
            let (closeness, quality) = fitting.max().filter(|(_, quality)| *quality > 0)?;
            let is_named = closeness >= MediaRange::SAME_TYPE;
            // Among equals, OpenMetrics goes first only for a client that has named it.
            Some((quality, is_named, is_named == (format != TEXT)))
        };
        let formats = [OPEN_METRICS_DRAFT, OPEN_METRICS, TEXT];
        let ranked = formats.into_iter().filter_map(|format| Some((rank(format)?, format)));
        ranked.max_by_key(|(rank, _)| *rank).map_or(TEXT, |(_, format)| format)
    }

    pub fn content_type(self) -> String {
        format!("{}; version={}; charset=utf-8", self.media_type, self.version)
    }

    pub fn render(self, open_metrics: String) -> String {
        if self == TEXT { as_text(&open_metrics) } else { open_metrics }
    }
}

impl<'a> MediaRange<'a> {
    const SAME_TYPE: u8 = 2;

    fn parse(text: &'a str) -> Self {
        let mut parts = text.split(';').map(str::trim);
        let mut range =
            Self { media_type: parts.next().unwrap_or_default(), version: None, quality: 1000 };
        for (name, value) in parts.filter_map(|part| part.split_once('=')) {
            if name.eq_ignore_ascii_case("version") {
                range.version = Some(value.trim_matches('"'));
            } else if name.eq_ignore_ascii_case("q") {
                let quality = value.parse::<f32>().unwrap_or(0.0).clamp(0.0, 1.0);
                range.quality = (quality * 1000.0).round() as u16;
            }
        }
        range
    }

    /// `None` unless the format is in this range.
    fn closeness(&self, format: Format) -> Option<u8> {
        if self.media_type.eq_ignore_ascii_case(format.media_type) {
            return match self.version {
                Some(version) => (version == format.version).then_some(Self::SAME_TYPE + 1),
                None => Some(Self::SAME_TYPE),
            };
        }
        let (kind, _) = format.media_type.split_once('/')?;
        match self.media_type.strip_suffix("/*")? {
            "*" => Some(0),
            other => other.eq_ignore_ascii_case(kind).then_some(1),
        }
    }
}

/// OpenMetrics names a counter without the `_total` of its samples, and the older format with it. That
/// format also has no `# UNIT` and `# EOF`, and doesn't escape the quotes in a help text.
fn as_text(open_metrics: &str) -> String {
    let counters = open_metrics
        .lines()
        .filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"));
    let counters = HashSet::<_>::from_iter(counters);
    let mut text = String::with_capacity(open_metrics.len());
    for line in open_metrics.lines() {
        match Vec::from_iter(line.splitn(4, ' '))[..] {
            ["#", keyword @ ("HELP" | "TYPE"), name, rest] => {
                let suffix = if counters.contains(name) { "_total" } else { "" };
                text += &format!("# {keyword} {name}{suffix} {}\n", rest.replace("\\\"", "\""));
            }
            ["#", ..] => {}
            _ => text.extend([line, "\n"]),
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_format_follows_quality_version_and_closeness() {
        for (accept, expected) in [
            ("", TEXT),
            ("*/*", TEXT),
            ("application/json", TEXT),
            ("text/html,application/xml;q=0.9,*/*;q=0.8", TEXT),
            ("OM", OPEN_METRICS),
            ("Application/OpenMetrics-Text; Version=\"1.0.0\"", OPEN_METRICS),
            ("text/plain, OM", OPEN_METRICS),
            ("text/plain;q=0, */*", OPEN_METRICS),
            (
                "OM;version=1.0.0;q=0.5,OM;version=0.0.1;q=0.4,text/plain;q=0.3,*/*;q=0.2",
                OPEN_METRICS,
            ),
            ("OM; version=0.0.1,text/plain;version=0.0.4;q=0.5,*/*;q=0.1", OPEN_METRICS_DRAFT),
            ("OM;q=0", TEXT),
            ("OM;q=0, */*", TEXT),
            ("OM;q=0.2, text/plain;version=0.0.4;q=0.9", TEXT),
            ("OM;q=0.2, text/*", TEXT),
            ("OM;version=2.0.0, text/plain;q=0.1", TEXT),
            ("text/plain;version=1.0.0, OM;q=0.1", OPEN_METRICS),
        ] {
            let accept = accept.replace("OM", OPEN_METRICS.media_type);
            assert_eq!(Format::negotiate([accept.as_str()].into_iter()), expected, "{accept}");
        }
    }
}
