//! What a page in a browser can and cannot do to a server.

use reqwest::Method;

use super::{assert_refused, client, sign_in};
use crate::support::{Ask, Reply, Run, Server, esm};

const TOOLS: &str = "https://tools.example";
const CORS: &str = "[access]\ncors_origins = [\"https://tools.example\"]\n";

fn send(server: &Server, method: Method, path: &str, headers: &[(&str, &str)]) -> Reply {
    let request = server.request(method, path);
    headers
        .iter()
        .fold(request, |request, (name, value)| {
            request.header(*name, *value)
        })
        .reply()
}

#[test]
fn an_open_server_answers_only_its_own_names_and_pages() {
    let server = Server::with().config(CORS).start();
    let get = |headers: &[(&str, &str)]| send(&server, Method::GET, "/esm/v3", headers);
    for allowed in [
        &[("host", "localhost:8080")][..],
        &[("host", "[::1]:8080")],
        &[("origin", &server.url)],
        &[("origin", TOOLS), ("sec-fetch-site", "cross-site")],
        &[
            ("sec-fetch-site", "cross-site"),
            ("sec-fetch-dest", "document"),
        ],
    ] {
        assert_eq!(get(allowed).status, 200, "{allowed:?}");
    }
    for host in [
        "rebound.example",
        "localhost.rebound.example:8080",
        "127.0.0.1.rebound.example",
    ] {
        assert_refused(&get(&[("host", host)]), 403, "--no-auth");
    }
    for header in [
        ("origin", "https://other.example"),
        ("origin", "null"),
        ("origin", "http://127.0.0.1:1"),
        ("sec-fetch-site", "cross-site"),
    ] {
        assert_refused(&get(&[header]), 403, "cors_origins");
        for path in ["/v1/sql", "/v1/events"] {
            assert_refused(
                &send(&server, Method::POST, path, &[header]),
                403,
                "cors_origins",
            );
        }
    }
}

#[test]
fn an_open_server_needs_no_auth_to_go_beyond_loopback() {
    let data = tempfile::tempdir().unwrap();
    let refused = esm()
        .args(["serve", "--listen", "0.0.0.0:0", "--data"])
        .arg(data.path())
        .fails();
    assert!(refused.stderr.contains("--no-auth"), "{}", refused.stderr);

    let server = Server::with().args(["--no-auth"]).start();
    send(&server, Method::GET, "/esm/v3", &[("host", "esm.internal")]).expect(200);
    send(
        &server,
        Method::GET,
        "/esm/v3",
        &[("origin", "https://other.example")],
    )
    .expect(403);
}

#[test]
fn cors_is_for_the_configured_origins_on_reports_and_tokens_alike() {
    let mut server = Server::with()
        .config(&(CORS.to_owned() + &client("news", &["reports"], "requestors = [\"NEWS\"]")))
        .start();
    let allowed = |reply: &Reply| {
        reply
            .header("access-control-allow-origin")
            .map(str::to_owned)
    };
    for (method, path) in [
        ("GET", "/esm/v3/year"),
        ("POST", "/o/client/token"),
        ("POST", "/o/client/register"),
        ("POST", "/v1/sql"),
    ] {
        let asks = |origin| {
            [
                ("origin", origin),
                ("access-control-request-method", method),
                ("access-control-request-headers", "authorization"),
            ]
        };
        let preflight = send(&server, Method::OPTIONS, path, &asks(TOOLS)).expect(200);
        assert_eq!(allowed(&preflight).as_deref(), Some(TOOLS));
        assert_eq!(
            preflight.header("access-control-allow-headers"),
            Some("authorization")
        );
        assert_eq!(
            allowed(&send(
                &server,
                Method::OPTIONS,
                path,
                &asks("https://other.example")
            )),
            None
        );
    }
    // A page must be able to read a 401, or it would never renew its token.
    let get = |server: &Server| {
        send(
            server,
            Method::GET,
            "/esm/v3",
            &[("origin", TOOLS), ("host", "esm.example")],
        )
    };
    assert_eq!(allowed(&get(&server).expect(401)).as_deref(), Some(TOOLS));
    sign_in(&mut server, "news");
    assert_eq!(allowed(&get(&server).expect(200)).as_deref(), Some(TOOLS));
}
