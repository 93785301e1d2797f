//! The statements of an activity diagram, and the grammar of those that fit on a line.

use super::markup::{pictures, plain, spelling, without_terminator};

/// A statement's texts have no markup, and are empty where the source has none.
pub(super) enum Statement {
    Start,
    Stop,
    End,
    Detach,
    Break,
    Step(Step),
    Backward(Step),
    Arrow {
        label: String,
        is_hidden: bool,
    },
    If {
        question: String,
        answer: String,
    },
    /// `before` labels the way here from the last test.
    ElseIf {
        before: String,
        question: String,
        answer: String,
    },
    Else(String),
    EndIf,
    Switch(String),
    Case(String),
    EndSwitch,
    While {
        question: String,
        answer: String,
    },
    EndWhile(String),
    Repeat,
    RepeatWhile {
        question: String,
        again: String,
        leave: String,
    },
    Fork {
        is_split: bool,
    },
    ForkAgain,
    /// With the join's specification.
    EndFork(String),
    EndMerge,
    Lane {
        name: String,
        title: String,
    },
    Group {
        title: String,
        is_partition: bool,
    },
    EndGroup,
    /// A connector such as `(A)`, or a `label`.
    Connector(String),
    Goto(String),
    Title(String),
    Note,
}

pub(super) struct Step {
    pub text: String,
    /// The text that its name is made from.
    pub spelling: String,
    pub pictures: String,
    pub form: Form,
}

impl Step {
    /// `label` still has its markup.
    pub fn new(label: &str, form: Form) -> Self {
        Self { text: plain(label), spelling: spelling(label), pictures: pictures(label), form }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Form {
    Plain,
    Accept,
    Send,
    Timer,
    Object,
}

/// The rest of a line that begins with these words, in any case, with or without their spaces.
pub(super) fn keyword<'a>(line: &'a str, words: &str) -> Option<&'a str> {
    let mut rest = line;
    for word in words.split(' ') {
        rest = rest.trim_start();
        rest.get(..word.len()).filter(|head| head.eq_ignore_ascii_case(word))?;
        rest = &rest[word.len()..];
    }
    (!rest.starts_with(|c: char| c.is_alphanumeric() || c == '_')).then(|| rest.trim_start())
}

/// What follows the colon that opens a step.
pub(super) fn step_text(line: &str) -> Option<&str> {
    undecorated(line).strip_prefix(':')
}

/// Without a leading link, colour or stereotype. The colon after a colour stays.
pub(super) fn undecorated(line: &str) -> &str {
    let after = |line, open, close| enclosed(line, open, close).map_or(line, |(_, rest)| rest);
    let line = after(after(line, "[[", "]]"), "<<", ">>");
    if !line.starts_with('#') {
        return line;
    }
    // In `#pink;line:red;text:blue:Step;`, some colons belong to the colour.
    let is_own = |&(at, _): &(usize, &str)| {
        let part = line[..at].rsplit(['#', ';']).next().unwrap_or_default();
        !matches!(
            part,
            "text" | "back" | "header" | "line" | "line.dashed" | "line.dotted" | "line.bold"
        )
    };
    line.match_indices(':').take(8).find(is_own).map_or(line, |(at, _)| &line[at..])
}

fn enclosed<'a>(text: &'a str, open: &str, close: &str) -> Option<(&'a str, &'a str)> {
    let (inner, rest) = text.strip_prefix(open)?.split_once(close)?;
    Some((inner, rest.trim_start()))
}

/// The line without the stereotypes and links at its end, and the form that they give it.
pub(super) fn without_suffixes(mut line: &str) -> (&str, Form) {
    let mut form = Form::Plain;
    loop {
        let stereotype = line.strip_suffix(">>").and_then(|rest| rest.rsplit_once("<<"));
        let link = || line.strip_suffix("]]")?.rsplit_once("[[");
        let Some((before, inner)) = stereotype.or_else(link) else { return (line, form) };
        form = match inner.trim().to_lowercase().as_str() {
            "input" | "acceptevent" | "trigger" => Form::Accept,
            "output" | "sendsignal" => Form::Send,
            "timeevent" => Form::Timer,
            "object" | "objectsignal" => Form::Object,
            _ => form,
        };
        line = before.trim_end();
    }
}

