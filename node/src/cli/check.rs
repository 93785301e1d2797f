use std::{path::PathBuf, process::ExitCode};

use advm_runtime::{Activity, Model};
use clap::Args;
use serde_json::json;

use super::{
    output::{self, harmless},
    problems::{self, Refusal},
};

/// Report a model's errors and warnings
#[derive(Args)]
#[command(after_help = "Examples:
  advm check refund.yaml
  advm check process-order.yaml --explain")]
pub(super) struct Check {
    /// A native model (YAML or JSON), XMI, `.mdzip`, StarUML or PlantUML
    file: PathBuf,
    /// Look only at this activity and those that it calls
    #[arg(long, value_name = "NAME")]
    activity: Option<String>,
    /// Print paths, engines and join criteria in the paper's notation
    #[arg(long)]
    explain: bool,
    /// Refuse a path with both a fork and a join, as the paper does
    #[arg(long)]
    strict: bool,
    /// Print the diagnostics as one JSON object
    #[arg(long)]
    pub json: bool,
}

impl Check {
    pub fn execute(&self) -> Result<ExitCode, Refusal> {
        let model = Model::loader().strict(self.strict).find_hangs(true).load(&self.file)?;
        let (activities, warnings): (Vec<_>, _) = match &self.activity {
            Some(name) => {
                let activity = model.activity(name)?;
                (vec![activity.clone()], activity.warnings())
            }
            None => (model.activities().collect(), model.warnings().to_vec()),
        };
        let explanation = self
            .explain
            .then(|| activities.iter().map(Activity::explain).collect::<Vec<_>>().join("\n"));
        let text = if self.json {
            let mut report = json!({ "diagnostics": warnings });
            if let Some(explanation) = explanation {
                report["explanation"] = explanation.into();
            }
            format!("{report}\n")
        } else {
            problems::show_all(&warnings);
            let runnable = counted(activities.len(), "activity", "activities");
            let file = self.file.display();
            output::note(format_args!(
                "{file}: {runnable} can run, {}",
                counted(warnings.len(), "warning", "warnings")
            ));
            explanation.unwrap_or_default().lines().map(|line| harmless(line) + "\n").collect()
        };
        Ok(output::result(&text, ExitCode::SUCCESS))
    }
}

fn counted(count: usize, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}
