//! The two directions of a connection. Dropping any of these calls half way loses and garbles nothing.

use std::time::Duration;

use bytes::{BufMut, BytesMut};
use esm_dialect::{Code, Error};
use pgwire::messages::response::{ErrorResponse, NoticeResponse};
use pgwire::messages::{DecodeContext, Message, PgWireFrontendMessage};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};

/// How much is gathered before it is sent.
const BATCH_BYTES: usize = 64 * 1024;

pub(super) struct Input {
    stream: Box<dyn AsyncRead + Send + Unpin>,
    buffer: BytesMut,
    max_bytes: usize,
}

pub(super) struct Output {
    stream: Box<dyn AsyncWrite + Send + Sync + Unpin>,
    buffer: BytesMut,
    /// How long the client may take to read what is sent.
    patience: Duration,
    is_broken: bool,
}

pub(super) fn split(
    stream: impl AsyncRead + AsyncWrite + Send + Sync + 'static,
    max_bytes: usize,
    patience: Duration,
) -> (Input, Output) {
    let (reader, writer) = tokio::io::split(stream);
    (
        Input {
            stream: Box::new(reader),
            buffer: BytesMut::new(),
            max_bytes,
        },
        Output {
            stream: Box::new(writer),
            buffer: BytesMut::new(),
            patience,
            is_broken: false,
        },
    )
}

pub(super) fn violation(cause: impl std::fmt::Display) -> Error {
    Code::ProtocolViolation.because(cause)
}

impl Input {
    /// Whether the client is still there.
    async fn fill(&mut self) -> bool {
        self.buffer.reserve(4096);
        matches!(self.stream.read_buf(&mut self.buffer).await, Ok(1..))
    }

    /// `None` once the client has gone. After an error, nothing more can be read.
    pub(super) async fn next(&mut self) -> Result<Option<PgWireFrontendMessage>, Error> {
        loop {
            if let Some([kind, length @ ..]) = self.buffer.first_chunk::<5>().copied() {
                let length = u32::from_be_bytes(length) as usize;
                if length > self.max_bytes {
                    let cause = format!(
                        "A message is over the limit of {} bytes (postgres.message_bytes).",
                        self.max_bytes
                    );
                    return Err(Code::ProgramLimit.because(cause));
                }
                if self.buffer.len() > length {
                    return decode(kind, self.buffer.split_to(length + 1)).map(Some);
                }
            }
            if !self.fill().await {
                return Ok(None);
            }
        }
    }

    /// Returns when the client goes. What it sends meanwhile is kept, up to the size of a message.
    pub(super) async fn closed(&mut self) {
        while self.buffer.len() <= self.max_bytes {
            if !self.fill().await {
                return;
            }
        }
        std::future::pending().await
    }
}

fn decode(kind: u8, mut message: BytesMut) -> Result<PgWireFrontendMessage, Error> {
    // The decoder would replace what is not UTF-8, and take a text without an end for an empty one.
    let texts = match kind {
        b'Q' | b'E' | b'p' => 1,
        b'P' | b'B' => 2,
        _ => 0,
    };
    let mut parts = message
        .get(5..)
        .unwrap_or_default()
        .split(|byte| *byte == 0);
    if !parts
        .by_ref()
        .take(texts)
        .all(|text| std::str::from_utf8(text).is_ok())
        || parts.next().is_none()
    {
        return Err(violation(
            "a message has a text that is cut short, or is not UTF-8",
        ));
    }
    let mut context = DecodeContext::default();
    (
        context.awaiting_frontend_ssl,
        context.awaiting_frontend_startup,
    ) = (false, false);
    let decoded = PgWireFrontendMessage::decode(&mut message, &context)
        .ok()
        .flatten();
    decoded.ok_or_else(|| violation(format!("invalid message of type {:?}", char::from(kind))))
}

impl Output {
    pub(super) fn push(&mut self, message: impl Message) {
        self.is_broken |= message.encode(&mut self.buffer).is_err();
    }

    /// A `DataRow`, from its cells as the protocol has them.
    pub(super) fn push_row(&mut self, columns: usize, cells: &[u8]) {
        self.buffer.put_u8(b'D');
        self.buffer.put_u32(cells.len() as u32 + 6);
        self.buffer.put_u16(columns as u16);
        self.buffer.put_slice(cells);
    }

    /// `position` counts the characters of the client's text, from 1.
    pub(super) fn push_error(&mut self, severity: &str, error: &Error, position: Option<usize>) {
        let mut fields = fields(severity, error.code.sqlstate(), &error.message);
        fields.extend(error.hint.clone().map(|hint| (b'H', hint)));
        fields.extend(position.map(|position| (b'P', position.to_string())));
        self.push(ErrorResponse::new(fields));
    }

    pub(super) fn push_warning(&mut self, message: &str) {
        self.push(NoticeResponse::new(fields("WARNING", "01000", message)));
    }

    pub(super) async fn flush_if_full(&mut self) -> Result<(), Error> {
        if self.buffer.len() < BATCH_BYTES {
            Ok(())
        } else {
            self.flush().await
        }
    }

    pub(super) async fn flush(&mut self) -> Result<(), Error> {
        let send = async {
            self.stream.write_all_buf(&mut self.buffer).await?;
            self.stream.flush().await
        };
        self.is_broken = self.is_broken
            || !matches!(tokio::time::timeout(self.patience, send).await, Ok(Ok(())));
        if self.is_broken {
            Err(Code::Io.because("the client does not read"))
        } else {
            Ok(())
        }
    }

    /// Says why the connection ends, if the client takes it at once.
    pub(super) async fn end(mut self, error: &Error) {
        self.push_error("FATAL", error, None);
        self.close().await;
    }

    /// A client takes TLS that just stops for an error.
    pub(super) async fn close(mut self) {
        self.patience = Duration::from_secs(1);
        _ = self.flush().await;
        _ = tokio::time::timeout(self.patience, self.stream.shutdown()).await;
    }
}

fn fields(severity: &str, sqlstate: &str, message: &str) -> Vec<(u8, String)> {
    [
        (b'S', severity),
        (b'V', severity),
        (b'C', sqlstate),
        (b'M', message),
    ]
    .map(|(kind, text)| (kind, text.to_owned()))
    .into()
}
