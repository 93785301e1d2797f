//! No files of a crate import each other, directly or through other files.
//!
//! A file imports from another if it has a path into that file's module, in a `use` or inline.
//! Re-exports are not followed: `crate::Engine` imports from `lib.rs`. Test code doesn't count.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    fs,
    path::{Path, PathBuf},
};

use crate::support::project_path;

/// The text of each file of a crate, by its path below `src`.
type Sources = BTreeMap<String, String>;
/// For each file, the files that it imports from.
type Graph = BTreeMap<String, BTreeSet<String>>;
/// `a::b` as `["a", "b"]`.
type Segments = Vec<String>;

#[test]
fn no_files_import_each_other() {
    let circles = circles_in_workspace(&project_path(""));
    assert!(circles.is_empty(), "these files import each other:\n{}", circles.join("\n"));
}

#[test]
fn a_circle_is_found_however_its_imports_are_written() {
    let circles_with = |leaf: &str| {
        let files = [
            ("lib.rs", "mod a; mod b; pub use a::A;"),
            ("a.rs", "use crate::b::{self, B};"),
            ("b/mod.rs", "mod leaf; fn f() { leaf::g() }"),
            ("b/leaf.rs", leaf),
        ];
        circles(&import_graph(&files.map(|(file, text)| (file.into(), text.into())).into()))
    };
    let through_a = ["a.rs -> b/mod.rs -> b/leaf.rs -> a.rs"];
    assert_eq!(circles_with("use crate::{a::{A, Other}};"), through_a);
    assert_eq!(circles_with("fn g<'a>() { '\"'; super::super::a::f() }"), through_a);
    assert_eq!(circles_with("#[cfg(test)] mod tests {} use crate::a as other;"), through_a);
    assert_eq!(circles_with("use super::*;"), ["b/leaf.rs -> b/mod.rs -> b/leaf.rs"]);
    assert_eq!(circles_with("use crate::A;"), ["a.rs -> b/mod.rs -> b/leaf.rs -> lib.rs -> a.rs"]);
    for harmless in [
        "// crate::a\n/* crate::a */ const TEXT: [&str; 2] = [\"crate::a\", r#\"\" crate::a\"#];",
        "pub(in crate::b) fn g() {} pub(super) fn h() {}",
        "mod inner { use super::g; }",
        "#[cfg(test)] mod checks { use crate::a::A; }",
        "use other::a::A;",
    ] {
        assert_eq!(circles_with(harmless), [""; 0], "{harmless}");
    }
}

fn circles_in_workspace(root: &Path) -> Vec<String> {
    let mut crates = ["protocol", "runtime", "node"].map(|name| root.join(name)).to_vec();
    crates.extend(entries(&root.join("protocol/clients")));
    crates.extend(entries(&root.join("runtime/crates")));
    crates.retain(|folder| folder.join("Cargo.toml").exists());
    assert!(!crates.is_empty(), "{} holds no crates", root.display());

    let mut found = Vec::new();
    for folder in crates {
        let graph = import_graph(&read_sources(&folder.join("src")));
        let name = folder.strip_prefix(root).unwrap().display();
        assert!(!graph.is_empty(), "{name} has no src/lib.rs or src/main.rs");
        found.extend(circles(&graph).iter().map(|circle| format!("{name}/src: {circle}")));
    }
    found
}

/// What a folder holds, or nothing if there is no such folder.
fn entries(folder: &Path) -> Vec<PathBuf> {
    fs::read_dir(folder).into_iter().flatten().map(|entry| entry.unwrap().path()).collect()
}

fn read_sources(src: &Path) -> Sources {
    let mut sources = Sources::new();
    let mut pending = entries(src);
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(entries(&path));
        } else if path.extension().is_some_and(|extension| extension == "rs") {
            let file = path.strip_prefix(src).unwrap().to_str().unwrap().replace('\\', "/");
            sources.insert(file, fs::read_to_string(&path).unwrap());
        }
    }
    sources
}

