//! Signs a test's own requests to S3, with the dummy credentials.

use aws_lc_rs::{digest, hmac};
use reqwest::blocking::RequestBuilder;
use reqwest::{Method, Url};

use super::server::http;

/// Both the access key and its secret.
pub(super) const KEY: &str = "test";

/// The URL's query must be sorted and percent-encoded. The body is not signed.
pub(super) fn signed(method: Method, url: &str) -> RequestBuilder {
    let url = Url::parse(url).unwrap();
    let time = chrono::Utc::now().format("%Y%m%dT%H%M%SZ").to_string();
    let scope = format!("{}/us-east-1/s3/aws4_request", &time[..8]);
    let (names, payload) = ("host;x-amz-content-sha256;x-amz-date", "UNSIGNED-PAYLOAD");
    let request = format!(
        "{method}\n{}\n{}\nhost:{}\nx-amz-content-sha256:{payload}\nx-amz-date:{time}\n\n{names}\n{payload}",
        url.path(),
        url.query().unwrap_or(""),
        url.authority(),
    );
    let hash = hex::encode(digest::digest(&digest::SHA256, request.as_bytes()));
    let sign = |key: Vec<u8>, text: &str| {
        let key = hmac::Key::new(hmac::HMAC_SHA256, &key);
        hmac::sign(&key, text.as_bytes()).as_ref().to_vec()
    };
    let key = scope.split('/').fold(format!("AWS4{KEY}").into(), sign);
    let signature = hex::encode(sign(
        key,
        &format!("AWS4-HMAC-SHA256\n{time}\n{scope}\n{hash}"),
    ));
    let authorization = format!(
        "AWS4-HMAC-SHA256 Credential={KEY}/{scope}, SignedHeaders={names}, Signature={signature}"
    );
    http()
        .request(method, url)
        .header("authorization", authorization)
        .header("x-amz-content-sha256", payload)
        .header("x-amz-date", time)
}
