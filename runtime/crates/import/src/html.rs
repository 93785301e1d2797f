//! The text that a tool shows for its HTML.

use advm_model::native::one_line;
use html_escape::decode_html_entities;

/// Tags that begin or end a line.
const BLOCK_TAGS: [&str; 12] =
    ["br", "p", "div", "li", "ul", "ol", "tr", "pre", "h1", "h2", "h3", "h4"];
const INLINE_TAGS: [&str; 10] = ["b", "i", "u", "a", "font", "span", "sub", "sup", "em", "strong"];
/// Tags whose contents are not shown.
const HIDDEN_TAGS: [&str; 3] = ["head", "style", "script"];

/// Whether it is a whole page. Tools that are written in Java mark formatted text so.
pub(super) fn is_page(text: &str) -> bool {
    text.trim_start().get(..5).is_some_and(|start| start.eq_ignore_ascii_case("<html"))
}

/// In a page, every tag is markup and a line end is only a space. Other text keeps its lines, and
/// loses only the tags that format text.
pub(super) fn plain(html: &str) -> String {
    let is_page = is_page(html);
    let mut shown = String::new();
    let mut hidden_by = None;
    for (index, piece) in html.split('<').enumerate() {
        let tag = piece.split_once('>').filter(|(tag, _)| index > 0 && (is_page || formats(tag)));
        let text = match tag {
            Some((tag, text)) => {
                let name = tag_name(tag);
                if tag.starts_with('/') && hidden_by.as_ref() == Some(&name) {
                    hidden_by = None;
                } else if BLOCK_TAGS.contains(&&*name) {
                    shown.push('\n');
                } else if HIDDEN_TAGS.contains(&&*name) && tag.trim_matches('/') == tag {
                    hidden_by.get_or_insert(name);
                }
                text
            }
            None => {
                shown.extend((index > 0 && hidden_by.is_none()).then_some('<'));
                piece
            }
        };
        if hidden_by.is_none() {
            let text = if is_page { &text.replace(['\n', '\r'], " ") } else { text };
            shown += &decode_html_entities(text);
        }
    }
    let lines = shown.lines().map(one_line);
    lines.filter(|line| !line.is_empty()).collect::<Vec<_>>().join("\n")
}

fn tag_name(tag: &str) -> String {
    let name = tag.trim_start_matches('/').split(|c: char| c == '/' || c.is_whitespace()).next();
    name.unwrap_or_default().to_lowercase()
}

/// In `a<b and c>d` the words after `b` are no attributes.
fn formats(tag: &str) -> bool {
    let name = tag_name(tag);
    let is_known = BLOCK_TAGS.contains(&&*name) || INLINE_TAGS.contains(&&*name);
    is_known && (tag.contains("=\"") || tag.trim_matches(['/', ' ']).len() == name.len())
}
