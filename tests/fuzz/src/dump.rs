//! The rows of a dump of SQLite, whose instances wait in every way that the engine knows.

use std::fs;

use advm_runtime::Model;
use advm_store::records::page::Page;

use crate::seeds::project_path;

/// A row that ends in a column of bytes.
pub struct Row {
    /// The columns before that.
    pub columns: Vec<String>,
    pub bytes: Vec<u8>,
}

pub fn model() -> Model {
    Model::load(project_path("tests/fixtures/waiting-1.yaml")).unwrap()
}

/// Without the few rows of large values, which the dump writes as expressions.
pub fn rows(table: &str) -> Vec<Row> {
    let dump = fs::read_to_string(project_path("tests/fixtures/waiting-sqlite-1.sql")).unwrap();
    let start = format!("INSERT INTO \"{table}\" VALUES(");
    dump.lines().filter_map(|line| parse_row(line.strip_prefix(&start)?)).collect()
}

/// Each instance's activity and the pages of its snapshot, if it has one.
pub fn snapshots() -> Vec<(String, Vec<Page>)> {
    let snapshot = |Row { columns, .. }| (columns[2].clone(), pages_of(&columns[1]));
    rows("instances").into_iter().map(snapshot).filter(|(_, pages)| !pages.is_empty()).collect()
}

pub fn pages_of(instance: &str) -> Vec<Page> {
    let own = rows("snapshots").into_iter().filter(|row| row.columns[0] == instance);
    own.map(|row| (row.columns[1].parse().unwrap(), row.bytes.into())).collect()
}

fn parse_row(values: &str) -> Option<Row> {
    let (columns, rest) = values.split_once(",X'")?;
    let (hex, _) = rest.split_once('\'')?;
    let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
    Some(Row {
        columns: columns.split(',').map(|column| column.trim_matches('\'').to_owned()).collect(),
        bytes: (0..hex.len()).step_by(2).map(byte).collect(),
    })
}
