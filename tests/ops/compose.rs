//! `docker-compose.yml`, with no Docker: the file is held to the Compose specification, and its
//! own commands and variables run as plain processes, with loopback addresses for its host names.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::support::kafka::Kafka;
use crate::support::{
    Ask, Process, Run, Server, esm, eventually, http, lasting_port, python, repository, venv_tool,
    with_versitygw,
};

const LISTEN: &str = "0.0.0.0:8080";

fn services() -> Value {
    let to_json =
        "import json, yaml; print(json.dumps(yaml.safe_load(open('docker-compose.yml'))))";
    python().args(["-c", to_json]).succeeds().json()["services"].take()
}

fn words(list: &Value) -> impl Iterator<Item = &str> {
    list.as_array()
        .into_iter()
        .flatten()
        .map(|word| word.as_str().unwrap())
}

fn is_pinned(image: &str) -> bool {
    image
        .rsplit_once(':')
        .is_some_and(|(_, tag)| tag.contains('.') && tag.contains(|c: char| c.is_ascii_digit()))
}

/// Runs the service's own script, and waits for the address of its health check. Returns its URL too.
fn start_s3(service: &Value, folder: &Path) -> (Process, String) {
    let address = format!("127.0.0.1:{}", lasting_port());
    let script = words(&service["entrypoint"]).last().unwrap();
    let mut command = with_versitygw(&script.replace("/tmp", folder.to_str().unwrap()));
    for (name, value) in service["environment"].as_object().unwrap() {
        command.env(name, value.as_str().unwrap());
    }
    assert_eq!(service["environment"]["VGW_PORT"], ":9000");
    let server = Process::spawn(command.env("VGW_PORT", &address));
    let check = words(&service["healthcheck"]["test"]).last().unwrap();
    let path = check.strip_prefix("http://127.0.0.1:9000").unwrap();
    let url = format!("http://{address}");
    eventually("the health check of s3 to pass", || {
        http()
            .get(format!("{url}{path}"))
            .try_reply()
            .is_ok_and(|reply| reply.status == 200)
    });
    (server, url)
}

#[test]
fn the_file_is_valid_pinned_unprivileged_and_published_on_loopback_only() {
    venv_tool("check-jsonschema")
        .args([
            "--builtin-schema",
            "vendor.compose-spec",
            "docker-compose.yml",
        ])
        .succeeds();
    let dockerfile = std::fs::read_to_string(repository().join("Dockerfile")).unwrap();
    let arguments = |instruction: &'static str| {
        dockerfile
            .lines()
            .filter_map(move |line| line.strip_prefix(instruction)?.split(' ').next())
    };
    assert!(arguments("FROM ").all(is_pinned));
    assert_eq!(arguments("ENTRYPOINT ").next_back(), Some(r#"["esm"]"#));

    for (name, service) in services().as_object().unwrap() {
        let user = match service["image"].as_str() {
            Some(image) => {
                assert!(is_pinned(image), "{image}");
                service["user"].as_str()
            }
            None => arguments("USER ").next_back(),
        };
        assert!(
            user.is_some_and(|user| !user.starts_with('0') && user != "root"),
            "{name} runs as root"
        );
        assert!(
            words(&service["ports"]).all(|port| port.starts_with("127.0.0.1:")),
            "{name}"
        );
        assert!(
            name == "traffic" || service["healthcheck"]["test"].is_array(),
            "{name} has no health check"
        );
    }
}

#[test]
fn its_commands_and_variables_carry_simulated_traffic_to_reports_and_the_metrics_topic() {
    // A broker of its own, since the file uses the default names of topics.
    let (kafka, services, folders) = (Kafka::start(), services(), tempfile::tempdir().unwrap());
    let (_s3, s3_url) = start_s3(&services["s3"], folders.path());
    let addresses = [
        ("kafka:9092", kafka.brokers()),
        ("http://s3:9000", s3_url),
        (LISTEN, "127.0.0.1:0".to_owned()),
    ];
    let local = |word: &str| {
        let word = addresses
            .iter()
            .find(|(inside, _)| word == *inside)
            .map_or(word, |(_, outside)| outside);
        assert!(
            !word.contains(':') || word.contains("127.0.0.1:") || word.starts_with("s3://"),
            "{word} is not on loopback"
        );
        word.to_owned()
    };
    let container = |name: &str| {
        let mut command = esm();
        command.current_dir(tempfile::tempdir_in(&folders).unwrap().keep());
        command.args(words(&services[name]["command"]).map(local));
        let variables = services[name]["environment"]
            .as_object()
            .cloned()
            .unwrap_or_default();
        if !variables.is_empty() {
            // The harness's variables must not hide one that the file lacks.
            for needed in [
                "AWS_ENDPOINT_URL",
                "AWS_ALLOW_HTTP",
                "AWS_REGION",
                "AWS_ACCESS_KEY_ID",
                "AWS_SECRET_ACCESS_KEY",
            ] {
                assert!(variables.contains_key(needed), "{name} lacks {needed}");
            }
            assert_eq!(variables["ESM_LISTEN"], LISTEN);
        }
        command.envs(
            variables
                .iter()
                .map(|(name, value)| (name, local(value.as_str().unwrap()))),
        );
        command
    };
    assert_eq!(services["aggregator"]["deploy"]["replicas"], 2);

    let servers =
        ["api", "aggregator", "aggregator"].map(|name| (name, Server::spawn(&mut container(name))));
    for (name, server) in &servers {
        assert!(
            words(&services[name]["command"]).any(|word| word == "--no-auth"),
            "{name} could not listen on {LISTEN}"
        );
        let check: Vec<_> = words(&services[name]["healthcheck"]["test"])
            .map(|word| word.replace("http://127.0.0.1:8080", &server.url))
            .collect();
        assert!(check.iter().any(|word| word.starts_with(&server.url)));
        eventually("the health check to pass", || {
            Command::new(&check[1])
                .args(&check[2..])
                .env("no_proxy", "*")
                .run()
                .code
                == Some(0)
        });
    }
    let mut traffic = Process::spawn(&mut container("traffic"));

    let api = &servers[0].1;
    eventually("plays in a report", || {
        api.report("?metrics=media-tokens")[0]["media-tokens"] != "0"
    });
    eventually("figures on the metrics topic", || {
        !kafka.consume("esm.metrics").is_empty()
    });
    api.get("/v1/incidents").expect(200);
    api.get("/").expect(200);
    assert!(traffic.is_running());
}