/// For each file that is on a circle, the shortest such circle, as `a.rs -> b.rs -> a.rs`.
fn circles(graph: &Graph) -> Vec<String> {
    let mut found = BTreeSet::new();
    for mut circle in graph.keys().filter_map(|file| shortest_circle(graph, file)) {
        // Start at the first name in the alphabet, so that each circle is listed once.
        let first = (0..circle.len()).min_by_key(|&index| circle[index]).unwrap();
        circle.rotate_left(first);
        found.insert(format!("{} -> {}", circle.join(" -> "), circle[0]));
    }
    found.into_iter().collect()
}

fn shortest_circle<'a>(graph: &'a Graph, start: &'a str) -> Option<Vec<&'a str>> {
    let mut seen = BTreeSet::new();
    let mut routes = VecDeque::from([vec![start]]);
    while let Some(route) = routes.pop_front() {
        for next in &graph[route[route.len() - 1]] {
            if next == start {
                return Some(route);
            }
            if seen.insert(next) {
                routes.push_back([&route[..], &[next.as_str()]].concat());
            }
        }
    }
    None
}

fn import_graph(sources: &Sources) -> Graph {
    // Follow the `mod` lines from the root, so that files which only tests declare are left out.
    let mut modules = BTreeMap::new();
    let mut pending = vec![Segments::new()];
    while let Some(module) = pending.pop() {
        let candidates = match module.join("/").as_str() {
            "" => ["lib.rs".to_owned(), "main.rs".to_owned()],
            stem => [format!("{stem}.rs"), format!("{stem}/mod.rs")],
        };
        let Some(file) = candidates.into_iter().find(|file| sources.contains_key(file)) else {
            continue;
        };
        let outline = Outline::of(&module, &sources[&file]);
        pending.extend(outline.children.iter().cloned());
        modules.insert(module, (file, outline));
    }

    let file_of = |path: &[String]| {
        let longest = (0..=path.len()).rev().find_map(|length| modules.get(&path[..length]));
        longest.unwrap().0.clone()
    };
    let mut graph = Graph::new();
    for (file, outline) in modules.values() {
        let paths = outline.paths_from_root(|path| modules.contains_key(path));
        let imported = paths.iter().map(|path| file_of(path)).filter(|other| other != file);
        graph.insert(file.clone(), imported.collect());
    }
    graph
}

/// The modules that a file declares and the paths that it names, outside its test code.
#[derive(Default)]
struct Outline {
    children: Vec<Segments>,
    /// Each path as it is written, after the module in which it stands.
    paths: Vec<(Segments, Segments)>,
}

impl Outline {
    fn of(module: &[String], text: &str) -> Self {
        let tokens = tokenize(text);
        let mut outline = Self::default();
        outline.read_block(module, &mut &tokens[..]);
        outline
    }

    /// Reads up to and including the `}` that closes the current block.
    fn read_block(&mut self, module: &[String], tokens: &mut &[&str]) {
        loop {
            match **tokens {
                [] => return,
                ["}", ..] => return advance(tokens, 1),
                ["{", ..] => {
                    advance(tokens, 1);
                    self.read_block(module, tokens);
                }
                ["#", "[", "cfg", "(", "test", ..]
                | ["#", "[", "cfg", "(", "all", "(", "test", ..] => skip_test_attribute(tokens),
                ["mod", "tests", ..] => skip_item(tokens),
                ["mod", name, end @ (";" | "{"), ..] => {
                    advance(tokens, 3);
                    let child = [module, &[name.to_owned()]].concat();
                    match end {
                        ";" => self.children.push(child),
                        _ => self.read_block(&child, tokens),
                    }
                }
                ["pub", "(", "in", ..] => skip_past(tokens, ")"),
                [first, "::", ..] if is_word(first) => self.read_path(module, Vec::new(), tokens),
                _ => advance(tokens, 1),
            }
        }
    }

    /// Reads the rest of a path, which may branch as in `a::{b, c::d}`.
    fn read_path(&mut self, module: &[String], mut path: Segments, tokens: &mut &[&str]) {
        while is_word(tokens[0]) {
            path.push(tokens[0].to_owned());
            advance(tokens, 1);
            if tokens[0] != "::" {
                return self.paths.push((module.to_vec(), path));
            }
            advance(tokens, 1);
        }
        if tokens[0] != "{" {
            return self.paths.push((module.to_vec(), path));
        }
        while tokens[0] != "}" {
            advance(tokens, 1);
            if tokens[0] != "}" {
                self.read_path(module, path.clone(), tokens);
            }
            while !matches!(tokens[0], "," | "}") {
                advance(tokens, 1);
            }
        }
        advance(tokens, 1);
    }

