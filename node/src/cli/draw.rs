use std::{
    fs,
    path::{Path, PathBuf},
    process::ExitCode,
};

use advm_runtime::{Activity, Drawing, Model};
use clap::Args;

use super::{
    escape, output,
    problems::{self, Problem, Refusal},
};

/// Draw an activity as SVG, in UML notation
#[derive(Args)]
#[command(after_help = "Examples:
  advm draw claim.yaml -o claim.svg
  advm draw process-order.yaml --paths > paths.svg")]
pub(super) struct Draw {
    /// A native model (YAML or JSON), XMI, `.mdzip`, StarUML or PlantUML
    file: PathBuf,
    /// Where to write the picture [default: stdout]
    #[arg(short, long, value_name = "OUT.svg")]
    output: Option<PathBuf>,
    /// The activity's name or label [default: the file's first]
    #[arg(long, value_name = "NAME")]
    activity: Option<String>,
    /// Colour push and pull paths, and the pins whose queues have their engines
    #[arg(long)]
    paths: bool,
}

impl Draw {
    pub fn execute(&self) -> Result<ExitCode, Refusal> {
        let model = Model::load(&self.file)?;
        let activity = pick(&model, self.activity.as_deref())?;
        problems::show_all(&activity.warnings());
        let svg = picture(&Drawing::default().paths(self.paths), &activity)?;
        let others = model.activities().count() - 1;
        if self.activity.is_none() && others > 0 {
            let name = activity.name();
            output::note(format_args!(
                "drew `{name}`; the file has {others} more, for `--activity`"
            ));
        }
        match self.output.as_deref().filter(|path| *path != Path::new("-")) {
            Some(path) => Ok(save(&svg, path, &[&self.file]).map(|()| ExitCode::SUCCESS)?),
            None => Ok(output::result(&with_references(&svg), ExitCode::SUCCESS)),
        }
    }
}

/// XML has its own way to write the characters that a terminal must not get.
fn with_references(svg: &str) -> String {
    let mut text = String::with_capacity(svg.len());
    for character in svg.chars() {
        if escape::needs_escape(character) && character != '\n' {
            text += &format!("&#{};", u32::from(character));
        } else {
            text.push(character);
        }
    }
    text
}

pub(super) fn pick(model: &Model, name: Option<&str>) -> Result<Activity, Refusal> {
    Ok(name.map_or_else(|| model.default_activity(), |name| model.activity(name))?)
}

pub(super) fn picture(drawing: &Drawing, activity: &Activity) -> Result<String, Problem> {
    let help = "move parts of it into called activities";
    drawing.svg(activity).map_err(|error| Problem::error("undrawable", error, help))
}

/// Refuses to write over one of `sources`, or under the name of another kind of picture.
pub(super) fn save(svg: &str, path: &Path, sources: &[&Path]) -> Result<(), Problem> {
    let refuse = |cause: &dyn std::fmt::Display| {
        let message = format!("can't write `{}`: {cause}", path.display());
        Problem::error("unwritable", message, "name an `.svg` file in a folder that exists")
    };
    let extension = path.extension().unwrap_or_default().to_ascii_lowercase();
    if ["png", "jpg", "jpeg", "gif", "pdf"].iter().any(|other| extension == *other) {
        return Err(refuse(&"the picture is SVG"));
    }
    let target = path.canonicalize().ok();
    if target.is_some() && sources.iter().any(|source| source.canonicalize().ok() == target) {
        return Err(refuse(&"it is the file that was read"));
    }
    fs::write(path, svg).map_err(|error| refuse(&error))
}