/// Any statement but a step, an arrow or one for display only.
pub(super) fn control(line: &str) -> Option<Statement> {
    use Statement::*;
    let line = if line.starts_with(':') { return None } else { undecorated(line) };
    let (line, _) = without_suffixes(line.trim_start_matches(':').trim_start());
    let line = without_terminator(line);
    let is = |forms: &[&str]| forms.iter().any(|words| keyword(line, words) == Some(""));
    let after = |forms: &[&str]| forms.iter().find_map(|words| keyword(line, words));
    let bare = [
        (&["start"][..], Start),
        (&["stop"], Stop),
        (&["end"], End),
        (&["kill", "detach"], Detach),
        (&["break"], Break),
        (&["end if"], EndIf),
        (&["end switch"], EndSwitch),
        (&["repeat"], Repeat),
        (&["fork"], Fork { is_split: false }),
        (&["split"], Fork { is_split: true }),
        (&["fork again", "split again"], ForkAgain),
        (&["end merge"], EndMerge),
        (&["}", "end group", "group end", "end partition"], EndGroup),
    ];
    if let Some((_, statement)) = bare.into_iter().find(|(forms, _)| is(forms)) {
        return Some(statement);
    }
    if let Some(rest) = after(&["end fork", "fork end", "end split", "split end"]) {
        return Some(EndFork(rest.trim_matches(['{', '}']).to_owned()));
    }
    if let Some(rest) = after(&["partition", "group", "package", "rectangle", "card"]) {
        let words = without_suffixes(rest.trim_end_matches(['{', ' '])).0.split(' ');
        let title = words.filter(|word| !word.starts_with('#')).collect::<Vec<_>>().join(" ");
        let is_partition = after(&["partition"]).is_some();
        return Some(Group { title: plain(title.trim_matches('"')), is_partition });
    }
    let name =
        |rest: &str| Some(rest.to_owned()).filter(|name| !name.is_empty() && !name.contains(' '));
    let is_connector = line.starts_with('(') && line.ends_with(')') && line.chars().count() == 3;
    (is_connector.then(|| Connector(line.to_owned())))
        .or_else(|| name(after(&["label"])?).map(Connector))
        .or_else(|| name(after(&["goto"])?).map(Goto))
        .or_else(|| lane(line))
        .or_else(|| test(line))
}

fn lane(line: &str) -> Option<Statement> {
    let (name, title) = match keyword(line, "swimlane") {
        Some(rest) => {
            let rest = enclosed(rest, "#", " ").map_or(rest, |(_, rest)| rest);
            rest.split_once(" as ").unwrap_or((rest, ""))
        }
        None => {
            let rest =
                enclosed(line, "|#", "|").map(|(_, rest)| rest).filter(|rest| rest.contains('|'));
            rest.or(line.strip_prefix('|'))?.split_once('|')?
        }
    };
    Some(Statement::Lane { name: plain(name), title: plain(title) })
}

/// The statements with texts in parentheses.
fn test(line: &str) -> Option<Statement> {
    use Statement::*;
    if let Some(rest) = keyword(line, "if") {
        let [question, answer, _] = clauses(rest)?;
        return Some(If { question, answer });
    }
    let labelled = || {
        enclosed(line, "(", ")").and_then(|(label, rest)| Some((label, keyword(rest, "else if")?)))
    };
    if let Some((before, rest)) = keyword(line, "else if").map(|rest| ("", rest)).or_else(labelled)
    {
        let [question, answer, _] = clauses(rest)?;
        return Some(ElseIf { before: spelling(before), question, answer });
    }
    if let Some(rest) = keyword(line, "repeat while") {
        let [question, again, leave] = clauses(rest)?;
        return Some(RepeatWhile { question, again, leave });
    }
    if let Some(rest) = keyword(line, "end while").or(keyword(line, "while end")) {
        return clauses(rest).map(|[label, ..]| EndWhile(label));
    }
    if let Some(rest) = keyword(line, "while") {
        let [question, answer, _] = clauses(rest)?;
        return Some(While { question, answer });
    }
    let only = |word| clauses(keyword(line, word)?).map(|[text, ..]| text);
    only("else").map(Else).or_else(|| only("switch").map(Switch)).or_else(|| only("case").map(Case))
}

/// Splits `(subject) is (one) not (other)`, and similar forms, into those three texts.
fn clauses(mut rest: &str) -> Option<[String; 3]> {
    const WORDS: [(&str, usize); 6] =
        [("then", 1), ("is", 1), ("equals", 1), ("equal", 1), ("when", 1), ("not", 2)];
    let word = |text| WORDS.iter().find_map(|&(word, slot)| Some((keyword(text, word)?, slot)));
    // A label may hold any parentheses, so one ends only where the statement can go on.
    let goes_on = |text| match word(text) {
        Some((rest, _)) => {
            rest.is_empty() || rest.starts_with('(') || keyword(rest, "when").is_some()
        }
        None => text.is_empty() || text.starts_with("->"),
    };
    let mut texts = [const { String::new() }; 3];
    let mut slot = 0;
    while !rest.is_empty() {
        if let Some(inner) = rest.strip_prefix('(') {
            let mut closers =
                inner.match_indices(')').map(|(at, _)| (at, inner[at + 1..].trim_start()));
            let (close, after) = closers.find(|&(_, after)| goes_on(after))?;
            texts[slot] = spelling(&inner[..close]);
            rest = after;
        } else if let Some(label) = keyword(rest, "when") {
            texts[slot] = spelling(label);
            rest = "";
        } else if let Some(label) = rest.strip_prefix("->") {
            if texts[2].is_empty() {
                texts[2] = spelling(label);
            }
            break;
        } else {
            (rest, slot) = word(rest)?;
        }
    }
    Some(texts)
}