    /// The paths that lead into this crate, each spelled out from the crate's root.
    fn paths_from_root(&self, is_module: impl Fn(&[String]) -> bool) -> Vec<Segments> {
        let mut imported_modules = BTreeMap::<String, Segments>::new();
        let mut found = Vec::new();
        for (module, written) in &self.paths {
            let first = written[0].as_str();
            let child = [module, &written[..1]].concat();
            let mut path = if matches!(first, "crate" | "self" | "super") || is_module(&child) {
                module.clone()
            } else if let Some(imported) = imported_modules.get(first) {
                imported[..imported.len() - 1].to_vec()
            } else {
                continue;
            };
            for segment in written {
                match segment.as_str() {
                    "crate" => path.clear(),
                    "super" => path.truncate(path.len() - 1),
                    "self" => {}
                    _ => path.push(segment.clone()),
                }
            }
            if let Some(name) = path.last().filter(|_| is_module(&path)) {
                imported_modules.insert(name.clone(), path.clone());
            }
            found.push(path);
        }
        found
    }
}

fn advance(tokens: &mut &[&str], count: usize) {
    *tokens = &tokens[count..];
}

fn skip_past(tokens: &mut &[&str], end: &str) {
    advance(tokens, tokens.iter().position(|token| *token == end).unwrap() + 1);
}

/// Skips `#[cfg(test)]`, and with it the module or the `use` that it applies to.
fn skip_test_attribute(tokens: &mut &[&str]) {
    while tokens[0] == "#" {
        skip_past(tokens, "]");
    }
    match **tokens {
        ["pub", "(", ..] => skip_past(tokens, ")"),
        ["pub", ..] => advance(tokens, 1),
        _ => {}
    }
    if matches!(tokens[0], "mod" | "use") {
        skip_item(tokens);
    }
}

/// Skips to the end of the next `{ … }`, or to a `;` that comes before it.
fn skip_item(tokens: &mut &[&str]) {
    let mut depth = 0;
    loop {
        let token = tokens[0];
        advance(tokens, 1);
        depth += i32::from(token == "{") - i32::from(token == "}");
        if depth == 0 && matches!(token, ";" | "}") {
            return;
        }
    }
}

/// Splits Rust source into words, literals, `::` and single characters. Comments are dropped.
fn tokenize(text: &str) -> Vec<&str> {
    let mut tokens = Vec::new();
    let mut rest = text.trim_start();
    while !rest.is_empty() {
        let (token, after) = rest.split_at(token_length(rest));
        if !token.starts_with("//") && !token.starts_with("/*") {
            tokens.push(token);
        }
        rest = after.trim_start();
    }
    tokens
}

fn token_length(text: &str) -> usize {
    let through = |end: &str, from: usize| {
        text[from..].find(end).map_or(text.len(), |at| from + at + end.len())
    };
    let word = text.find(|character| !is_in_word(character)).unwrap_or(text.len());
    let hashes = text[word..].bytes().take_while(|&byte| byte == b'#').count();
    if matches!(&text[..word], "r" | "br" | "cr") && text[word + hashes..].starts_with('"') {
        return through(&format!("\"{}", "#".repeat(hashes)), word + hashes + 1);
    }
    let mut characters = text.chars();
    match [characters.next(), characters.next(), characters.next()] {
        [Some('/'), Some('/'), _] => through("\n", 2),
        [Some('/'), Some('*'), _] => through("*/", 2),
        [Some(':'), Some(':'), _] => 2,
        [Some('\''), Some('\\'), _] => through("'", 3),
        [Some('\''), Some(character), Some('\'')] => character.len_utf8() + 2,
        [Some('"'), ..] => {
            let mut end = 1;
            while text.as_bytes()[end] != b'"' {
                end += if text.as_bytes()[end] == b'\\' { 2 } else { 1 };
            }
            end + 1
        }
        [first, ..] => word.max(first.map_or(0, char::len_utf8)),
    }
}

fn is_word(token: &str) -> bool {
    token.chars().all(is_in_word)
}

fn is_in_word(character: char) -> bool {
    character.is_alphanumeric() || character == '_'
}
