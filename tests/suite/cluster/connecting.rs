//! Reaching the database: TLS, passwords, what is refused, and backups.

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, IsCa, KeyPair};

use super::{
    database::{free_port, program},
    *,
};

/// What `advm serve` says as it gives up.
fn refusal(url: &str) -> String {
    let arguments = ["serve", "--listen", "127.0.0.1:0", "--store-patience", "0s", "--store", url];
    let output = advm_command().args(arguments).output().unwrap();
    assert_eq!(output.status.code(), Some(2));
    String::from_utf8(output.stderr).unwrap()
}

#[tokio::test]
async fn tls_is_checked_as_the_url_asks_and_no_password_is_shown() {
    let mut database = Database::create();
    let [authority, stranger] = [(); 2].map(|()| {
        let mut parameters = CertificateParams::default();
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap()
    });
    let key = KeyPair::generate().unwrap();
    let certificate =
        CertificateParams::new(["localhost".into()]).unwrap().signed_by(&key, &authority).unwrap();
    database.write("data/server.crt", &certificate.pem());
    database.write("data/server.key", &key.serialize_pem());
    database.write("data/postgresql.auto.conf", "ssl = on");
    database.write(
        "data/pg_hba.conf",
        "host all advm 127.0.0.1/32 trust\nhostssl all app 127.0.0.1/32 scram-sha-256",
    );
    database.write("authority.pem", &authority.pem());
    database.write("stranger.pem", &stranger.pem());
    database.boot().await;
    database
        .query(
            // Before version 14, PostgreSQL keeps passwords as MD5 unless it is told otherwise.
            "SET password_encryption = 'scram-sha-256';
             CREATE ROLE app LOGIN PASSWORD 'se@cret'; CREATE SCHEMA advm AUTHORIZATION app",
        )
        .await;
    let url = |host: &str, mode: &str, roots: &str| {
        let (port, roots) = (database.port, database.path(roots));
        format!(
            "postgres://app:se%40cret@{host}:{port}/postgres?sslmode={mode}&sslrootcert={}",
            roots.display()
        )
    };
    for (host, mode) in [("localhost", "verify-full"), ("127.0.0.1", "verify-ca")] {
        let node = node(&url(host, mode, "authority.pem"), "a", &[]);
        node.api.deploy(&one_task("")).await;
        assert!(!node.log().contains("cret"), "{}", node.log());
    }
    for (url, cause) in [
        (url("127.0.0.1", "verify-full", "authority.pem"), "not valid for name"),
        (url("localhost", "require", "stranger.pem"), "invalid peer certificate"),
        (url("localhost", "disable", "authority.pem"), "no pg_hba.conf entry"),
        (url("localhost", "verify-ca", "missing.pem"), "missing.pem"),
        (url("localhost", "sure", "authority.pem"), "`sslmode` is"),
        (
            url("localhost", "require", "authority.pem").replace("%40", "x"),
            "password authentication failed",
        ),
        (url("localhost", "require", "authority.pem").replace("%40", "@"), "`%40`"),
        (url("localhost", "require", "authority.pem") + "&colour=red", "colour"),
        (format!("postgres://app:secret@127.0.0.1:{}/x", free_port()), "refused"),
    ] {
        let said = refusal(&url);
        assert!(said.contains(cause) && !said.contains("cret"), "{said}");
    }
    database.query("INSERT INTO advm.migrations VALUES (99)").await;
    assert!(refusal(&database.url()).contains("a newer advm wrote it"));
    database.query("DROP TABLE advm.migrations").await;
    assert!(refusal(&database.url()).contains("another program's tables"));
}

#[tokio::test]
async fn the_documented_backup_is_private_and_whole() {
    let database = Database::start().await;
    node(&database.url(), "a", &[]).api.deploy(&one_task("")).await;
    let tool = program("pg_dump", "postgresql");
    let command =
        stores::documented_backup("docs/cluster.md").replace("pg_dump", tool.to_str().unwrap());
    database.shell(&format!("umask 022; ADVM_STORE={}; {command}", database.url()));
    assert_eq!(stores::mode(&database.path("advm.sql")), 0o600);
    let dump = std::fs::read_to_string(database.path("advm.sql")).unwrap();
    assert!(dump.contains("COPY advm.instances"));
}

/// `postgres-1.sql` is what `pg_dump` made of the same story as `store-1.sql`, so this restores a
/// backup too. It must never be written anew.
#[tokio::test]
async fn a_database_of_format_1_opens_whole_and_goes_on() {
    let database = Database::start().await;
    let dump = std::fs::read_to_string(project_path("tests/fixtures/postgres-1.sql")).unwrap();
    database.query(&dump).await;
    stores::assert_the_fixture_goes_on(&node(&database.url(), "new", &[]).api).await;
}
