//! Access tokens: `esm1.` and, in URL-safe Base64, a signature, an expiry time and a client's id.
//!
//! The signature also covers the hash of the client's secret, so a new secret revokes the old tokens.

use aws_lc_rs::hmac;
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use subtle::ConstantTimeEq;

const PREFIX: &str = "esm1.";

/// A token's claims. They are untrusted until checked by [`Token::is_genuine`].
pub(crate) struct Token {
    pub(crate) client: String,
    pub(crate) expires_ms: i64,
    signature: [u8; 32],
}

impl Token {
    pub(crate) fn issue(
        key: &hmac::Key,
        client: &str,
        secret_sha256: &[u8; 32],
        expires_ms: i64,
    ) -> String {
        let signature = sign(key, client, secret_sha256, expires_ms);
        let expires = expires_ms.to_be_bytes();
        let bytes = [signature.as_ref(), &expires, client.as_bytes()].concat();
        format!("{PREFIX}{}", BASE64_URL_SAFE_NO_PAD.encode(bytes))
    }

    pub(crate) fn parse(text: &str) -> Option<Self> {
        let bytes = BASE64_URL_SAFE_NO_PAD
            .decode(text.strip_prefix(PREFIX)?)
            .ok()?;
        let (signature, rest) = bytes.split_first_chunk()?;
        let (expires, client) = rest.split_first_chunk()?;
        Some(Self {
            client: str::from_utf8(client).ok()?.to_owned(),
            expires_ms: i64::from_be_bytes(*expires),
            signature: *signature,
        })
    }

    pub(crate) fn is_genuine(&self, key: &hmac::Key, secret_sha256: &[u8; 32]) -> bool {
        let expected = sign(key, &self.client, secret_sha256, self.expires_ms);
        expected.as_ref().ct_eq(&self.signature).into()
    }
}

fn sign(key: &hmac::Key, client: &str, secret_sha256: &[u8; 32], expires_ms: i64) -> hmac::Tag {
    let mut context = hmac::Context::with_key(key);
    context.update(secret_sha256);
    context.update(&expires_ms.to_be_bytes());
    context.update(client.as_bytes());
    context.sign()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_changed_character_leaves_a_token_genuine() {
        let key = hmac::Key::new(hmac::HMAC_SHA256, b"key");
        let genuine = |text: &str| Token::parse(text).is_some_and(|t| t.is_genuine(&key, &[7; 32]));
        let token = Token::issue(&key, "news", &[7; 32], 1_800_000_000_000);
        assert!(genuine(&token));

        for at in 0..token.len() {
            assert!(!genuine(&token[..at]), "cut at {at}");
            for other in ["A", "z", "-"] {
                let mut changed = token.clone();
                changed.replace_range(at..=at, other);
                assert_eq!(genuine(&changed), changed == token, "{changed}");
            }
        }
    }
}
