//! The settings and variables of libpq, against a real server.

use std::{io::Read, io::Write, net::TcpListener};

use super::{attempt::Variables, database::free_port, *};

/// The role `app` needs a password, by that method, and `advm` needs none.
async fn database_with_password(method: &str) -> Database {
    let database = Database::start().await;
    let encryption = if method == "md5" { method } else { "scram-sha-256" };
    let role = r"CREATE ROLE app LOGIN SUPERUSER PASSWORD 'se:cret\'";
    database.query(&format!("SET password_encryption = '{encryption}'; {role}")).await;
    let rules = format!("host all advm 127.0.0.1/32 trust\nhost all app 127.0.0.1/32 {method}");
    database.write("data/pg_hba.conf", &rules);
    database.reload().await;
    database
}

const PASSWORD: Variables = &[("PGPASSWORD", r"se:cret\")];

#[tokio::test]
async fn the_server_is_named_by_pairs_variables_a_service_or_a_socket() {
    let database = Database::start().await;
    let port = database.port.to_string();
    let closed = free_port().to_string();
    let folder = database.path("").display().to_string();
    let service = format!("[main]\nhost=127.0.0.1\nport={port}\nuser=advm\ndbname=postgres");
    database.write(".pg_service.conf", &service);
    let all: Variables = &[
        ("PGHOST", "127.0.0.1"),
        ("PGPORT", &port),
        ("PGUSER", "advm"),
        ("PGDATABASE", "postgres"),
    ];
    let wrong: Variables = &[("PGHOST", "127.0.0.1"), ("PGPORT", &closed), ("PGUSER", "nobody")];
    for (store, variables) in [
        ("postgres://".into(), all),
        ("postgres://127.0.0.1".into(), all),
        ("postgres://?service=main".into(), wrong),
        (database.url(), wrong),
        (
            format!("host=127.0.0.1 port={port} user=advm dbname=postgres password='a:secret b'"),
            wrong,
        ),
        (format!("postgres://advm@/postgres?host=127.0.0.1,127.0.0.1&port={closed},{port}"), &[]),
        (format!("postgres://advm@127.0.0.1:{closed}/postgres?port={port}"), &[]),
        (format!("postgres://advm@:{port}/postgres?hostaddr=127.0.0.1"), &[]),
        (
            format!(
                "postgres://advm@{}:{port}/postgres?sslmode=require",
                folder.replace('/', "%2F")
            ),
            &[],
        ),
    ] {
        database.expect_like_psql(&store, variables, Ok(()));
    }
    // libpq reads only the last host of these.
    for hosts in [
        format!("/postgres?host=127.0.0.1&port={port}&host=127.0.0.1&port={closed}"),
        format!("127.0.0.1:{port}/postgres?host=127.0.0.1&port={closed}"),
    ] {
        database.expect(&format!("postgres://advm@{hosts}"), &[], Ok(()));
    }
    database.expect("Password=secret:1", &[], Err("a store is named"));

    let variables = [("PGAPPNAME", "mine"), ("PGOPTIONS", "-c log_statement=all")];
    let url = database.url() + "?target_session_attrs=read-only&fallback_application_name=other";
    let node = database.attempt(&url, &variables).unwrap();
    assert!(node.said.contains("`target_session_attrs` has no effect"), "{}", node.said);
    database
        .until("SELECT count(*) > 0 FROM pg_stat_activity WHERE application_name = 'mine'")
        .await;
    assert!(std::fs::read_to_string(database.path("log")).unwrap().contains("pg_backend_pid()"));
}

#[tokio::test]
async fn a_password_comes_from_the_file_if_that_is_private() {
    let database = database_with_password("scram-sha-256").await;
    let url = database.url().replace("advm@", "app@");
    database.expect_like_psql(&url, &[], Err(".pgpass` doesn't exist"));
    let lines = format!(
        "*:1:*:*:wrong\n127.0.0.1:{}:postgres:app:se\\:cret\\\\\n*:*:*:*:wrong",
        database.port
    );
    database.write(".pgpass", &lines);
    database.write("other", "*:*:*:*:wrong");
    let wrong = Err("password authentication failed");
    database.expect_like_psql(&url, &[], Ok(()));
    database.expect_like_psql(&url, &[("PGPASSFILE", "other")], wrong);
    database.expect_like_psql(&url, &[("PGPASSWORD", "wrong")], wrong);
    database.expect_like_psql(&format!("{url}?passfile=other"), PASSWORD, Ok(()));

    let node = database.attempt(&format!("{url}?application_name=rotating"), &[]).unwrap();
    database.write(".pgpass", "*:*:*:*:new-secret");
    let change = "SET password_encryption = 'scram-sha-256'; ALTER ROLE app PASSWORD 'new-secret'";
    database.query(change).await;
    let own = "FROM pg_stat_activity WHERE application_name = 'rotating'";
    let changed = database.query("SELECT now()").await;
    database.query(&format!("SELECT pg_terminate_backend(pid) {own}")).await;
    database.until(&format!("SELECT count(*) > 0 {own} AND backend_start > '{changed}'")).await;
    drop(node);

    database.shell("chmod 640 .pgpass");
    database.expect_like_psql(&url, &[], Err("others have access to it"));
}

#[tokio::test]
async fn the_way_of_authentication_is_what_the_settings_require() {
    for method in ["password", "md5", "scram-sha-256"] {
        let database = database_with_password(method).await;
        let url = |user: &str, required: &str| {
            format!("{}?user={user}&require_auth={required}", database.url())
        };
        let forbidden = format!("its authentication is `{method}`");
        database.expect(&url("app", &format!("gss,{method}")), PASSWORD, Ok(()));
        database.expect(&url("app", &format!("!{method}")), PASSWORD, Err(&forbidden));
        database.expect(&url("advm", method), PASSWORD, Err("its authentication is `none`"));
        if method != "scram-sha-256" {
            continue;
        }
        database.expect(&url("app", "!none,!md5"), PASSWORD, Ok(()));
        database.expect(&url("app", "md5,!none"), PASSWORD, Err("before all or none"));
        let bound = [PASSWORD[0], ("PGCHANNELBINDING", "require")];
        let url = database.url() + "?user=app";
        database.expect_like_psql(&url, &bound, Err("channel binding"));
        database.make_certificates("root root; issue server root db.test");
        database.present("server").await;
        database.expect_like_psql(&url, &bound, Ok(()));
        database.expect_like_psql(&database.url(), &bound, Err("channel binding"));
    }
}

#[tokio::test]
async fn tls_is_used_as_sslmode_and_the_server_allow() {
    let database = Database::start().await;
    let url = |settings: &str| format!("{}?{settings}", database.url());
    for variable in [("PGSSLMODE", "require"), ("PGREQUIRESSL", "1")] {
        database.expect_like_psql(&database.url(), &[variable], Err("does not support TLS"));
    }
    database.expect(&url("sslrootcert=system"), &[], Err("TLS"));

    database.make_certificates("root root; issue server root db.test");
    database.query("CREATE ROLE plain LOGIN SUPERUSER; CREATE ROLE safe LOGIN SUPERUSER").await;
    let rules = ["host all advm", "hostnossl all plain", "hostssl all safe"];
    database
        .write("data/pg_hba.conf", &rules.map(|it| format!("{it} 127.0.0.1/32 trust\n")).concat());
    database.present("server").await;
    for (index, (settings, is_encrypted)) in [
        ("sslmode=allow", "f"),
        ("sslmode=allow&user=safe", "t"),
        ("sslmode=prefer", "t"),
        ("sslmode=prefer&user=plain", "f"),
    ]
    .into_iter()
    .enumerate()
    {
        let _node =
            database.attempt(&url(&format!("{settings}&application_name=n{index}")), &[]).unwrap();
        let sql = format!(
            "SELECT bool_and(ssl) FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'n{index}'"
        );
        assert_eq!(database.query(&sql).await, is_encrypted, "{settings}");
    }
    database.expect_like_psql(&url("ssl=true&user=plain"), &[], Err("no pg_hba.conf entry"));

    let has_direct =
        database.query("SELECT current_setting('server_version_num')::int >= 170000").await;
    let direct = if has_direct == "t" { Ok(()) } else { Err("TLS failed") };
    database.expect(&url("sslmode=require&sslnegotiation=direct"), &[], direct);
    database.expect(&url("sslnegotiation=direct"), &[], Err("needs `sslmode=require`"));

    database.set("ssl_max_protocol_version", "TLSv1.2").await;
    let newest = [("PGSSLMINPROTOCOLVERSION", "TLSv1.3")];
    database.expect_like_psql(&url("sslmode=require"), &newest, Err("ProtocolVersion"));
    let node = database.attempt(&url("sslmode=prefer"), &newest).unwrap();
    assert!(node.said.contains("without TLS"), "{}", node.said);
}

#[tokio::test]
async fn a_login_that_ldap_refused_is_not_tried_again_without_tls() {
    let directory = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = directory.local_addr().unwrap().port();
    thread::spawn(move || directory.incoming().for_each(drop));
    let database = Database::start().await;
    database.make_certificates("root root; issue server root db.test");
    database.query("CREATE ROLE app LOGIN SUPERUSER").await;
    let rules = [
        "host all advm 127.0.0.1/32 trust",
        &format!(
            "hostssl all app 127.0.0.1/32 ldap ldapserver=127.0.0.1 ldapport={port} ldapprefix=cn="
        ),
        // A second try would succeed.
        "hostnossl all app 127.0.0.1/32 trust",
    ];
    database.write("data/pg_hba.conf", &rules.join("\n"));
    database.present("server").await;
    let url = database.url() + "?user=app&sslmode=prefer";
    database.expect(&url, PASSWORD, Err("LDAP authentication failed"));
}

#[test]
fn the_hosts_name_is_sent_in_the_handshake_unless_sslsni_is_off() {
    let folder = Database::empty(free_port());
    for (setting, is_sent) in [("1", true), ("0", false)] {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let port = listener.local_addr().unwrap().port();
        let server = thread::spawn(move || {
            let (mut socket, _) = listener.accept().unwrap();
            socket.read_exact(&mut [0; 8]).unwrap();
            socket.write_all(b"S").unwrap();
            let mut header = [0; 5];
            socket.read_exact(&mut header).unwrap();
            let mut hello = vec![0; u16::from_be_bytes([header[3], header[4]]).into()];
            socket.read_exact(&mut hello).unwrap();
            String::from_utf8_lossy(&hello).contains("db.test")
        });
        let store = format!("host=db.test hostaddr=127.0.0.1 port={port} user=a sslsni={setting}");
        folder.expect(&store, &[], Err("TLS failed"));
        assert_eq!(server.join().unwrap(), is_sent);
    }
}

#[tokio::test]
async fn a_silent_host_is_left_after_the_timeout_and_hosts_can_be_taken_at_random() {
    let database = Database::start().await;
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let silent_port = silent.local_addr().unwrap().port();
    let store = |ports: &str| format!("user=advm dbname=postgres host=127.0.0.1,{ports}");
    let hurried = [("PGCONNECT_TIMEOUT", "1")];
    let nowhere = store(&format!("127.0.0.1 port={silent_port},{}", free_port()));
    database.expect(&nowhere, &hurried, Err(&format!("port {silent_port}: no answer within 1s")));

    let both = store(&format!("{} port={}", database.path("").display(), database.port));
    let _node = database.attempt(&both, &[("PGLOADBALANCEHOSTS", "random")]).unwrap();
    let own = "FROM pg_stat_activity WHERE application_name = 'advm'";
    for kind in ["IS NULL", "IS NOT NULL"] {
        let end_others =
            format!("SELECT pg_terminate_backend(pid) {own} AND NOT client_addr {kind}");
        database
            .until(&format!("{end_others}; SELECT count(*) > 0 {own} AND client_addr {kind}"))
            .await;
    }
}
