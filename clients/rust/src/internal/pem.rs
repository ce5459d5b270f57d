//! Reads PEM and base64, as leniently as hand-pasted keys and MVPDs' messages need.
//!
//! The `pem` crate is too strict for this: it refuses blank lines, missing padding, the URL-safe
//! alphabet, and a file in which some other block is damaged.

use base64::{
    Engine,
    alphabet::STANDARD as ALPHABET,
    engine::{DecodePaddingMode, GeneralPurpose, GeneralPurposeConfig},
};

const ANY_PADDING: GeneralPurpose = GeneralPurpose::new(
    &ALPHABET,
    GeneralPurposeConfig::new().with_decode_padding_mode(DecodePaddingMode::Indifferent),
);

/// Decodes either base64 alphabet, padded or not, across line breaks.
pub fn decode_base64(text: &str) -> Option<Vec<u8>> {
    let plain = text
        .bytes()
        .filter(|byte| !byte.is_ascii_whitespace())
        .map(|byte| match byte {
            b'-' => b'+',
            b'_' => b'/',
            other => other,
        });
    ANY_PADDING.decode(plain.collect::<Vec<u8>>()).ok()
}

/// The first block with this label.
pub fn decode(label: &str, text: &str) -> Option<Vec<u8>> {
    let (_, rest) = text.split_once(&format!("-----BEGIN {label}-----"))?;
    decode_base64(rest.split_once(&format!("-----END {label}-----"))?.0)
}
