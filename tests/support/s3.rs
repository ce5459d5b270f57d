//! An S3 server, moto or versitygw, behind a proxy that can make it misbehave.
//!
//! Every process that a test starts has dummy credentials and a loopback endpoint, so none ever
//! looks for real credentials or a real store.

use std::io::Write;
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::Stdio;
use std::sync::LazyLock;

use reqwest::Method;
use reqwest::blocking::RequestBuilder;
use tempfile::TempDir;

use super::command::{python, with_versitygw};
use super::process::{Process, lasting_port};
use super::proxy::{Proxy, read_request};
use super::server::Ask;
use super::sigv4::{KEY, signed};
use super::wait::eventually_ok;

const BUCKET: &str = "esm";

/// Makes two tests of `fn name(s3: S3)`: `name::moto` and `name::versitygw`.
macro_rules! on_each_s3 {
    ($name:ident) => {
        mod $name {
            #[test]
            fn moto() {
                super::$name($crate::support::S3::start());
            }

            #[test]
            fn versitygw() {
                super::$name($crate::support::S3::versitygw());
            }
        }
    };
}
pub(crate) use on_each_s3;

pub struct S3 {
    /// All requests pass through it: `s3.proxy.inject(..)`.
    pub proxy: Proxy,
    address: SocketAddr,
    _server: Process,
    _folder: Option<TempDir>,
}

impl S3 {
    /// Starts moto, which imitates Amazon's service, with one empty bucket.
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
            address,
            _server: server,
            _folder: None,
        }
    }

    /// Starts versitygw, a real server that checks signatures, with one empty bucket.
    pub fn versitygw() -> Self {
        let folder = TempDir::new().unwrap();
        std::fs::create_dir(folder.path().join(BUCKET)).unwrap();
        let address = SocketAddr::from(([127, 0, 0, 1], lasting_port()));
        let script = format!(
            r#"exec versitygw --quiet --port {address} --access {KEY} --secret {KEY} posix "$0""#
        );
        let mut server = Process::spawn(with_versitygw(&script).arg(folder.path()));
        eventually_ok("versitygw to listen", || {
            assert!(server.is_running(), "versitygw has ended");
            TcpStream::connect(address)
        });
        Self {
            proxy: Proxy::to(address),
            address,
            _server: server,
            _folder: Some(folder),
        }
    }

    /// A request for a key of the bucket, or for `?query`. It bypasses the proxy.
    pub fn request(&self, method: Method, key: &str) -> RequestBuilder {
        signed(method, &format!("http://{}/{BUCKET}/{key}", self.address))
    }

    /// The first thousand keys in a folder of the data directory.
    pub fn keys(&self, folder: &str) -> Vec<String> {
        let query = format!("?list-type=2&prefix=data%2F{folder}%2F");
        let listing = self.request(Method::GET, &query).reply().expect(200).text;
        let keys = listing.split("<Key>").skip(1);
        keys.map(|rest| rest.split_once("</Key>").unwrap().0.to_owned())
            .collect()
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
        ("AWS_ENDPOINT_URL", endpoint.clone()),
        ("AWS_METADATA_ENDPOINT", endpoint),
        ("AWS_ACCESS_KEY_ID", KEY.into()),
        ("AWS_SECRET_ACCESS_KEY", KEY.into()),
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

on_each_s3!(the_s3_server_lets_exactly_one_of_many_racing_writers_create_a_key);
fn the_s3_server_lets_exactly_one_of_many_racing_writers_create_a_key(s3: S3) {
    for round in 0..10 {
        let key = format!("race-{round}");
        let start = std::sync::Barrier::new(8);
        let write = |writer: u8| {
            let request = s3.request(Method::PUT, &key).body(vec![writer; 200_000]);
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
        let stored = s3.request(Method::GET, &key).reply().expect(200).bytes;
        assert_eq!(
            statuses[usize::from(stored[0])],
            200,
            "the bytes kept are the winner's"
        );
        statuses.sort_unstable();
        assert_eq!(statuses, [200, 412, 412, 412, 412, 412, 412, 412]);
    }
}
