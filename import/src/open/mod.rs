//! Stage 1: turns a path or a pipe into bytes that a format's reader can take.
//!
//! It lists folders, makes pipes rereadable, decompresses, tells text from Parquet and xlsx, and
//! converts text to UTF-8. All of it goes by content, never by a file's extension.

mod container;
mod decompress;
mod encoding;
mod folder;
mod source;

pub(crate) use container::{Container, detect_container};
pub(crate) use decompress::{Decompressed, is_bomb};
pub(crate) use encoding::{BYTE_ORDER_MARK, EncodingFallback, to_utf8};
pub(crate) use folder::{list_files, partition_values};
pub(crate) use source::{Source, Stream, temporary_file};
