//! A wrong configuration stops start-up and names the key.

use std::fs;
use std::process::Command;

use esm_entitlement::demo::StandIn;
use esm_time::Clock;
use tempfile::TempDir;

use crate::support::{Run, Server, repository};

const GOOD: &str = r#"
[entitlement]
media_token_ttl = "5m"

[[requestors]]
id = "NEWS"
media_company = "Acme"
domains = ["news.example"]
mvpds = ["Northlink", "Promo"]

[[mvpds]]
id = "Northlink"
saml = { metadata = "FOLDER/idp.xml" }
xacml = { url = "https://pdp.northlink.example/decide" }
authn_ttl = "30d"
authz_ttl = "24h"

[[mvpds]]
id = "Promo"
temp_pass = { ttl = "7d", resources = 3, identity_key = "email" }
"#;

fn with_metadata() -> TempDir {
    let folder = TempDir::new().unwrap();
    let metadata = StandIn::new("https://idp.northlink.example", Clock::system())
        .unwrap()
        .metadata();
    fs::write(folder.path().join("idp.xml"), &metadata).unwrap();
    fs::write(
        folder.path().join("keyless.xml"),
        metadata.replace("signing", "encryption"),
    )
    .unwrap();
    folder
}

#[test]
fn each_mistake_is_named() {
    let folder = with_metadata();
    for (right, wrong, message) in [
        (
            "authz_ttl = \"24h\"",
            "",
            "mvpds[0] (\"Northlink\"): authz_ttl: is required",
        ),
        ("\"30d\"", "\"1h\"", "authn_ttl: must be from 6h to 90d"),
        ("\"30d\"", "\"a month\"", "mvpds[0].authn_ttl"),
        ("authn_ttl", "authn_tll", "authn_tll"),
        (
            "authn_ttl",
            "requestors.FILM.authn_ttl",
            "requestors: no [[requestors]] entry has the id \"FILM\"",
        ),
        ("xacml = {", "# {", "xacml: is required, unless"),
        ("authn_ttl = \"30d\"", "sso = \"friends\"", "mvpds[0].sso"),
        (
            "idp.xml\"",
            "idp.xml\", passive = true",
            "saml.passive: needs",
        ),
        ("idp.xml", "absent.xml", "saml.metadata: "),
        ("idp.xml", "keyless.xml", "no signing certificate"),
        (
            "[\"news.example\"]",
            "[\"https://news.example\"]",
            "requestors[0] (\"NEWS\"): domains:",
        ),
        (
            "domains =",
            "app_schemes = [\"javascript\"]\ndomains =",
            "app_schemes:",
        ),
        (
            "[\"Northlink\",",
            "[\"Northlnk\",",
            "mvpds: no [[mvpds]] entry has the id \"Northlnk\"",
        ),
        (
            "id = \"Promo\"",
            "id = \"Northlink\"",
            "another MVPD has it already",
        ),
        ("id = \"NEWS\"", "id = \"NEWS/24\"", "id: must be"),
        (
            "resources = 3, ",
            "",
            "temp_pass: a promotional pass needs both",
        ),
        ("\"5m\"", "\"2d\"", "entitlement.media_token_ttl"),
    ] {
        let config = GOOD
            .replace(right, wrong)
            .replace("FOLDER", folder.path().to_str().unwrap());
        let serve = Server::with().roles("entitlement").config(&config);
        let stderr = serve.command().fails().stderr;
        assert!(stderr.contains(message), "{wrong}: {stderr}");
    }
}

#[test]
fn the_manuals_example_starts() {
    let folder = with_metadata();
    let manual = fs::read_to_string(repository().join("docs/entitlement.md")).unwrap();
    let example = manual
        .split("```toml")
        .nth(1)
        .unwrap()
        .split("```")
        .next()
        .unwrap();
    let config = example.replace(
        "northlink-idp.xml",
        folder.path().join("idp.xml").to_str().unwrap(),
    );
    let server = Server::with().roles("entitlement").config(&config).start();
    assert!(
        server
            .get("/sp/saml/metadata")
            .expect(200)
            .text
            .contains("entityID=\"https://pass.example/sp/saml/metadata\"")
    );
}

#[test]
fn the_saml_key_is_kept_across_restarts_or_is_the_operators_own() {
    let folder = with_metadata();
    let start = |keys: &str| {
        let config = GOOD.replace(
            "media_token_ttl = \"5m\"",
            &format!("public_url = 'https://pass.example'\n{keys}"),
        );
        Server::with()
            .roles("entitlement")
            .config(&config.replace("FOLDER", folder.path().to_str().unwrap()))
    };
    let mut server = start("").start();
    let metadata = server.get("/sp/saml/metadata").text;
    server.restart();
    assert_eq!(server.get("/sp/saml/metadata").text, metadata);

    for name in ["a", "b"] {
        let arguments = format!(
            "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -keyout {name}.key -out {name}.crt"
        );
        Command::new("openssl")
            .current_dir(folder.path())
            .args(arguments.split(' '))
            .succeeds();
    }
    let own = start("saml_key = 'FOLDER/a.key'\nsaml_certificate = 'FOLDER/a.crt'").start();
    let certificate = fs::read_to_string(folder.path().join("a.crt")).unwrap();
    let body: String = certificate
        .lines()
        .filter(|line| !line.starts_with('-'))
        .collect();
    assert!(own.get("/sp/saml/metadata").text.contains(&body));
    let mismatched = start("saml_key = 'FOLDER/a.key'\nsaml_certificate = 'FOLDER/b.crt'");
    assert!(
        mismatched
            .command()
            .fails()
            .stderr
            .contains("the certificate is for another key")
    );
}
