//! Prints a node's answers, as tables or as JSON.

use std::process::ExitCode;

use advm_client::{Client, ClientError, HistoryEntry, InstanceFilter, InstanceState, Status};
use serde::Serialize;

use crate::{
    api::nodes::Nodes,
    cli::output::{self, harmless},
};

pub(super) async fn list(
    client: &Client,
    filter: &InstanceFilter,
    json: bool,
) -> Result<ExitCode, ClientError> {
    let page = client.instances(filter).await?;
    if json {
        return Ok(as_json(&page, ExitCode::SUCCESS));
    }
    let line = |state: &InstanceState| {
        let blocked = (!state.blocked_by.is_empty()).then_some("blocked by a child");
        let paused = (state.paused && state.status != Status::Paused).then_some("paused");
        let remarks = paused.into_iter().chain(state.waiting_for.as_deref().or(blocked));
        let remarks: String = remarks.map(|remark| format!(" ({remark})")).collect();
        harmless(&format!(
            "{:<36}  {:<10}  {}{remarks}",
            state.id.as_str(),
            state.status.to_string(),
            state.activity
        )) + "\n"
    };
    let status =
        output::result(&page.instances.iter().map(line).collect::<String>(), ExitCode::SUCCESS);
    if let Some(next) = page.next {
        output::note(harmless(&format!("there are more: add `--cursor {next}`")));
    }
    Ok(status)
}

pub(super) async fn nodes(client: &Client, json: bool) -> Result<ExitCode, ClientError> {
    let nodes = client.nodes().await?;
    if json {
        return Ok(as_json(&Nodes { nodes }, ExitCode::SUCCESS));
    }
    let mut table = format!("{:<24}  {:<12}  SHARDS  EPOCH  LEASE\n", "NAME", "POOL");
    for node in nodes {
        let lease = if node.healthy { "renewed" } else { "overdue" };
        let line = format!(
            "{:<24}  {:<12}  {:>6}  {:>5}  {lease}",
            node.name, node.pool, node.shards, node.epoch
        );
        table += &(harmless(&line) + "\n");
    }
    Ok(output::result(&table, ExitCode::SUCCESS))
}

pub(super) async fn history(
    client: &Client,
    id: &str,
    json: bool,
) -> Result<ExitCode, ClientError> {
    let mut cursor = None;
    loop {
        let page = client.history(id, cursor.as_deref()).await?;
        let lines = page.events.iter().map(|entry| event_line(entry, json) + "\n");
        let status = output::result(&lines.collect::<String>(), ExitCode::SUCCESS);
        cursor = page.next;
        if cursor.is_none() || status != ExitCode::SUCCESS {
            return Ok(status);
        }
    }
}

fn event_line(entry: &HistoryEntry, json: bool) -> String {
    let mut fields = match serde_json::json!(entry) {
        serde_json::Value::Object(fields) if !json => fields,
        whole => return whole.to_string(),
    };
    fields.remove("seq");
    let at = fields.remove("at").unwrap_or_default();
    let kind = fields.remove("type").unwrap_or_default();
    let rest: String = fields
        .iter()
        .filter(|(_, value)| !value.is_null())
        .map(|(name, value)| format!(" {name}={value}"))
        .collect();
    output::brief(
        &format!(
            "{:>4}  {:<27}  {}{rest}",
            entry.seq,
            at.as_str().unwrap_or_default(),
            kind.as_str().unwrap_or_default()
        ),
        240,
    )
}

pub(super) fn as_json(answer: &impl Serialize, status: ExitCode) -> ExitCode {
    output::result(&(serde_json::to_string_pretty(answer).unwrap_or_default() + "\n"), status)
}

pub(super) fn warning(text: &str) {
    output::note(format_args!("warning: {}", harmless(text)));
}
