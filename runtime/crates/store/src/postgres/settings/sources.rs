//! Gathers the settings. The connection string wins over its service, and that over the variables.

use std::{env, ffi::OsString, path::PathBuf};

use crate::postgres::settings::{keywords, pairs, service, unsupported, uri, values::Settings};

/// libpq has this folder compiled in. These are the ones of Debian, Red Hat and a build from source.
const SYSTEM_FOLDERS: [&str; 3] =
    ["/etc/postgresql-common", "/etc/sysconfig/pgsql", "/usr/local/pgsql/etc"];

pub(in crate::postgres) fn read(text: &str) -> Result<Settings, String> {
    read_with(text, &|name| env::var_os(name), env::home_dir())
}

fn read_with(
    text: &str,
    environment: &dyn Fn(&str) -> Option<OsString>,
    home: Option<PathBuf>,
) -> Result<Settings, String> {
    let variable = |name: &str| environment(name).filter(|value| !value.is_empty());
    let mut settings = match text.split_once(':') {
        Some(("postgres" | "postgresql", rest)) => uri::parse(
            rest.strip_prefix("//").ok_or("write it like `postgres://USER@HOST/DATABASE`")?,
        )?,
        _ => pairs::parse(text)?,
    };
    settings.home = home;

    if let Some(name) = variable("PGSERVICE") {
        settings.set_default("service", "PGSERVICE", name.into_encoded_bytes())?;
    }
    if let Some(name) = settings.text("service").map(String::from) {
        let own_file = match variable("PGSERVICEFILE").map(PathBuf::from) {
            Some(path) if !path.exists() => {
                return Err(format!(
                    "`PGSERVICEFILE` names `{}`, which is missing",
                    path.display()
                ));
            }
            Some(path) => Some(path),
            None => settings.in_home(".pg_service.conf"),
        };
        let system_folder = (variable("PGSYSCONFDIR").map(PathBuf::from))
            .or_else(|| SYSTEM_FOLDERS.iter().map(PathBuf::from).find(|folder| folder.is_dir()));
        let system_file = system_folder.map(|folder| folder.join("pg_service.conf"));
        let files: Vec<_> = own_file.into_iter().chain(system_file).collect();
        service::apply(&name, &files, &mut settings)?;
    }

    for (keyword, name) in keywords::WITH_VARIABLE {
        if let Some(value) = variable(name) {
            settings.set_default(keyword, name, value.into_encoded_bytes())?;
        }
    }
    if variable("PGREQUIRESSL").is_some_and(|value| value.as_encoded_bytes().starts_with(b"1")) {
        settings.set_default("sslmode", "PGREQUIRESSL", b"require".into())?;
    }
    unsupported::check(&settings)?;
    Ok(settings)
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn settings(text: &str, variables: &[(&str, &str)]) -> Result<Settings, String> {
        let environment = |name: &str| {
            variables.iter().find(|(known, _)| *known == name).map(|(_, value)| value.into())
        };
        read_with(text, &environment, None)
    }

    /// With `|` between the values of `keywords`.
    fn values(settings: &Settings, keywords: &str) -> String {
        let value = |keyword| settings.text(keyword).unwrap_or("-");
        keywords.split(' ').map(value).collect::<Vec<_>>().join("|")
    }

    #[test]
    fn both_forms_of_a_connection_string_are_read() {
        for (text, expected) in [
            ("postgres://", "-|-|-|-|-"),
            ("postgresql://u:p@h:1/d", "u|p|h|1|d"),
            ("postgres://:1", "-|-|-|1|-"),
            ("postgres://u%40x:p%3A%2f+@%2Frun%2Fpg/d%20b", "u@x|p:/+|/run/pg|-|d b"),
            ("postgres://[::1]:1,b,[::2]/d", "-|-|::1,b,::2|1,,|d"),
            ("postgres:///d?host=a,b&port=1,2&%75ser=u", "u|-|a,b|1,2|d"),
            ("postgres://u:p@h:1/d?user=v&password=q&port=2&dbname=e", "v|q|h|2|e"),
            ("postgres://h/d?user=me@example.org&password=a@b", "me@example.org|a@b|h|-|d"),
            ("postgres://h?password=a@b", "-|a@b|h|-|-"),
            ("postgres://u:100%/a?b@h/d", "u|100%/a?b|h|-|d"),
            ("postgres:///d?host=a&port=1&host=b&port=2", "-|-|a,b|1,2|d"),
            ("postgres://a:1/d?host=b,c", "-|-|b,c,a|1,1,1|d"),
            ("postgres://a/d?host=b&port=2", "-|-|b,a|2,|d"),
            ("host=a host = h  port=1\tuser=u", "u|-|h|1|-"),
            (r"password='a \'b\\ ://' dbname=d\ b user=''", r"-|a 'b\ ://|-|-|d b"),
        ] {
            let settings = settings(text, &[]).unwrap();
            assert_eq!(values(&settings, "user password host port dbname"), expected, "{text}");
        }
    }

    #[test]
    fn older_names_are_understood() {
        let required = [("PGREQUIRESSL", "1")];
        for (text, variables, expected) in [
            ("postgres://h?ssl=true", &[][..], "require|-"),
            ("requiressl=1 keepalives_retries=4", &[], "require|4"),
            ("postgres://h", &required, "require|-"),
            ("postgres://h?sslmode=disable", &required, "disable|-"),
        ] {
            let settings = settings(text, variables).unwrap();
            assert_eq!(values(&settings, "sslmode keepalives_count"), expected, "{text}");
        }
    }

    #[test]
    fn the_string_wins_over_the_service_and_that_over_the_variables() {
        let folder = tempfile::tempdir().unwrap();
        let own = folder.path().join("own.conf");
        let services =
            "[other]\nldap://x\n[main]\r\n # note\n\nhost=s\nport=2\nport=9\n[bad]\nsecret";
        fs::write(&own, services).unwrap();
        fs::write(folder.path().join("pg_service.conf"), "[main]\nuser=x\n[shared]\nport=4")
            .unwrap();
        let variables = [
            ("PGSERVICEFILE", own.to_str().unwrap()),
            ("PGSYSCONFDIR", folder.path().to_str().unwrap()),
            ("PGSERVICE", "main"),
            ("PGHOST", "v"),
            ("PGPORT", "3"),
            ("PGUSER", "v"),
            ("PGSSLMODE", ""),
        ];
        for (text, expected) in [
            ("postgres://h", "h|2|v|-"),
            ("postgres://?service=shared", "v|4|v|-"),
            ("user='' port=1", "s|1|-|-"),
        ] {
            let settings = settings(text, &variables).unwrap();
            assert_eq!(values(&settings, "host port user sslmode"), expected, "{text}");
        }
        for (text, cause) in [
            ("service=none", "there is no service `none`"),
            ("service=other", "LDAP"),
            ("service=bad", "line 10 of"),
        ] {
            let error = settings(text, &variables).err().unwrap();
            assert!(error.contains(cause) && !error.contains("secret"), "{error}");
        }
    }

    #[test]
    fn a_refusal_names_its_cause_and_no_part_of_a_password() {
        for (text, cause) in [
            ("postgres:h", "write it like"),
            ("postgres://u:secret@h?colour=red", "`colour` is not a setting"),
            ("postgres://h?password=a&secret=b", "not shown"),
            ("postgres://h?password=a&secret", "`%26`"),
            ("postgres://u:a@b?secret=c@h/d", "not shown"),
            ("postgres://u:a@secret@h/d", "`%40`"),
            ("postgres://u:secret%00@h", "zero byte"),
            ("postgres://%FF@h", "not UTF-8"),
            ("postgres://[::1/d", "IPv6"),
            ("password=my secret", "single quotes"),
            ("password=my secret host=h", "single quotes"),
            ("password='secret", "not closed"),
            ("dbname= password=secret", "`dbname` has `password=`"),
            ("user= password=secret", "`user` has `password=`"),
            ("sslrootcert= password=secret", "`sslrootcert` has `password=`"),
            ("host=/tmp/x;username=advm;Password=secret", "`host` has `password=`"),
            ("postgres://h;password=secret", "`host` has `password=`"),
            ("postgres://h/d&password=secret", "`dbname` has `password=`"),
            ("gssencmode=require", "GSSAPI"),
            ("sslcertmode=require", "`sslcertmode`"),
            ("sslkeylogfile=keys", "`sslkeylogfile`"),
            ("oauth_client_secret=secret1", "OAuth"),
            ("replication=database", "`replication`"),
            ("min_protocol_version=3.2", "3.0"),
            ("target_session_attrs=best", "`target_session_attrs` is one of"),
        ] {
            let error = settings(text, &[]).err().unwrap();
            let error = error.replace("oauth_client_secret", "");
            assert!(error.contains(cause) && !error.contains("secret"), "{text}: {error}");
        }
        let error = settings("host=h", &[("PGGSSENCMODE", "require")]).err().unwrap();
        assert!(error.contains("`PGGSSENCMODE`"), "{error}");
    }
}
