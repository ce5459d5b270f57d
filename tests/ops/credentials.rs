//! Which AWS credentials are read, and what is said about those that are not.
//!
//! Every process here has a home of its own, and a metadata service that is a mock on loopback.

use std::io::Write;
use std::net::TcpListener;
use std::process::Command;

use serde_json::json;
use tempfile::TempDir;

use crate::stream::rig::play;
use crate::support::{Run, S3, esm, read_request};

const EXPORT: &str = "aws configure export-credentials --profile";

#[derive(Clone, Copy)]
enum Metadata {
    WithRole,
    WithoutRole,
    Silent,
}

impl Metadata {
    /// Returns its URL.
    fn serve(self) -> String {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let role = json!({
            "AccessKeyId": "test", "SecretAccessKey": "test", "Token": "test",
            "Expiration": "2999-01-01T00:00:00Z",
        });
        std::thread::spawn(move || {
            let mut unanswered = Vec::new();
            for mut client in listener.incoming().flatten() {
                let Ok((head, _)) = read_request(&client) else {
                    continue;
                };
                let (status, body) = match self {
                    Self::Silent => {
                        unanswered.push(client);
                        continue;
                    }
                    Self::WithoutRole => ("404 Not Found", String::new()),
                    Self::WithRole if head[0].contains("/role ") => ("200 OK", role.to_string()),
                    // Both the token and the role's name.
                    Self::WithRole => ("200 OK", "role".to_owned()),
                };
                _ = write!(
                    client,
                    "HTTP/1.1 {status}\r\nconnection: close\r\n\r\n{body}"
                );
            }
        });
        url
    }
}

/// A home directory with one file in `.aws`.
fn home(name: &str, text: &str) -> TempDir {
    let home = TempDir::new().unwrap();
    std::fs::create_dir(home.path().join(".aws")).unwrap();
    std::fs::write(home.path().join(".aws").join(name), text).unwrap();
    home
}

fn import_without_keys(home: &TempDir, metadata: Metadata, s3: Option<&S3>) -> Command {
    let mut command = esm();
    command
        .args(["import", "-", "--data", "s3://esm/data"])
        .input(play("a").to_string())
        .envs(s3.into_iter().flat_map(S3::env))
        .env("HOME", home.path())
        .env("AWS_METADATA_ENDPOINT", metadata.serve())
        .env_remove("AWS_EC2_METADATA_DISABLED")
        .env_remove("AWS_ACCESS_KEY_ID")
        .env_remove("AWS_SECRET_ACCESS_KEY");
    command
}

#[test]
fn a_profile_or_an_sso_login_gets_the_command_that_exports_it() {
    for (file, text, profile, metadata) in [
        ("config", "", "analytics", Metadata::WithoutRole),
        (
            "config",
            "[default]\nsso_session = work",
            "",
            Metadata::Silent,
        ),
        (
            "credentials",
            "[default]\naws_secret_access_key = hunter2",
            "",
            Metadata::WithoutRole,
        ),
    ] {
        let home = home(file, text);
        let said = import_without_keys(&home, metadata, None)
            .env("AWS_PROFILE", profile)
            .fails()
            .stderr;
        let profile = if profile.is_empty() {
            "default"
        } else {
            profile
        };
        assert!(
            said.contains(&format!("{EXPORT} {profile} ")) && !said.contains("hunter2"),
            "{said}"
        );
        // Our own deadline ended the wait, and not the 30 s of the HTTP client.
        assert_eq!(
            said.contains("no answer within 3s"),
            matches!(metadata, Metadata::Silent)
        );
    }
}

#[test]
fn with_no_credentials_at_all_the_message_lists_those_that_are_read() {
    let home = home("config", "[default]\nregion = eu-west-1");
    let said = import_without_keys(&home, Metadata::WithoutRole, None)
        .fails()
        .stderr;
    assert!(
        said.contains("set AWS_ACCESS_KEY_ID") && !said.contains(EXPORT),
        "{said}"
    );

    let mut disabled = import_without_keys(&home, Metadata::WithRole, None);
    let said = disabled
        .env("AWS_EC2_METADATA_DISABLED", "true")
        .fails()
        .stderr;
    assert!(said.contains("AWS_EC2_METADATA_DISABLED is set"), "{said}");
}

#[test]
fn an_instance_role_works_and_a_profile_that_it_overrides_is_named() {
    let (s3, home) = (S3::start(), home("config", "[default]\nregion = eu-west-1"));
    let import = || import_without_keys(&home, Metadata::WithRole, Some(&s3));

    assert!(!import().succeeds().stderr.contains(EXPORT));
    let said = import().env("AWS_PROFILE", "analytics").succeeds().stderr;
    assert!(
        said.contains("using the instance's role") && said.contains(EXPORT),
        "{said}"
    );
}
