//! The text that PlantUML shows for a label, without its Creole and HTML styling.

const STYLE_TAGS: [&str; 17] = [
    "b", "i", "u", "s", "w", "em", "strong", "strike", "del", "color", "back", "size", "font",
    "img", "sub", "sup", "plain",
];
const EMPHASES: [&str; 5] = ["**", "\"\"", "//", "__", "~~"];
/// Keeps the search for a closing bracket short.
const MAX_TAG_BYTES: usize = 300;

/// The preprocessor's functions that stand for a character.
const CHARACTER_FUNCTIONS: [(&str, &str); 7] = [
    ("%newline()", "\n"),
    ("%n()", "\n"),
    ("%breakline()", "\n"),
    ("%tab()", " "),
    ("%dollar()", "$"),
    ("%percent()", "%"),
    ("%backslash()", "\\"),
];
/// The characters that a `~` before them keeps from being markup.
const ESCAPABLE: &str = "_\"#[]*./<-@";
/// The opening, the radix and the closing of each way to give a character by its number.
const CHARACTER_CODES: [(&str, u32, char); 3] =
    [("&#", 10, ';'), ("<U+", 16, '>'), ("%chr(", 10, ')')];

pub(super) fn plain(label: &str) -> String {
    render(label, |line| without_strikes(without_heading(line)))
}

/// The text that names and answers are made from. It keeps the marks of headings and struck words,
/// because in an answer such as `== null` they are meant as signs.
pub(super) fn spelling(label: &str) -> String {
    render(label, str::to_owned)
}

/// The icons, sprites and images in a label, which may be all that tells two steps apart.
pub(super) fn pictures(label: &str) -> String {
    let tags = label.split('<').skip(1).filter_map(|rest| Some(rest.split_once('>')?.0));
    tags.filter(|tag| tag.starts_with(['&', '$']) || tag.starts_with("img")).collect()
}

/// Without the `;` that ends a statement. The one that ends a character's number stays.
pub(super) fn without_terminator(text: &str) -> &str {
    let bare = text.trim_end_matches([';', ' ']);
    let before_digits = bare.trim_end_matches(|c: char| c.is_ascii_digit());
    let is_cut = before_digits.ends_with("&#") && text[bare.len()..].starts_with(';');
    &text[..bare.len() + usize::from(is_cut)]
}

/// `finish` removes further marks from a line, before its escaped characters are put back.
fn render(label: &str, finish: impl Fn(&str) -> String) -> String {
    let text = (CHARACTER_FUNCTIONS.iter())
        .fold(unescaped(label), |text, (call, character)| text.replace(call, character));
    let is_rule = |line: &str| line.len() > 3 && line.chars().all(|c| "-=_.".contains(c));
    let mut lines = Vec::new();
    let mut is_code = false;
    for line in text.lines().map(str::trim) {
        if line == if is_code { "</code>" } else { "<code>" } {
            is_code = !is_code;
        } else if is_code {
            lines.push(line.to_owned());
        } else {
            let line = without_tags(&tildes_as_codes(line));
            let line = EMPHASES.iter().fold(line, |line, mark| without_pairs(&line, mark));
            if !is_rule(line.trim()) {
                lines.push(with_characters(&finish(line.trim())).trim().to_owned());
            }
        }
    }
    lines.retain(|line| !line.is_empty());
    lines.join("\n")
}

/// Writes `~*` as `&#42;`, which no markup matches.
fn tildes_as_codes(line: &str) -> String {
    let mut result = String::new();
    let mut characters = line.chars();
    while let Some(character) = characters.next() {
        match (character == '~').then(|| characters.next()).flatten() {
            Some(next) if ESCAPABLE.contains(next) => result += &format!("&#{};", u32::from(next)),
            next => result.extend([character].into_iter().chain(next)),
        }
    }
    result
}

/// Replaces each `&#228;` and `<U+00E4>` by its character. PlantUML knows no named entities.
fn with_characters(mut line: &str) -> String {
    let mut result = String::new();
    while let Some(at) = line.find(['&', '<', '%']) {
        result += &line[..at];
        line = &line[at..];
        let coded = CHARACTER_CODES.iter().find_map(|&(opening, radix, closing)| {
            let number = line.strip_prefix(opening)?;
            let (digits, rest) = number.split_at(number.find(|c: char| !c.is_digit(radix))?);
            let character = char::from_u32(u32::from_str_radix(digits, radix).ok()?)?;
            Some((character, rest.strip_prefix(closing)?))
        });
        let (character, rest) = coded.unwrap_or((char::from(line.as_bytes()[0]), &line[1..]));
        result.push(character);
        line = rest;
    }
    result + line
}

/// The words of `== Heading`, or of a rule with a title such as `-- Title --`.
fn without_heading(line: &str) -> &str {
    let titled = [("--", '-'), ("==", '='), ("..", '.')].iter().find_map(|&(mark, sign)| {
        line.strip_prefix(mark)?.strip_suffix(mark).filter(|title| !title.contains(sign))
    });
    // In `== 5` or `=> next`, the sign is more likely meant than a heading is.
    let heading = line.trim_start_matches('=').trim_start();
    titled.unwrap_or(if heading.starts_with(char::is_alphabetic) { heading } else { line })
}

/// Removes the marks around `--struck words--`, but not the dashes of `--force --all` or `a -- b`.
fn without_strikes(line: &str) -> String {
    let parts: Vec<_> = line.split("--").collect();
    let mut result = parts[0].to_owned();
    let mut rest = &parts[1..];
    while let [words, later @ ..] = rest {
        let is_tight = !words.is_empty() && words.trim() == *words && !words.starts_with('-');
        if is_tight
            && !result.ends_with(char::is_alphanumeric)
            && let [after, later @ ..] = later
        {
            result = result + words + after;
            rest = later;
        } else {
            result = result + "--" + words;
            rest = later;
        }
    }
    result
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
    let address = inner.split('{').next().unwrap_or(inner);
    let shown = if words.trim().is_empty() { address } else { words };
    Some((shown.trim().to_owned(), inner.len() + 4))
}

/// What a tag shows, and its length. Other text in angle brackets is only text.
fn tag(text: &str) -> Option<(String, usize)> {
    let (inner, _) = text.strip_prefix('<')?.split_once('>')?;
    let name = inner.trim_start_matches('/').split([':', ' ', '=']).next()?.to_lowercase();
    let shown = match &*name {
        "space" if inner.contains(':') => " ",
        _ if is_styling(inner, &name) => "",
        _ => return None,
    };
    Some((shown.to_owned(), inner.len() + 2))
}

/// In `a<b and c>d` the words after `b` are nothing that a tag takes.
fn is_styling(inner: &str, name: &str) -> bool {
    let mut words = inner.split_whitespace().skip(1);
    if inner.starts_with(['&', '$', '#']) && !inner.starts_with("&#") {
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
