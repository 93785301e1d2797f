//! Who may call a node.

use super::*;

const TOKENS: [&str; 3] =
    ["admin-secret-0123456789", "worker-secret-0123456789", "reader-secret-0123456789"];

#[tokio::test]
async fn a_web_page_cannot_drive_an_open_node() {
    let node = Node::start(&["--store", "memory", "--allow-host", "advm.test"]);
    let own = node.api.url();
    for (header, value, code) in [
        ("host", "rebound.example", Some("foreign_host")),
        ("host", "localhost.example:80", Some("foreign_host")),
        ("host", "127.0.0.1.example", Some("foreign_host")),
        ("origin", "https://page.example", Some("foreign_origin")),
        ("origin", "http://127.0.0.1:1", Some("foreign_origin")),
        ("origin", "null", Some("foreign_origin")),
        ("origin", own.as_str(), None),
        ("host", "LOCALHOST:1", None),
        ("host", "[::1]:7420", None),
        ("host", "advm.test", None),
    ] {
        let answer = send(
            node.api.request(Method::POST, "/v1/models").header(header, value).body(one_task("")),
        )
        .await
        .unwrap();
        assert_eq!(
            (answer.status, answer.body["code"].as_str()),
            (if code.is_some() { 403 } else { 200 }, code),
            "{value}"
        );
    }
}

/// Both are refused before any socket is bound.
#[test]
fn another_address_needs_sound_tokens_or_a_mesh() {
    for (token, code) in [(None, "no_authentication"), (Some("short"), "bad_token")] {
        let output = advm_command()
            .args(["serve", "--store", "memory", "--listen", "0.0.0.0:0"])
            .envs(token.map(|token| ("ADVM_ADMIN_TOKEN", token)))
            .output()
            .unwrap();
        assert!(
            output.status.code() == Some(2)
                && String::from_utf8(output.stderr).unwrap().contains(code)
        );
    }
}

#[tokio::test]
async fn behind_a_mesh_any_host_is_served_but_no_foreign_page() {
    let node = Node::start(&["--store", "memory", "--mesh-auth"]);
    let list = || node.api.request(Method::GET, "/v1/instances").header("host", "advm.orders.svc");
    send(list()).await.unwrap().ok();
    send(list().header("origin", "https://page.example"))
        .await
        .unwrap()
        .refused(403, "foreign_origin");
}

#[tokio::test]
async fn each_role_may_do_only_its_part_and_no_token_is_logged() {
    let mut command = advm_command();
    command.envs(
        ["ADVM_ADMIN_TOKEN", "ADVM_WORKER_TOKEN", "ADVM_READER_TOKEN"].into_iter().zip(TOKENS),
    );
    let help = String::from_utf8(
        advm_command()
            .envs(command.get_envs().map(|(name, value)| (name, value.unwrap())))
            .args(["serve", "--help"])
            .output()
            .unwrap()
            .stdout,
    )
    .unwrap();
    let node = Node::start_in(Arc::new(TempDir::new().unwrap()), command, &["--store", "memory"]);
    for (method, path, body, expected) in [
        (Method::POST, "/v1/models", one_task(""), [401, 401, 200, 403, 403]),
        (
            Method::POST,
            "/v1/instances",
            r#"{"activity": "Main", "id": "a"}"#.into(),
            [401, 401, 200, 403, 403],
        ),
        (Method::POST, "/v1/instances/a/terminate", String::new(), [401, 401, 200, 403, 403]),
        (
            Method::POST,
            "/v1/tasks/poll",
            r#"{"tasks": ["work"]}"#.into(),
            [401, 401, 200, 200, 403],
        ),
        (Method::GET, "/v1/instances/a/history", String::new(), [401, 401, 200, 403, 200]),
        (Method::GET, "/readyz", String::new(), [200; 5]),
    ] {
        for (token, status) in [None, Some("wrong-secret-0123456789")]
            .into_iter()
            .chain(TOKENS.map(Some))
            .zip(expected)
        {
            let request = token
                .iter()
                .fold(node.api.request(method.clone(), path), RequestBuilder::bearer_auth);
            assert_eq!(
                send(request.body(body.clone())).await.unwrap().status,
                status,
                "{path} with {token:?}"
            );
        }
    }
    assert!(help.contains("ADVM_ADMIN_TOKEN") && !(node.log() + &help).contains("secret-"));
}

#[test]
fn tls_serves_a_client_that_trusts_its_certificate() {
    let identity = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
    let (certificate, key) =
        (file(identity.cert.pem()), file(identity.signing_key.serialize_pem()));
    let stranger =
        file(rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap().cert.pem());
    let node = Node::start(&[
        "--store",
        "memory",
        "--tls-cert",
        certificate.path().to_str().unwrap(),
        "--tls-key",
        key.path().to_str().unwrap(),
    ]);
    assert!(node.api.url().starts_with("https://"));
    for (authority, code) in [(&certificate, 0), (&stranger, 1)] {
        let output = advm_command()
            .args(["list", "--server", &node.api.url(), "--ca-cert"])
            .arg(authority.path())
            .output()
            .unwrap();
        assert_eq!(output.status.code(), Some(code), "{output:?}");
    }
}

#[tokio::test]
async fn a_model_cannot_make_the_node_read_a_file() {
    let node = Node::start(&["--store", "memory"]);
    let activity = r#"<packagedElement xmi:type="uml:Activity" xmi:id="a" name="Main">
        <node xmi:type="uml:OpaqueAction" xmi:id="b" name="Secret"/></packagedElement>"#;
    // A model with a gap, the part that fills it, and a way to name the file that has this part.
    for (model, part, reference) in [
        (
            format!("types: {{ T: GAP }}\n{}", one_task("")),
            r#"{"title": "Secret"}"#,
            "{ $ref: 'file://PATH' }",
        ),
        ("activities: GAP".into(), "{ Main: { nodes: { Secret: noop } } }", "!include PATH"),
        (
            r#"<!DOCTYPE a [<!ENTITY e SYSTEM "file://PATH">]><uml:Model>GAP</uml:Model>"#.into(),
            activity,
            "&e;",
        ),
        ("@startuml\nGAP\n@enduml".into(), "start\n:Secret;\nstop", "!include PATH"),
    ] {
        let secret = file(part);
        let fill = |gap| model.replace("GAP", gap).replace("PATH", secret.path().to_str().unwrap());
        // So the model lacks nothing but what the file has.
        node.api.deploy(&fill(part)).await;
        let refusal = node.api.post("/v1/models", fill(reference)).await;
        assert!(!refusal.body.to_string().contains("Secret"), "{}", refusal.body);
        refusal.refused(422, "invalid_model");
    }
}
