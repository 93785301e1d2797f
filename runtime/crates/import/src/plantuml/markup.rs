//! The text that PlantUML shows for a label, without its Creole and HTML styling.

const STYLE_TAGS: [&str; 17] = [
    "b", "i", "u", "s", "w", "em", "strong", "strike", "del", "color", "back", "size", "font",
    "img", "sub", "sup", "plain",
];
const EMPHASES: [&str; 5] = ["**", "\"\"", "//", "__", "~~"];
/// Keeps the search for a closing bracket short.
const MAX_TAG_BYTES: usize = 300;

pub(super) fn plain(label: &str) -> String {
    let text = unescaped(label).replace("%newline()", "\n").replace("%n()", "\n");
    let is_rule = |line: &str| line.len() > 3 && line.chars().all(|c| "-=_.".contains(c));
    let lines = text.lines().map(|line| {
        let line =
            EMPHASES.iter().fold(without_tags(line), |line, mark| without_pairs(&line, mark));
        line.trim().to_owned()
    });
    lines.filter(|line| !line.is_empty() && !is_rule(line)).collect::<Vec<_>>().join("\n")
}

fn unescaped(label: &str) -> String {
    let part = |part: &str| {
        ["\\n", "\\l", "\\r"]
            .iter()
            .fold(part.replace("\\t", " "), |text, end| text.replace(end, "\n"))
    };
    label.split("\\\\").map(part).collect::<Vec<_>>().join("\\")
}

fn without_tags(mut line: &str) -> String {
    let mut result = String::new();
    while let Some(at) = line.find(['<', '[']) {
        result += &line[..at];
        let near = &line[at..line.floor_char_boundary(at + MAX_TAG_BYTES)];
        let (shown, length) = link(near).or_else(|| tag(near)).unwrap_or((near[..1].to_owned(), 1));
        result += &shown;
        line = &line[at + length..];
    }
    result + line
}

/// What `[[address{tip} words]]` shows, and its length.
fn link(text: &str) -> Option<(String, usize)> {
    let (inner, _) = text.strip_prefix("[[")?.split_once("]]")?;
    let words = inner.split_once('}').or(inner.split_once(' ')).map_or(inner, |(_, words)| words);
    Some((words.trim().to_owned(), inner.len() + 4))
}

/// What a tag shows, and its length. Other text in angle brackets is only text.
fn tag(text: &str) -> Option<(String, usize)> {
    let (inner, _) = text.strip_prefix('<')?.split_once('>')?;
    let name = inner.trim_start_matches('/').split([':', ' ', '=']).next()?.to_lowercase();
    let shown = match inner.strip_prefix("U+") {
        Some(code) => char::from_u32(u32::from_str_radix(code, 16).ok()?)?.to_string(),
        None if is_styling(inner, &name) => String::new(),
        None => return None,
    };
    Some((shown, inner.len() + 2))
}

/// In `a<b and c>d` the words after `b` are nothing that a tag takes.
fn is_styling(inner: &str, name: &str) -> bool {
    let mut words = inner.split_whitespace().skip(1);
    if inner.starts_with(['&', '$', '#']) {
        return words.all(|word| word.contains(['=', '#']));
    }
    match name {
        "font" | "img" => inner.contains([':', '=']) || words.count() <= 1,
        "color" | "back" | "size" => words.count() <= 1,
        _ => STYLE_TAGS.contains(&name) && words.count() <= usize::from(inner.contains(':')),
    }
}

fn without_pairs(line: &str, mark: &str) -> String {
    if mark == "//" && line.contains("://") {
        return line.to_owned();
    }
    line.replacen(mark, "", line.matches(mark).count() / 2 * 2)
}
