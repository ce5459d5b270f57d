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

macro_rules! files {
    ($($path:literal),* $(,)?) => {
        &[$(($path, include_str!(concat!("../dashboard/", $path)))),*]
    };
}

const PAGE: &str = include_str!("../dashboard/index.html");

const FILES: &[(&str, &str)] = files![
    "icon.svg",
    "css/base.css",
    "css/funnel.css",
    "css/layout.css",
    "css/panels.css",
    "css/sql.css",
    "css/tables.css",
    "css/trend.css",
    "js/api.js",
    "js/breakdown.js",
    "js/calendar.js",
    "js/chart.js",
    "js/dom.js",
    "js/filters.js",
    "js/format.js",
    "js/funnel.js",
    "js/incidents.js",
    "js/live.js",
    "js/main.js",
    "js/mvpds.js",
    "js/overview.js",
    "js/panel.js",
    "js/periods.js",
    "js/range.js",
    "js/rows.js",
    "js/selection.js",
    "js/sign-in.js",
    "js/sql.js",
    "js/terms.js",
    "js/trend.js",
    "js/view.js",
    "js/welcome.js",
    "vendor/uplot/LICENSE",
    "vendor/uplot/uPlot.iife.min.js",
    "vendor/uplot/uPlot.min.css",
];

static ASSETS: LazyLock<Vec<Asset>> = LazyLock::new(|| {
    // Naming every module up front spares the browser a round trip for each level of imports.
    let modules = FILES.iter().filter(|(path, _)| path.starts_with("js/"));
    let preloads: String = modules
        .map(|(path, _)| format!("<link rel=\"modulepreload\" href=\"assets/{path}\" />\n"))
        .collect();
    let page = Asset::new(
        "/".to_owned(),
        PAGE.replace("</head>", &(preloads + "</head>")),
    );
    let files = FILES
        .iter()
        .map(|(path, text)| Asset::new(format!("/assets/{path}"), (*text).to_owned()));
    files.chain([page]).collect()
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
