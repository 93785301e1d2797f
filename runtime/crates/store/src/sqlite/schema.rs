//! Checks a SQLite file, and brings its schema up to date.

use std::{path::Path, time::Duration};

use rusqlite::{Connection, OpenFlags};

/// "advm" in ASCII.
const APPLICATION_ID: i32 = 0x6164_766D;
/// The file's `user_version` says how many have been applied. A released one never changes.
const MIGRATIONS: [&str; 2] = [include_str!("schema_1.sql"), include_str!("schema_2.sql")];

pub(super) fn open(path: &Path) -> Result<Connection, String> {
    let flags = OpenFlags::SQLITE_OPEN_READ_WRITE
        | OpenFlags::SQLITE_OPEN_CREATE
        | OpenFlags::SQLITE_OPEN_NO_MUTEX;
    let mut connection =
        Connection::open_with_flags(path, flags).map_err(|error| error.to_string())?;
    let applied = applied_migrations(&connection)?;
    prepare(&mut connection, &MIGRATIONS, applied).map_err(|error| error.to_string())?;
    Ok(connection)
}

/// Only reads, so that a file that is refused stays as it was.
fn applied_migrations(connection: &Connection) -> Result<usize, String> {
    let query = "SELECT (SELECT * FROM pragma_application_id), (SELECT * FROM pragma_user_version), count(*) FROM sqlite_schema";
    let read = connection.query_row(query, [], |row| {
        Ok((row.get(0)?, row.get::<_, u32>(1)?, row.get::<_, u32>(2)?))
    });
    match read.map_err(|error| error.to_string())? {
        (0, 0, 0) => Ok(0),
        (APPLICATION_ID, version, _) if version as usize <= MIGRATIONS.len() => {
            Ok(version as usize)
        }
        (APPLICATION_ID, version, _) => {
            let known = MIGRATIONS.len();
            Err(format!(
                "a newer advm wrote it (its schema is version {version}, and this one knows {known}); run that advm or a later one"
            ))
        }
        _ => Err("it is another program's database; name another file".into()),
    }
}

fn prepare(
    connection: &mut Connection,
    migrations: &[&str],
    applied: usize,
) -> rusqlite::Result<()> {
    connection.busy_timeout(Duration::from_secs(2))?;
    connection.set_prepared_statement_cache_capacity(64);
    connection.execute_batch(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA fullfsync = ON;
         PRAGMA cache_size = -8192; PRAGMA wal_autocheckpoint = 4096; PRAGMA journal_size_limit = 67108864;",
    )?;
    let transaction = connection.transaction()?;
    for (index, migration) in migrations.iter().enumerate().skip(applied) {
        transaction.execute_batch(migration)?;
        transaction.execute_batch(&format!(
            "PRAGMA application_id = {APPLICATION_ID}; PRAGMA user_version = {}",
            index + 1
        ))?;
    }
    transaction.commit()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn migrations_apply_from_where_the_file_is_and_all_or_not_at_all() {
        let mut connection = Connection::open_in_memory().unwrap();
        let version = |connection: &Connection| {
            connection.query_row("PRAGMA user_version", [], |row| row.get::<_, u32>(0)).unwrap()
        };
        prepare(&mut connection, &MIGRATIONS[..1], 0).unwrap();
        let later = [MIGRATIONS[0], "CREATE TABLE later (x)", "not SQL"];
        assert!(prepare(&mut connection, &later, 1).is_err());
        assert_eq!(version(&connection), 1);
        prepare(&mut connection, &later[..2], 1).unwrap();
        assert_eq!(version(&connection), 2);
    }
}
