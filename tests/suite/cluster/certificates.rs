//! Which certificates a node accepts. `openssl` makes them as PostgreSQL's manual does, which before
//! OpenSSL 3.2 gives version 1 where there are no extensions, and `psql` gives a second opinion.

use std::fs;

use super::*;

/// Each of `root NAME` and `issue NAME ISSUER COMMON_NAME [EXTENSIONS [DAYS]]` writes `NAME.crt` and
/// `NAME.key`. `list FILE ISSUER NAME…` writes a revocation list.
const TOOLS: &str = r#"
    umask 077
    AUTHORITY=basicConstraints=critical,CA:true
    request() {
        openssl req -new -nodes -newkey ec -pkeyopt ec_paramgen_curve:P-256 -keyout $1.key -out $1.csr -subj "/CN=$2"
    }
    root() {
        request $1 $1
        printf "${2-$AUTHORITY}" > $1.ext
        openssl x509 -req -text -in $1.csr -signkey $1.key -extfile $1.ext -out $1.crt
    }
    issue() {
        request $1 "$3"
        printf "$4" > $1.ext
        openssl x509 -req -text -in $1.csr -CA $2.crt -CAkey $2.key -CAcreateserial -days ${5-9} ${4:+-extfile $1.ext} -out $1.crt
    }
    list() {
        file=$1; signer="-config ca.cnf -cert $2.crt -keyfile $2.key"; shift 2
        printf '[ca]\ndefault_ca=it\n[it]\ndatabase=index\ndefault_md=sha256\nunique_subject=no\n' > ca.cnf
        : > index
        for name; do openssl ca $signer -revoke $name.crt; done
        openssl ca $signer -gencrl -crldays 9 -out $file
    }
"#;

const UNTRUSTED: Result<(), &str> = Err("is not signed by a trusted authority");
const WRONG_NAME: Result<(), &str> = Err("is not valid for name");

impl Database {
    pub fn make_certificates(&self, script: &str) {
        self.shell(&format!("{TOOLS}\n{script}"));
    }

    /// `chain` names the server's certificate, and then those that it sends along.
    pub async fn present(&self, chain: &str) {
        let read = |name: &str, ending| fs::read_to_string(self.path(&format!("{name}.{ending}")));
        let certificates: String = chain.split(' ').map(|it| read(it, "crt").unwrap()).collect();
        self.write("data/server.crt", &certificates);
        self.write("data/server.key", &read(chain.split(' ').next().unwrap(), "key").unwrap());
        self.set("ssl", "on").await;
    }

    /// No name is looked up.
    fn named(&self, host: &str, settings: &str) -> String {
        format!("postgres://advm@{host}:{}/postgres?hostaddr=127.0.0.1&{settings}", self.port)
    }
}

#[tokio::test]
async fn the_certificates_of_the_manual_work_in_every_mode_and_version() {
    let database = Database::start().await;
    database.make_certificates(
        "root root; root other; issue server root db.test
         openssl req -new -x509 -nodes -text -out alone.crt -keyout alone.key -subj /CN=db.test",
    );
    for (server, root) in [("server", "root"), ("alone", "alone")] {
        database.present(server).await;
        let trusted = format!("sslrootcert={root}.crt");
        for (host, settings, expected) in [
            ("db.test", "sslmode=require".into(), Ok(())),
            ("db.test", "sslmode=require&ssl_max_protocol_version=TLSv1.2".into(), Ok(())),
            ("DB.test", format!("sslmode=verify-full&{trusted}"), Ok(())),
            ("other.test", format!("sslmode=verify-ca&{trusted}"), Ok(())),
            ("other.test", format!("sslmode=verify-full&{trusted}"), WRONG_NAME),
            ("db.test", "sslmode=require&sslrootcert=other.crt".into(), UNTRUSTED),
        ] {
            database.expect_like_psql(&database.named(host, &settings), &[], expected);
        }
    }
    // libpq would go on without TLS.
    database.expect(&database.named("db.test", "sslrootcert=other.crt"), &[], UNTRUSTED);
}

