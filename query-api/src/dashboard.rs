//! Serves the dashboard from inside the binary.
//!
//! The page holds no data and needs no token: it asks the public API, as any client would. Its
//! policy lets it load and call nothing but this server, and parse no text as markup.

use std::io::Write;
use std::sync::LazyLock;

use axum::Router;
use axum::http::{HeaderMap, HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use flate2::Compression;
use flate2::write::GzEncoder;
use xxhash_rust::xxh3::xxh3_64;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

#[derive(rust_embed::Embed)]
#[folder = "dashboard"]
struct Files;

const PAGE: &str = "index.html";

static ASSETS: LazyLock<Vec<Asset>> = LazyLock::new(|| {
    // Naming every module up front spares the browser a round trip for each level of imports.
    let modules = Files::iter().filter(|path| path.starts_with("js/"));
    let preloads: String = modules
        .map(|path| format!("<link rel=\"modulepreload\" href=\"assets/{path}\" />\n"))
        .collect();
    let asset = |path: &str| {
        let text = String::from_utf8_lossy(&Files::get(path)?.data).into_owned();
        Some(match path {
            PAGE => Asset::new(
                "/".to_owned(),
                text.replace("</head>", &format!("{preloads}</head>")),
            ),
            _ => Asset::new(format!("/assets/{path}"), text),
        })
    };
    Files::iter().filter_map(|path| asset(&path)).collect()
});

/// `/` and `/assets/…`.
pub(crate) fn router() -> Router {
    ASSETS.iter().fold(Router::new(), |router, asset| {
        router.route(
            &asset.route,
            get(move |request: HeaderMap| async move { asset.answer(&request) }),
        )
    })
}

struct Asset {
    route: String,
    plain: String,
    gzipped: Option<Vec<u8>>,
    etag: String,
}

impl Asset {
    fn new(route: String, plain: String) -> Self {
        let mut encoder = GzEncoder::new(Vec::new(), Compression::best());
        let gzipped = encoder
            .write_all(plain.as_bytes())
            .and_then(|()| encoder.finish())
            .ok();
        let etag = format!("W/\"{:016x}\"", xxh3_64(plain.as_bytes()));
        Self {
            route,
            plain,
            gzipped,
            etag,
        }
    }

    fn answer(&'static self, request: &HeaderMap) -> Response {
        let names = |header: HeaderName, wanted: &str| {
            let lines = request
                .get_all(header)
                .into_iter()
                .filter_map(|line| line.to_str().ok());
            lines
                .flat_map(|line| line.split(','))
                .any(|item| item.trim() == wanted)
        };
        let headers = [
            (header::CONTENT_TYPE, self.media_type()),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
            (header::REFERRER_POLICY, "no-referrer"),
            // Kept, but checked on each use, so that an upgrade never mixes old and new modules.
            (header::CACHE_CONTROL, "no-cache"),
            (header::ETAG, self.etag.as_str()),
            (header::VARY, "accept-encoding"),
        ];
        if names(header::IF_NONE_MATCH, &self.etag) {
            return (StatusCode::NOT_MODIFIED, headers).into_response();
        }
        match self
            .gzipped
            .as_deref()
            .filter(|_| names(header::ACCEPT_ENCODING, "gzip"))
        {
            Some(gzipped) => {
                (headers, [(header::CONTENT_ENCODING, "gzip")], gzipped).into_response()
            }
            None => (headers, self.plain.as_str()).into_response(),
        }
    }

    fn media_type(&self) -> &'static str {
        match self.route.rsplit('.').next() {
            Some("/") => "text/html; charset=utf-8",
            Some("js") => "text/javascript; charset=utf-8",
            Some("css") => "text/css; charset=utf-8",
            Some("svg") => "image/svg+xml",
            _ => "text/plain; charset=utf-8",
        }
    }
}
