//! `advm migrate`: moves instances to another version of their model, one by one.

use std::{collections::HashSet, process::ExitCode};

use advm_client::{Client, ClientError};
use advm_runtime::{InstanceFilter, Migration, MigrationReport, Status};
use clap::Args;
use serde_json::json;

use crate::cli::{
    connection::Common,
    exit::INCOMPLETE,
    input::assignment,
    output::{self, harmless},
    problems::Problem,
    remote::print,
};

#[derive(Args)]
#[command(after_help = "Examples:
  advm migrate --activity Refund --dry-run
  advm migrate r-1 && advm retry r-1")]
pub(in crate::cli) struct Migrate {
    /// The instances' ids
    #[arg(value_name = "ID", required_unless_present = "activity", conflicts_with = "activity")]
    ids: Vec<String>,
    /// All instances of this activity that have not ended
    #[arg(long, value_name = "NAME")]
    activity: Option<String>,
    /// With --activity: only those that have this version
    #[arg(long, value_name = "VERSION", requires = "activity")]
    from: Option<String>,
    /// The version to move to [default: the activity's last deployed]
    #[arg(long, value_name = "VERSION")]
    to: Option<String>,
    /// A new name: of a node, of a pin as node.pin, or of a variable as vars.name
    #[arg(long, value_name = "OLD=NEW", value_parser = assignment)]
    map: Vec<(String, String)>,
    /// Only say what would happen
    #[arg(long)]
    dry_run: bool,
    #[command(flatten)]
    pub common: Common,
}

impl Migrate {
    pub fn migration(&self) -> Result<Migration, Problem> {
        let mut migration = Migration::default();
        migration.version = self.to.clone();
        migration.dry_run = self.dry_run;
        for (old, new) in &self.map {
            let earlier = migration.mapping.insert(old.clone(), new.clone());
            if let Some(other) = earlier.filter(|other| other != new) {
                let message = format!("`--map` gives `{old}` two new names, `{other}` and `{new}`");
                return Err(Problem::error("bad_input", message, "keep one of them"));
            }
        }
        Ok(migration)
    }

    /// One instance's refusal doesn't keep the others from moving.
    pub async fn call(
        &self,
        client: &Client,
        migration: &Migration,
        json: bool,
    ) -> Result<ExitCode, ClientError> {
        let ids = self.instances(client).await?;
        if let Some(activity) = self.activity.as_ref().filter(|_| ids.is_empty()) {
            let version = self.from.as_ref().map(|from| format!(" in the version {from}"));
            let version = version.unwrap_or_default();
            print::warning(&format!("no instance of `{activity}` is under way{version}"));
        }
        let mut entries = Vec::new();
        let mut refused = 0;
        for id in &ids {
            let (entry, lines) = match client.migrate(id, migration).await {
                Ok(report) => (json!(report), lines(&report)),
                Err(ClientError::Refused { status: 404 | 409, code, detail, .. })
                    if code != "unknown_version" =>
                {
                    // One that has ended since it was listed needs no new version.
                    refused += usize::from(self.activity.is_none() || code == "migration_refused");
                    (
                        json!({ "id": id, "code": code, "refused": detail }),
                        vec![format!("{id}: refused: {detail}")],
                    )
                }
                Err(error) => return Err(error),
            };
            if json {
                entries.push(entry);
            } else {
                output::result(
                    &lines.iter().map(|line| harmless(line) + "\n").collect::<String>(),
                    ExitCode::SUCCESS,
                );
            }
        }
        let status = if refused == 0 { ExitCode::SUCCESS } else { INCOMPLETE.into() };
        if json {
            return Ok(output::result(&format!("{:#}\n", json!({ "instances": entries })), status));
        }
        if self.activity.is_some() {
            output::note(format_args!("instances: {}, refused: {refused}", ids.len()));
        }
        Ok(status)
    }

    /// All are listed before any moves, because moving changes statuses.
    async fn instances(&self, client: &Client) -> Result<Vec<String>, ClientError> {
        let mut ids = self.ids.clone();
        let statuses = [Status::Paused, Status::Running, Status::Stuck, Status::Failed];
        for status in statuses.into_iter().filter(|_| self.activity.is_some()) {
            let mut filter = InstanceFilter::default();
            filter.status = Some(status);
            filter.activity = self.activity.clone();
            filter.limit = Some(1000);
            loop {
                let page = client.instances(&filter).await?;
                let meant = page
                    .instances
                    .iter()
                    .filter(|it| self.from.as_ref().is_none_or(|from| it.version == *from));
                ids.extend(meant.map(|instance| instance.id.to_string()));
                filter.cursor = page.next;
                if filter.cursor.is_none() {
                    break;
                }
            }
        }
        let mut listed = HashSet::new();
        ids.retain(|id| listed.insert(id.clone()));
        Ok(ids)
    }
}

fn lines(report: &MigrationReport) -> Vec<String> {
    let MigrationReport { id, from, to, .. } = report;
    let head = match report.dry_run {
        _ if from == to => format!("{id}: already at {to}"),
        true => format!("{id}: would move from {from} to {to}"),
        false => format!("{id}: moved from {from} to {to}"),
    };
    [head].into_iter().chain(report.moves.iter().map(|line| format!("  {line}"))).collect()
}
