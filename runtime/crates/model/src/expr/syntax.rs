//! Parsing, with names in any script, and walks over the tree.

use cel::{
    IdedExpr,
    common::ast::{EntryExpr, Expr},
    parser::PrattParser,
};
use unicode_ident::{is_xid_continue, is_xid_start};

const MAX_BYTES: usize = 16 << 10;
/// CEL evaluates by recursion, so depth is stack.
const MAX_DEPTH: usize = 128;

pub(super) fn parse(source: &str) -> Result<IdedExpr, String> {
    if source.len() > MAX_BYTES {
        return Err(format!("it is longer than {} KiB", MAX_BYTES >> 10));
    }
    let too_deep = || format!("it nests more than {MAX_DEPTH} operations");
    if longest_chain_of_conditionals(source) > MAX_DEPTH {
        return Err(too_deep());
    }
    let aliases = Aliases::of(source);
    let mut tree = PrattParser::new().parse(&aliases.ascii).map_err(|errors| {
        let first = errors.errors.first().map_or("bad syntax", |error| &error.msg);
        aliases.restore_all(first.trim_start_matches("Syntax error: "))
    })?;
    let mut pending = vec![(&mut tree, 1)];
    while let Some((node, depth)) = pending.pop() {
        if depth > MAX_DEPTH {
            return Err(too_deep());
        }
        // Without ids, equal expressions have equal trees.
        node.id = 0;
        match &mut node.expr {
            Expr::Ident(name) => aliases.restore(name),
            Expr::Select(select) => aliases.restore(&mut select.field),
            Expr::Call(call) => aliases.restore(&mut call.func_name),
            Expr::Comprehension(comprehension) => aliases.restore(&mut comprehension.iter_var),
            Expr::Struct(_) => {
                return Err("there are no message types; write a map like {'id': 1}".into());
            }
            Expr::Unspecified => return Err("it is incomplete".into()),
            Expr::List(_) | Expr::Map(_) | Expr::Literal(_) => {}
        }
        pending.extend(children_mut(node).into_iter().map(|child| (child, depth + 1)));
    }
    Ok(tree)
}

/// CEL's parser limits how deep brackets nest, but recurses without a limit in `a ? b : c ? d : …`.
fn longest_chain_of_conditionals(source: &str) -> usize {
    let mut longest = 0;
    let mut length = 0;
    // How many `?` inside the innermost brackets have not had their `:` yet.
    let mut open = 0;
    // For each bracket, `length` and `open` outside it.
    let mut outside = Vec::new();
    for lexeme in lexemes(source) {
        match lexeme {
            "?" => {
                length += 1;
                open += 1;
            }
            ":" if open > 0 => open -= 1,
            // Such a colon ends a map's key.
            ":" | "," => length = outside.last().map_or(length, |(length, _)| *length),
            "(" | "[" | "{" => outside.push((length, std::mem::take(&mut open))),
            ")" | "]" | "}" => {
                if let Some(before) = outside.pop() {
                    length = before.0;
                    open = before.1;
                }
            }
            _ => {}
        }
        longest = longest.max(length);
    }
    longest
}

/// The names that no comprehension binds, sorted.
pub(super) fn free_names(tree: &IdedExpr) -> Vec<String> {
    let mut tree = tree.clone();
    let mut names = Vec::new();
    let mut pending = vec![(&mut tree, Vec::new())];
    while let Some((node, bound)) = pending.pop() {
        let mut inner = bound.clone();
        match &node.expr {
            Expr::Ident(name) if !bound.contains(name) => names.push(name.clone()),
            Expr::Comprehension(it) => inner.extend([it.iter_var.clone(), it.accu_var.clone()]),
            _ => {}
        }
        // A comprehension's first child is its range, where its variables are not yet in scope.
        let reaches = std::iter::once(bound).chain(std::iter::repeat(inner));
        pending.extend(children_mut(node).into_iter().zip(reaches));
    }
    names.sort();
    names.dedup();
    names
}

/// The `x` of each `variable.x`, sorted, and whether `variable` is also used without a field.
pub(super) fn selected_fields(tree: &IdedExpr, variable: &str) -> (Vec<String>, bool) {
    let is_meant = |node: &IdedExpr| matches!(&node.expr, Expr::Ident(name) if name == variable);
    let mut tree = tree.clone();
    let mut fields = Vec::new();
    let mut whole = false;
    let mut pending = vec![&mut tree];
    while let Some(node) = pending.pop() {
        whole |= is_meant(node);
        match &node.expr {
            Expr::Select(select) if is_meant(&select.operand) => fields.push(select.field.clone()),
            _ => pending.extend(children_mut(node)),
        }
    }
    fields.sort();
    fields.dedup();
    (fields, whole)
}

pub(super) fn children_mut(node: &mut IdedExpr) -> Vec<&mut IdedExpr> {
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
        Expr::Comprehension(it) => {
            vec![
                &mut it.iter_range,
                &mut it.accu_init,
                &mut it.loop_cond,
                &mut it.loop_step,
                &mut it.result,
            ]
        }
        Expr::Ident(_) | Expr::Literal(_) | Expr::Struct(_) | Expr::Unspecified => Vec::new(),
    }
}

/// CEL's lexer knows only ASCII names, so the others are replaced while it reads.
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
            if lexeme.starts_with(starts_name) && !lexeme.is_ascii() {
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
