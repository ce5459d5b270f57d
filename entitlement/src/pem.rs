//! Writes keys and certificates as PEM. Reading is shared with the media-token verifier, in
//! `esm-client`.

use ::pem::{EncodeConfig, LineEnding, Pem};
pub(crate) use esm_client::internal::pem::{decode, decode_base64};

pub(crate) fn encode(label: &str, der: &[u8]) -> String {
    let config = EncodeConfig::new().set_line_ending(LineEnding::LF);
    ::pem::encode_config(&Pem::new(label, der), config)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lines_have_64_characters_and_end_in_a_line_feed() {
        let expected = format!(
            "-----BEGIN KEY-----\n{}\nAA==\n-----END KEY-----\n",
            "A".repeat(64)
        );
        assert_eq!(encode("KEY", &[0; 49]), expected);
    }

    #[test]
    fn blocks_that_the_pem_crate_refuses_are_read() {
        for text in [
            "-----BEGIN KEY-----\n+/+/\n\nAA==\n-----END KEY-----\n",
            "-----BEGIN KEY-----\n+/+/AA\n-----END KEY-----\n",
            "-----BEGIN KEY-----\n-_-_AA==\n-----END KEY-----\n",
            "-----BEGIN OTHER-----\n?\n-----BEGIN KEY-----\n+/+/AA==\n-----END KEY-----\n",
        ] {
            assert!(::pem::parse_many(text).is_err(), "{text}");
            assert_eq!(
                decode("KEY", text),
                Some(vec![0xfb, 0xff, 0xbf, 0]),
                "{text}"
            );
        }
    }
}
