//! Service files, which keep settings under a name.

use std::{fs, io::ErrorKind, path::PathBuf};

use crate::postgres::settings::{keywords, values::Settings};

/// Fills in what `settings` lacks, from the first of `files` that has the service.
pub(super) fn apply(name: &str, files: &[PathBuf], settings: &mut Settings) -> Result<(), String> {
    for path in files {
        let text = match fs::read(path) {
            Ok(bytes) => String::from_utf8_lossy(&bytes).into_owned(),
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            Err(error) => return Err(format!("can't read `{}`: {error}", path.display())),
        };
        let heading = format!("[{name}]");
        let mut lines = (1..).zip(text.lines().map(str::trim_ascii));
        if !lines.any(|(_, line)| line.starts_with(&heading)) {
            continue;
        }
        for (number, line) in lines.take_while(|(_, line)| !line.starts_with('[')) {
            apply_line(line, settings)
                .map_err(|cause| format!("line {number} of `{}`: {cause}", path.display()))?;
        }
        return Ok(());
    }
    let searched: Vec<_> = files.iter().map(|path| format!("`{}`", path.display())).collect();
    Err(format!("there is no service `{name}` in {}", searched.join(" or ")))
}

fn apply_line(line: &str, settings: &mut Settings) -> Result<(), String> {
    if line.is_empty() || line.starts_with('#') {
        return Ok(());
    }
    if line.starts_with("ldap") {
        return Err("advm can't look settings up in LDAP".into());
    }
    let (name, value) = line.split_once('=').ok_or("write it like `NAME=VALUE`")?;
    match keywords::find(name) {
        Some("service") => Err("a service can't name another".into()),
        Some(keyword) => settings.set_default(keyword, keyword, value.into()),
        None => Err("what stands before the `=` is not a setting of libpq".into()),
    }
}
