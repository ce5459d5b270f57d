//! Receives and decompresses a request's body, within the limits on its size and time.

use std::io::Read;
use std::time::Duration;

use axum::body::{Body, HttpBody};
use axum::http::HeaderMap;
use axum::http::header::CONTENT_ENCODING;
use bytes::Bytes;
use flate2::bufread::MultiGzDecoder;
use http_body_util::BodyExt;

use crate::error::Failure;

/// The most that a request may hold, before and after decompression.
pub const MAX_REQUEST_BYTES: usize = 16 << 20;

const TIMEOUT: Duration = Duration::from_mins(1);

pub(crate) fn check_encoding(headers: &HeaderMap) -> Result<(), Failure> {
    let Some(encoding) = headers.get(CONTENT_ENCODING) else {
        return Ok(());
    };
    match String::from_utf8_lossy(encoding.as_bytes())
        .to_ascii_lowercase()
        .as_str()
    {
        "gzip" | "x-gzip" | "identity" | "" => Ok(()),
        other => Err(Failure::Encoding(other.to_owned())),
    }
}

/// An upper bound on the body's size.
pub(crate) fn announced_bytes(body: &Body) -> usize {
    let announced = body
        .size_hint()
        .upper()
        .and_then(|bytes| bytes.try_into().ok());
    announced.unwrap_or(MAX_REQUEST_BYTES)
}

pub(crate) async fn receive(mut body: Body) -> Result<Bytes, Failure> {
    let read = async {
        let (mut bytes, mut size) = (Vec::new(), 0);
        // Read on past the limit, discarding the data: a client that is cut off while it still sends
        // sees a broken connection in place of our answer.
        while size <= 4 * MAX_REQUEST_BYTES
            && let Some(frame) = body.frame().await
        {
            let frame = frame
                .map_err(|error| Failure::Unreadable(format!("the body broke off: {error}")))?;
            let data = frame.into_data().unwrap_or_default();
            size += data.len();
            if size <= MAX_REQUEST_BYTES {
                bytes.extend_from_slice(&data);
            }
        }
        if size > MAX_REQUEST_BYTES {
            return Err(too_large(""));
        }
        Ok(bytes.into())
    };
    tokio::time::timeout(TIMEOUT, read)
        .await
        .map_err(|_| Failure::TooSlow)?
}

/// How much memory working on this body may take: gzip expands 1,032 times at most, and a line of
/// two bytes becomes a reject of a few hundred.
pub(crate) fn working_bytes(sent: &[u8]) -> usize {
    sent.len()
        .saturating_mul(if is_gzip(sent) { 1032 } else { 128 })
}

/// Gzip is detected by content, so a forgotten header does no harm.
pub(crate) fn decompress(sent: Bytes) -> Result<Bytes, Failure> {
    if !is_gzip(&sent) {
        return Ok(sent);
    }
    let mut text = Vec::new();
    MultiGzDecoder::new(&sent[..])
        .take(MAX_REQUEST_BYTES as u64 + 1)
        .read_to_end(&mut text)
        .map_err(|error| {
            Failure::Unreadable(format!("the gzip data is damaged or cut short: {error}"))
        })?;
    if text.len() > MAX_REQUEST_BYTES {
        return Err(too_large(" after decompression"));
    }
    Ok(text.into())
}

fn is_gzip(bytes: &[u8]) -> bool {
    bytes.starts_with(&[0x1f, 0x8b])
}

fn too_large(when: &str) -> Failure {
    Failure::TooLarge(format!(
        "the request is over {} MiB{when}",
        MAX_REQUEST_BYTES >> 20
    ))
}