#[tokio::test]
async fn a_chain_is_judged_as_libpq_judges_it() {
    let database = Database::start().await;
    database.make_certificates(
        r"root root; issue middle root middle $AUTHORITY; issue deep middle db.test
          issue old root db.test '' -1
          issue plain root plain; issue by_plain plain db.test
          issue leaf root leaf basicConstraints=CA:false; issue by_leaf leaf db.test
          issue last root last $AUTHORITY,pathlen:0; issue extra last extra $AUTHORITY; issue too_deep extra db.test
          issue signer root signer $AUTHORITY'\nkeyUsage=digitalSignature'; issue by_signer signer db.test
          issue client root db.test extendedKeyUsage=clientAuth
          issue odd root db.test 1.2.3.4=critical,ASN1:NULL
          issue bound root bound $AUTHORITY'\nnameConstraints=permitted;DNS:db.test'
          issue inside bound x subjectAltName=DNS:db.test
          issue narrow root narrow $AUTHORITY'\nnameConstraints=permitted;DNS:other.test'; issue outside narrow db.test
          mkdir twin; (cd twin; root root; issue forged root db.test)",
    );
    let url = database.named("db.test", "sslmode=verify-full&sslrootcert=root.crt");
    let may_not_sign = Err("may not sign");
    for (chain, expected) in [
        ("deep middle", Ok(())),
        ("deep middle root", Ok(())),
        ("inside bound", Ok(())),
        ("deep", UNTRUSTED),
        ("twin/forged twin/root", UNTRUSTED),
        ("old", Err("expired at")),
        ("by_plain plain", may_not_sign),
        ("by_leaf leaf", may_not_sign),
        ("too_deep extra last", may_not_sign),
        ("by_signer signer", may_not_sign),
        ("client", Err("not meant for servers")),
        ("odd", Err("critical extension 1.2.3.4")),
        ("outside narrow", Err("name constraints")),
    ] {
        println!("{chain}");
        database.present(chain).await;
        database.expect_like_psql(&url, &[], expected);
    }
}

#[tokio::test]
async fn the_common_name_counts_only_without_an_alternative_name_of_the_same_kind() {
    let database = Database::start().await;
    database.make_certificates(
        "root root; issue star root '*.db.test'; issue number root 127.0.0.1
         issue both root db.test subjectAltName=DNS:other.test
         issue address root db.test subjectAltName=IP:127.0.0.1",
    );
    for (server, host, expected) in [
        ("star", "a.db.test", Ok(())),
        ("star", "a.b.db.test", WRONG_NAME),
        ("star", "db.test", WRONG_NAME),
        ("number", "127.0.0.1", Ok(())),
        ("both", "other.test", Ok(())),
        ("both", "db.test", WRONG_NAME),
        ("address", "db.test", Ok(())),
    ] {
        database.present(server).await;
        let url = database.named(host, "sslmode=verify-full&sslrootcert=root.crt");
        database.expect_like_psql(&url, &[], expected);
    }
}

