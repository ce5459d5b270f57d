//! Decompresses gzip and zstd, detected by content, and stops at a compression bomb.
//!
//! A truncated stream gives all that could be decoded, then `ErrorKind::UnexpectedEof`.

use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use flate2::bufread::GzDecoder;

use super::source::Stream;

/// Any stream may expand to this size, whatever its compression ratio.
const FREE_EXPANSION_BYTES: u64 = 64 << 20;
/// The highest ratio allowed beyond that size. Events compress about ten to one.
const MAX_EXPANSION: u64 = 200;
/// A `.gz` is sometimes compressed again by the web server that it is downloaded from.
const MAX_LAYERS: usize = 2;

pub(crate) struct Decompressed {
    stream: Stream,
    /// How the stream was compressed, from the outside in.
    pub(crate) layers: Vec<&'static str>,
    /// The stream's first bytes, which reading it will give again.
    pub(crate) magic: Vec<u8>,
    stored: Arc<AtomicU64>,
    expanded: u64,
}

impl Decompressed {
    pub(crate) fn new(stream: Stream) -> io::Result<Self> {
        let stored = Arc::new(AtomicU64::new(0));
        let (mut magic, stream) = peek(stream, 8)?;
        let mut stream: Box<dyn BufRead + Send> = Box::new(Metered {
            stream: BufReader::with_capacity(64 << 10, stream),
            taken: Arc::clone(&stored),
        });
        let mut layers = Vec::new();
        while layers.len() < MAX_LAYERS {
            let (layer, decoder): (_, Stream) = match magic[..] {
                [0x1f, 0x8b, ..] => ("gzip", Box::new(GzipMembers(Some(GzDecoder::new(stream))))),
                [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                    ("zstd", Box::new(zstd::Decoder::with_buffer(stream)?))
                }
                _ => break,
            };
            let (inner_magic, inner) = peek(decoder, 8).map_err(|error| explain(layer, error))?;
            magic = inner_magic;
            stream = Box::new(BufReader::new(inner));
            layers.push(layer);
        }
        Ok(Self {
            stream,
            layers,
            magic,
            stored,
            expanded: 0,
        })
    }

    /// Counts the bytes read from the source, before decompression.
    pub(crate) fn meter(&self) -> Arc<AtomicU64> {
        Arc::clone(&self.stored)
    }

    /// Keeps reading while the stream expands like a bomb, so that one is refused before any of
    /// it is imported.
    pub(crate) fn check_for_bomb(mut self) -> io::Result<()> {
        while !self.layers.is_empty() {
            match io::copy(&mut self.by_ref().take(1 << 20), &mut io::sink()) {
                Err(error) if error.kind() == ErrorKind::FileTooLarge => return Err(error),
                Ok(1..) if self.expanded / MAX_EXPANSION > self.stored.load(Relaxed) => {}
                _ => break,
            }
        }
        Ok(())
    }
}

impl Read for Decompressed {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let Some(&layer) = self.layers.last() else {
            return self.stream.read(buffer);
        };
        if is_bomb(self.stored.load(Relaxed), self.expanded) {
            return Err(io::Error::new(
                ErrorKind::FileTooLarge,
                format!(
                    "the {layer} data expands more than {MAX_EXPANSION} times, like a compression \
                     bomb; if it does hold events, decompress it and import the result"
                ),
            ));
        }
        let read = self
            .stream
            .read(buffer)
            .map_err(|error| explain(layer, error))?;
        self.expanded += read as u64;
        Ok(read)
    }
}

pub(crate) fn is_bomb(stored: u64, expanded: u64) -> bool {
    expanded > FREE_EXPANSION_BYTES && expanded / MAX_EXPANSION > stored
}

/// The first bytes of a stream, and the stream with them put back.
pub(super) fn peek(mut stream: Stream, count: u64) -> io::Result<(Vec<u8>, Stream)> {
    let mut first = Vec::new();
    if let Err(error) = stream.by_ref().take(count).read_to_end(&mut first) {
        if first.is_empty() {
            return Err(error);
        }
        stream = Box::new(DeferredError(Some(error)));
    }
    Ok((first.clone(), Box::new(Cursor::new(first).chain(stream))))
}

fn explain(layer: &str, error: io::Error) -> io::Error {
    if error.raw_os_error().is_some() {
        return error;
    }
    if error.kind() == ErrorKind::UnexpectedEof {
        return io::Error::new(
            ErrorKind::UnexpectedEof,
            format!("the file is truncated: its {layer} data ends too soon; import a whole copy"),
        );
    }
    if error.to_string().contains("too much memory") {
        return io::Error::other(
            "the zstd window is over 128 MiB; pipe it in through `zstd -dc --long=31`",
        );
    }
    io::Error::new(
        ErrorKind::InvalidData,
        format!("the {layer} data is damaged ({error}); import a sound copy"),
    )
}

/// An error that occurred while peeking, returned when the reader reaches that position.
struct DeferredError(Option<io::Error>);

impl Read for DeferredError {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0.take().map_or(Ok(0), Err)
    }
}

/// Gzip members, one after another. Unlike flate2's own reader of these, it accepts the zeros that
/// tape and block devices pad a file with, as `gzip` does.
struct GzipMembers(Option<GzDecoder<Box<dyn BufRead + Send>>>);

impl Read for GzipMembers {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let read = member.read(buffer)?;
            if read > 0 || buffer.is_empty() {
                return Ok(read);
            }
            let rest = member.get_mut();
            while let padding @ 1.. = rest
                .fill_buf()?
                .iter()
                .take_while(|&&byte| byte == 0)
                .count()
            {
                rest.consume(padding);
            }
            let more = !rest.fill_buf()?.is_empty();
            self.0 = self
                .0
                .take()
                .filter(|_| more)
                .map(|done| GzDecoder::new(done.into_inner()));
        }
        Ok(0)
    }
}

/// Counts what is consumed, not what is buffered, so the count is the decoder's own.
struct Metered {
    stream: BufReader<Stream>,
    taken: Arc<AtomicU64>,
}

impl Read for Metered {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.stream.read(buffer)?;
        self.taken.fetch_add(read as u64, Relaxed);
        Ok(read)
    }
}

impl BufRead for Metered {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        self.stream.fill_buf()
    }

    fn consume(&mut self, amount: usize) {
        self.taken.fetch_add(amount as u64, Relaxed);
        self.stream.consume(amount);
    }
}
