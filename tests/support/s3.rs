//! An S3 server (moto) behind a proxy that can make it misbehave.
//!
//! Every process that a test starts has dummy credentials and a loopback endpoint, so none ever
//! looks for real credentials or a real store.

use std::io::Write;
use std::net::TcpListener;
use std::process::Stdio;
use std::sync::LazyLock;

use super::command::python;
use super::process::Process;
use super::proxy::{Proxy, read_request};

const BUCKET: &str = "esm";

pub struct S3 {
    /// All requests pass through it: `s3.proxy.inject(..)`.
    pub proxy: Proxy,
    _server: Process,
}

impl S3 {
    /// Starts a server with one empty bucket.
    pub fn start() -> Self {
        let mut command = python();
        command
            .args(["tests/support/s3_server.py", BUCKET])
            .stdin(Stdio::piped());
        let mut server = Process::spawn(&mut command);
        let address = server
            .first_line()
            .trim_start_matches("http://")
            .parse()
            .unwrap();
        Self {
            proxy: Proxy::to(address),
            _server: server,
        }
    }

    /// What to give as `--data`.
    pub fn location(&self) -> String {
        format!("s3://{BUCKET}/data")
    }

    /// The variables that point a process at this store: `esm().envs(s3.env())`.
    pub fn env(&self) -> Vec<(&'static str, String)> {
        environment(self.proxy.url())
    }
}

fn environment(endpoint: String) -> Vec<(&'static str, String)> {
    vec![
        ("AWS_ENDPOINT_URL", endpoint),
        ("AWS_ACCESS_KEY_ID", "test".into()),
        ("AWS_SECRET_ACCESS_KEY", "test".into()),
        ("AWS_REGION", "us-east-1".into()),
        ("AWS_ALLOW_HTTP", "true".into()),
        ("AWS_EC2_METADATA_DISABLED", "true".into()),
    ]
}

/// The variables of a process that was given no store: an endpoint of ours that refuses everything.
pub(super) fn environment_without_store() -> Vec<(&'static str, String)> {
    static ENDPOINT: LazyLock<String> = LazyLock::new(|| {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        std::thread::spawn(move || {
            for mut client in listener.incoming().flatten() {
                let refusal =
                    b"HTTP/1.1 403 Forbidden\r\nconnection: close\r\n\r\nthis test has no S3";
                let _ = read_request(&client).and_then(|_| client.write_all(refusal));
            }
        });
        url
    });
    environment(ENDPOINT.clone())
}

#[test]
fn the_s3_server_lets_exactly_one_of_many_racing_writers_create_a_key() {
    use super::server::{Ask, http};

    let s3 = S3::start();
    for round in 0..10 {
        let url = format!("{}/{BUCKET}/race-{round}", s3.proxy.url());
        // Moto wants to see credentials, though it checks no signature.
        let signed = "AWS4-HMAC-SHA256 Credential=test/20260101/us-east-1/s3/aws4_request";
        let start = std::sync::Barrier::new(8);
        let write = |writer: u8| {
            let request = http()
                .put(&url)
                .header("authorization", signed)
                .body(vec![writer; 200_000]);
            start.wait();
            request.header("if-none-match", "*").reply().status
        };
        let mut statuses: Vec<u16> = std::thread::scope(|scope| {
            let writers: Vec<_> = (0..8)
                .map(|writer| scope.spawn(move || write(writer)))
                .collect();
            writers
                .into_iter()
                .map(|writer| writer.join().unwrap())
                .collect()
        });
        let stored = http()
            .get(&url)
            .header("authorization", signed)
            .reply()
            .expect(200)
            .bytes;
        assert_eq!(
            statuses[usize::from(stored[0])],
            200,
            "the bytes kept are the winner's"
        );
        statuses.sort_unstable();
        assert_eq!(statuses, [200, 412, 412, 412, 412, 412, 412, 412]);
    }
}
