//! Imports run one way, in the order of the table of modules in each crate's `lib.rs`.

use std::{collections::BTreeSet, fs, path::Path};

use crate::support::project_path;

#[test]
fn a_module_imports_only_from_those_above_it() {
    let mut against = BTreeSet::new();
    for name in ["protocol", "runtime", "node"] {
        let source = project_path(name).join("src");
        let root = fs::read_to_string(source.join("lib.rs")).unwrap();
        let order = table_of_modules(&root);
        let place = |module: &str| {
            let place = order.iter().position(|listed| *listed == module);
            place.unwrap_or_else(|| panic!("the table in {name}/src/lib.rs lacks `{module}`"))
        };
        for (module, item) in imports(&source) {
            let home = home_of(&item, &root);
            if place(home) > place(&module) {
                against.insert(format!("{name}: {module} -> {home}"));
            }
        }
    }
    assert!(against.is_empty(), "{against:?}");
}

fn table_of_modules(root: &str) -> Vec<&str> {
    let cells = root.lines().filter_map(|line| line.strip_prefix("//! |")?.split('|').next());
    cells.flat_map(|cell| cell.split('`').skip(1).step_by(2)).collect()
}

/// The module from which the root exports `item`, or else `item` itself.
fn home_of<'a>(item: &'a str, root: &'a str) -> &'a str {
    let exports = root.split("\npub use ").skip(1).filter_map(|rest| rest.split(';').next());
    let mut exports = exports.filter_map(|export| export.split_once("::"));
    let export = exports.find(|(_, items)| items.split(ends_a_name).any(|name| name == item));
    export.map_or(item, |(module, _)| module)
}

/// Each top-level module, with each name that it takes from its crate's root, and with its own.
fn imports(source: &Path) -> BTreeSet<(String, String)> {
    let mut imports = BTreeSet::new();
    let mut pending = vec![source.to_owned()];
    while let Some(path) = pending.pop() {
        if path.is_dir() {
            pending.extend(fs::read_dir(path).unwrap().map(|entry| entry.unwrap().path()));
            continue;
        }
        let file = path.strip_prefix(source).unwrap().to_str().unwrap();
        let Some(file) = file.strip_suffix(".rs") else { continue };
        let steps: Vec<_> = file.split(['/', '\\']).filter(|step| *step != "mod").collect();
        if matches!(steps[..], ["lib" | "main"] | [.., "tests"] | [.., "tests", _]) {
            continue;
        }
        let text = fs::read_to_string(&path).unwrap();
        let lines = text.lines().take_while(|line| *line != "mod tests {");
        let code: Vec<_> = lines.filter(|line| !line.trim_start().starts_with("//")).collect();
        let code = code.join("\n").replace(&"super::".repeat(steps.len()), "crate::");
        let names = code.split("crate::").skip(1).flat_map(first_names).chain([steps[0]]);
        imports.extend(names.map(|name| (steps[0].to_owned(), name.to_owned())));
    }
    imports
}

/// `a` of `a::b`, and `a` and `d` of `{a::{b, c}, d}`.
fn first_names(path: &str) -> Vec<&str> {
    let (mut starts, mut depth) = (vec![0], 0);
    for (at, character) in path.char_indices() {
        depth += i32::from(character == '{') - i32::from(character == '}');
        match (depth, character) {
            (0, _) => break,
            (1, '{' | ',') => starts.push(at + 1),
            _ => {}
        }
    }
    let names =
        starts.into_iter().filter_map(|at| path[at..].trim_start().split(ends_a_name).next());
    names.filter(|name| !name.is_empty()).collect()
}

fn ends_a_name(character: char) -> bool {
    !character.is_alphanumeric() && character != '_'
}
