//! Parsing, with names in any script.

use cel::{
    IdedExpr,
    common::ast::{EntryExpr, Expr},
    parser::PrattParser,
};
use unicode_ident::{is_xid_continue, is_xid_start};

const MAX_BYTES: usize = 16 << 10;
/// Trees are evaluated by recursion, so depth is stack.
const MAX_DEPTH: usize = 128;

/// The parser would expand these into loops. We need them as the calls that they were written as.
const MACROS: [&str; 7] = ["has", "all", "exists", "exists_one", "existsOne", "map", "filter"];

/// Parses `source`, and gives the tree to `read` if it nests no deeper than `MAX_DEPTH`.
pub(super) fn parse<T>(
    source: &str,
    read: impl FnOnce(&IdedExpr) -> Result<T, String>,
) -> Result<T, String> {
    if source.len() > MAX_BYTES {
        return Err(format!("it is longer than {} KiB", MAX_BYTES >> 10));
    }
    // The parser limits only how deep brackets nest. It builds and drops a chain like `1+1+…` or
    // `a?b:c?d:…` by recursion, however long it is.
    let stack = (1 << 20) + source.len() * 4096;
    stacker::maybe_grow(stack, stack, || read(&parse_within_depth(source)?))
}

fn parse_within_depth(source: &str) -> Result<IdedExpr, String> {
    let aliases = Aliases::of(source);
    let parser = PrattParser::new().enable_ident_escape_syntax(true);
    let mut tree = parser.parse(&aliases.ascii).map_err(|errors| {
        let first = errors.errors.first().map_or("bad syntax", |error| &error.msg);
        aliases.restore_all(first.trim_start_matches("Syntax error: "))
    })?;
    let mut pending = vec![(&mut tree, 1)];
    while let Some((node, depth)) = pending.pop() {
        if depth > MAX_DEPTH {
            return Err(format!("it nests more than {MAX_DEPTH} operations"));
        }
        match &mut node.expr {
            Expr::Ident(name) => aliases.restore(name),
            Expr::Select(select) => aliases.restore(&mut select.field),
            Expr::Call(call) => aliases.restore(&mut call.func_name),
            _ => {}
        }
        pending.extend(children_mut(node).into_iter().map(|child| (child, depth + 1)));
    }
    Ok(tree)
}

fn children_mut(node: &mut IdedExpr) -> Vec<&mut IdedExpr> {
    match &mut node.expr {
        Expr::Call(call) => call.target.as_deref_mut().into_iter().chain(&mut call.args).collect(),
        Expr::Select(select) => vec![&mut select.operand],
        Expr::List(list) => list.elements.iter_mut().collect(),
        Expr::Map(map) => (map.entries.iter_mut())
            .flat_map(|entry| match &mut entry.expr {
                EntryExpr::MapEntry(entry) => vec![&mut entry.key, &mut entry.value],
                EntryExpr::StructField(field) => vec![&mut field.value],
            })
            .collect(),
        _ => Vec::new(),
    }
}

/// CEL's lexer knows only ASCII names, so the others, and `MACROS`, are replaced while it reads.
struct Aliases<'a> {
    ascii: String,
    /// Starts every alias, and occurs nowhere in the source.
    prefix: String,
    names: Vec<&'a str>,
}

impl<'a> Aliases<'a> {
    fn of(source: &'a str) -> Self {
        let prefix = (0..).map(|n| format!("_u{n}_")).find(|prefix| !source.contains(prefix));
        let mut aliases =
            Self { ascii: String::new(), prefix: prefix.unwrap_or_default(), names: Vec::new() };
        for lexeme in lexemes(source) {
            if lexeme.starts_with(starts_name) && !lexeme.is_ascii() || MACROS.contains(&lexeme) {
                aliases.ascii += &aliases.alias(aliases.names.len());
                aliases.names.push(lexeme);
            } else {
                aliases.ascii += lexeme;
            }
        }
        aliases
    }

    fn alias(&self, index: usize) -> String {
        format!("{}{index}_", self.prefix)
    }

    fn restore(&self, name: &mut String) {
        let index = name
            .strip_prefix(&self.prefix)
            .and_then(|rest| rest.trim_end_matches('_').parse().ok());
        if let Some(original) = index.and_then(|index: usize| self.names.get(index)) {
            *name = (*original).to_owned();
        }
    }

    fn restore_all(&self, message: &str) -> String {
        let names = self.names.iter().enumerate();
        names.fold(message.to_owned(), |message, (index, name)| {
            message.replace(&self.alias(index), name)
        })
    }
}

/// Names, strings and comments, and each other character by itself.
fn lexemes(mut rest: &str) -> impl Iterator<Item = &str> {
    let mut raw = false;
    std::iter::from_fn(move || {
        let first = rest.chars().next()?;
        let length = match first {
            '"' | '\'' => string_length(rest, raw),
            '`' => rest[1..].find('`').map_or(1, |end| end + 2),
            '/' if rest.starts_with("//") => rest.find('\n').unwrap_or(rest.len()),
            _ if starts_name(first) => rest.find(|c| !is_xid_continue(c)).unwrap_or(rest.len()),
            _ => first.len_utf8(),
        };
        let (lexeme, tail) = rest.split_at(length);
        raw = ["r", "br", "rb"].iter().any(|prefix| lexeme.eq_ignore_ascii_case(prefix));
        rest = tail;
        Some(lexeme)
    })
}

fn starts_name(character: char) -> bool {
    character == '_' || is_xid_start(character)
}

/// The length of the string literal that `text` starts with.
fn string_length(text: &str, raw: bool) -> usize {
    let triple = text.starts_with("'''") || text.starts_with("\"\"\"");
    let quote = &text[..if triple { 3 } else { 1 }];
    let mut characters = text.char_indices().skip(quote.len());
    while let Some((at, character)) = characters.next() {
        if text[at..].starts_with(quote) {
            return at + quote.len();
        }
        if character == '\\' && !raw {
            characters.next();
        }
    }
    text.len()
}
