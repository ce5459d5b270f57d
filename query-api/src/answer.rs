//! A finished answer: in memory if it is small, else in an anonymous temporary file.
//!
//! So a reply of 200 is always whole, and callers who read slowly hold little memory.

use std::fs::File;
use std::io::{self, BufWriter, Cursor, Read, Seek, Write};

use anyhow::Context;
use axum::body::Body;
use axum::http::{HeaderMap, HeaderName, HeaderValue, header};
use axum::response::{IntoResponse, Response};
use flate2::Compression;
use flate2::write::GzEncoder;
use serde::Serialize;
use tempfile::{SpooledData, SpooledTempFile};
use tokio_util::io::ReaderStream;

use crate::config::MIB;
use crate::error::QueryError;

const MAX_IN_MEMORY: usize = 4 * MIB;

/// The body of a reply, and the headers that describe it.
pub struct Answer {
    content: Content,
    headers: HeaderMap,
}

enum Content {
    Memory(Vec<u8>),
    File(File, u64),
}

impl Answer {
    pub(crate) fn write(
        media_type: &str,
        gzip: bool,
        write: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<()>,
    ) -> io::Result<Self> {
        let mut body = Compressor::new(SpooledTempFile::new(MAX_IN_MEMORY), gzip);
        write(&mut body)?;
        match body.finish()?.into_inner() {
            SpooledData::InMemory(bytes) => Ok(Self::new(
                Content::Memory(bytes.into_inner()),
                media_type,
                gzip,
            )),
            SpooledData::OnDisk(file) => Self::from_file(file, media_type, gzip),
        }
    }

    pub(crate) fn json(body: &(impl Serialize + Sync), gzip: bool) -> Result<Self, QueryError> {
        let written = Self::write("application/json", gzip, |out| {
            let mut out = BufWriter::new(out);
            serde_json::to_writer(&mut out, body)?;
            out.write_all(b"\n")?;
            out.flush()
        });
        Ok(written.context("cannot spool an answer")?)
    }

    pub(crate) fn from_file(mut file: File, media_type: &str, gzip: bool) -> io::Result<Self> {
        let length = file.metadata()?.len();
        file.rewind()?;
        Ok(Self::new(Content::File(file, length), media_type, gzip))
    }

    fn new(content: Content, media_type: &str, gzip: bool) -> Self {
        let mut answer = Self {
            content,
            headers: HeaderMap::new(),
        };
        let charset = if media_type.starts_with("text/") {
            "; charset=utf-8"
        } else {
            ""
        };
        answer.set(header::CONTENT_TYPE, format!("{media_type}{charset}"));
        answer.set(header::CACHE_CONTROL, "private, no-cache");
        answer.set(header::VARY, "Accept, Accept-Encoding");
        answer.set(header::X_CONTENT_TYPE_OPTIONS, "nosniff");
        if gzip {
            answer.set(header::CONTENT_ENCODING, "gzip");
        }
        answer
    }

    /// The value must be ASCII: user input gets into headers only percent-encoded.
    pub(crate) fn set(&mut self, name: HeaderName, value: impl TryInto<HeaderValue>) {
        self.headers
            .extend(value.try_into().ok().map(|value| (name, value)));
    }

    pub fn headers(&self) -> &HeaderMap {
        &self.headers
    }

    pub fn into_reader(self) -> Box<dyn Read + Send> {
        match self.content {
            Content::Memory(bytes) => Box::new(Cursor::new(bytes)),
            Content::File(file, _) => Box::new(file),
        }
    }
}

impl IntoResponse for Answer {
    fn into_response(mut self) -> Response {
        let body = match self.content {
            Content::Memory(bytes) => Body::from(bytes),
            Content::File(file, length) => {
                self.headers.insert(header::CONTENT_LENGTH, length.into());
                let file = tokio::fs::File::from_std(file);
                Body::from_stream(ReaderStream::with_capacity(file, 256 * 1024))
            }
        };
        (self.headers, body).into_response()
    }
}

/// Writes through gzip, or not.
pub(crate) enum Compressor<W: Write> {
    Plain(W),
    Gzip(Box<GzEncoder<W>>),
}

impl<W: Write> Compressor<W> {
    pub(crate) fn new(out: W, gzip: bool) -> Self {
        if gzip {
            // Rows repeat so much that higher levels cost more time than they save on the wire.
            Self::Gzip(Box::new(GzEncoder::new(out, Compression::fast())))
        } else {
            Self::Plain(out)
        }
    }

    pub(crate) fn finish(self) -> io::Result<W> {
        match self {
            Self::Plain(out) => Ok(out),
            Self::Gzip(encoder) => encoder.finish(),
        }
    }
}

impl<W: Write> Write for Compressor<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        match self {
            Self::Plain(out) => out.write(bytes),
            Self::Gzip(encoder) => encoder.write(bytes),
        }
    }

    fn flush(&mut self) -> io::Result<()> {
        match self {
            Self::Plain(out) => out.flush(),
            Self::Gzip(encoder) => encoder.flush(),
        }
    }
}
