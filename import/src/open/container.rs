//! Detects from a file's first bytes whether it is text, Parquet or an xlsx workbook.

use std::fs::File;
use std::io::{self, Seek};

use anyhow::{Result, bail};

use super::decompress::Decompressed;
use super::source::{Source, temporary_file};

/// Formats that we do not read, by their first bytes, each with advice for the user.
const OTHER_FORMATS: [(&[u8], &str); 9] = [
    (
        b"\xd0\xcf\x11\xe0",
        "an xls workbook, or one with a password; save it as xlsx or CSV",
    ),
    (
        b"BZh9",
        "compressed with bzip2; pipe it in through `bzip2 -dc`",
    ),
    (
        b"\xfd7zXZ",
        "compressed with xz; pipe it in through `xz -dc`",
    ),
    (
        b"\x04\x22\x4d\x18",
        "compressed with lz4; pipe it in through `lz4 -dc`",
    ),
    (b"7z\xbc\xaf", "a 7z archive; unpack it first"),
    (b"Obj\x01", "Avro; export it as Parquet, CSV or JSON Lines"),
    (
        b"ARROW1",
        "an Arrow file; export it as Parquet, CSV or JSON Lines",
    ),
    (b"\xff\xfe\0\0", "text in UTF-32; save it as UTF-8"),
    (b"\0\0\xfe\xff", "text in UTF-32; save it as UTF-8"),
];

pub(crate) enum Container {
    Text(Source),
    Parquet(Source),
    Workbook(File),
}

/// Detects what a source holds, and how it is compressed.
pub(crate) fn detect_container(source: Source) -> Result<(Container, Vec<&'static str>)> {
    let mut decompressed = Decompressed::new(source.pass()?)?;
    let (magic, layers) = (decompressed.magic.clone(), decompressed.layers.clone());
    if let Some((_, advice)) = OTHER_FORMATS
        .iter()
        .find(|(mark, _)| magic.starts_with(mark))
    {
        bail!("the file is {advice}");
    }
    let is_parquet = magic.starts_with(b"PAR1");
    if !is_parquet && !magic.starts_with(b"PK\x03\x04") {
        decompressed.check_for_bomb()?;
        return Ok((Container::Text(source), layers));
    }
    // Both formats are read from their ends, which needs an uncompressed, seekable file.
    let (source, mut file) = match source.file()? {
        Some(file) if layers.is_empty() => (source, file),
        _ => {
            decompressed = Decompressed::new(source.last_pass()?)?;
            let mut file = temporary_file()?;
            io::copy(&mut decompressed, &mut file)?;
            (Source::Temporary(file.try_clone()?), file)
        }
    };
    file.rewind()?;
    Ok((
        if is_parquet {
            Container::Parquet(source)
        } else {
            Container::Workbook(file)
        },
        layers,
    ))
}
