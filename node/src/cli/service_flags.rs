//! The `--service` flag.

use clap::Args;

use super::problems::Problem;
use crate::services::Services;

#[derive(Args)]
pub(super) struct ServiceFlags {
    /// The address of a service that `http` actions may call
    #[arg(
        long,
        env = "ADVM_SERVICE",
        hide_env_values = true,
        value_name = "NAME=URL",
        value_delimiter = ','
    )]
    service: Vec<String>,
}

impl ServiceFlags {
    pub fn has(&self, name: &str) -> bool {
        self.service.iter().filter_map(|text| mapping(text)).any(|(given, _)| given == name)
    }

    pub fn read(&self) -> Result<Services, Problem> {
        let refusal =
            |cause: String| Problem::error("bad_service", cause, "write `--service NAME=URL`");
        self.service.iter().try_fold(Services::default(), |services, text| {
            let (name, url) =
                mapping(text).ok_or_else(|| refusal("a service has no name".into()))?;
            services.with(name, url).map_err(|error| refusal(error.to_string()))
        })
    }
}

/// Splits `NAME=URL`. clap doesn't do this, because its errors would show a URL's password.
fn mapping(text: &str) -> Option<(&str, &str)> {
    let (name, url) = text.split_once('=').filter(|(name, _)| !name.contains("://"))?;
    Some((name.trim(), url.trim()))
}