#[tokio::test]
async fn revocation_lists_and_the_default_files_count() {
    let database = Database::start().await;
    database.make_certificates(
        "root root; root other; issue middle root middle $AUTHORITY
         issue server middle db.test subjectAltName=DNS:db.test
         list root.crl root; list middle.crl middle; list no-middle root middle; list no-server middle server
         cat root.crl middle.crl > good; cat no-middle middle.crl > bad-middle; cat root.crl no-server > bad
         mkdir lists empty .postgresql; cp root.crl no-server lists; mv lists/no-server lists/a.crl; openssl rehash lists",
    );
    database.present("server middle").await;
    let url = |settings: &str| database.named("db.test", &format!("sslmode={settings}"));
    let revoked = Err("`CN=db.test` is revoked");
    for (lists, expected) in [
        ("sslcrl=good", Ok(())),
        ("sslcrl=bad", revoked),
        ("sslcrldir=lists", revoked),
        ("sslcrl=bad-middle", Err("`CN=middle` is revoked")),
        ("sslcrl=root.crl", Err("`CN=middle` has no current revocation list")),
        ("sslcrldir=empty", Err("openssl rehash")),
    ] {
        let url = url(&format!("verify-full&sslrootcert=root.crt&{lists}"));
        database.expect_like_psql(&url, &[], expected);
    }
    // libpq ignores these lists.
    database.expect(&url("require&sslrootcert=root.crt&sslcrl=gone"), &[], Err("`gone`"));
    database.expect(&url("require"), &[("PGSSLCRL", "bad")], Err("need `sslrootcert`"));

    let system = |file| [("SSL_CERT_FILE", file), ("SSL_CERT_DIR", "empty")];
    database.expect(&url("verify-full"), &system("root.crt"), Ok(()));
    database.expect(&url("verify-full"), &system("other.crt"), UNTRUSTED);
    let elsewhere = database.named("other.test", "sslmode=require&sslrootcert=system");
    database.expect(&elsewhere, &system("root.crt"), WRONG_NAME);

    database.shell("cp other.crt .postgresql/root.crt");
    database.expect_like_psql(&url("require"), &[], UNTRUSTED);
    database.expect_like_psql(&url("prefer"), &[], Ok(()));
    database.expect_like_psql(&url("require"), &[("PGSSLROOTCERT", "root.crt")], Ok(()));
    database.shell("cp root.crt .postgresql");
    database.expect_like_psql(&url("verify-full"), &[], Ok(()));
    database.shell("cp bad .postgresql/root.crl");
    database.expect_like_psql(&url("verify-full"), &[], revoked);
}

#[tokio::test]
async fn a_node_logs_in_with_a_certificate_and_takes_up_a_renewed_one() {
    let database = Database::start().await;
    database.make_certificates(
        "root root; issue server root db.test; issue app root app; issue renewed root app
         openssl pkey -in app.key -outform DER -out app.der
         openssl pkey -in app.key -aes256 -passout pass:secret -out locked.key; mkdir .postgresql",
    );
    database.query("CREATE ROLE app LOGIN SUPERUSER").await;
    database.write(
        "data/pg_hba.conf",
        "host all advm 127.0.0.1/32 trust\nhostssl all app 127.0.0.1/32 cert",
    );
    database.write("data/root.crt", &fs::read_to_string(database.path("root.crt")).unwrap());
    database.set("ssl_ca_file", "root.crt").await;
    database.present("server").await;
    let url = |settings: &str| database.named("db.test", &format!("user=app&{settings}"));
    let refused = Err("valid client certificate");
    for (settings, expected) in [
        ("sslcert=app.crt&sslkey=app.key", Ok(())),
        ("sslcert=app.crt&sslkey=app.der", Ok(())),
        ("sslcert=app.crt&sslkey=server.key", Err("it is not the key of `app.crt`")),
        ("sslcert=app.crt", Err("postgresql.key` for TLS")),
        ("sslcert=gone.crt", refused),
    ] {
        database.expect_like_psql(&url(settings), &[], expected);
    }
    let locked = url("sslcert=app.crt&sslkey=locked.key&sslpassword=secret");
    database.expect(&locked, &[], Err("encrypted key"));
    database
        .shell("cp app.crt .postgresql/postgresql.crt; cp locked.key .postgresql/postgresql.key");
    let said = database.attempt(&database.url(), &[]).unwrap().said;
    assert!(said.contains("no certificate is sent"), "{said}");

    let install =
        |name| format!("for end in crt key; do cp {name}.$end .postgresql/postgresql.$end; done");
    database.shell(&install("app"));
    database.expect(&url("sslcertmode=disable"), &[], refused);
    let _node = database.attempt(&url("application_name=renewing"), &[]).unwrap();
    let own =
        "FROM pg_stat_ssl JOIN pg_stat_activity USING (pid) WHERE application_name = 'renewing'";
    let serial = database.query(&format!("SELECT client_serial {own}")).await;
    database.shell(&install("renewed"));
    database.query(&format!("SELECT pg_terminate_backend(pid) {own}")).await;
    database.until(&format!("SELECT count(*) > 0 {own} AND client_serial <> {serial}")).await;
}
