//! Signs media tokens. [`esm_client::media_token`] describes their format, and verifies them.

use anyhow::anyhow;
use aws_lc_rs::{
    encoding::AsDer,
    signature::{Ed25519KeyPair, KeyPair},
};
use base64::{Engine, engine::general_purpose::STANDARD};
use esm_client::internal::TOKEN_FORMAT_VERSION;

use crate::{
    pem,
    wire::{self, MediaToken},
    xml::escape,
};

/// The claims to sign. Mirrors the verifier's `Claims`, which no other crate can build.
#[cfg_attr(test, derive(serde::Serialize))]
pub(crate) struct NewClaims {
    pub(crate) token_id: String,
    pub(crate) session_guid: String,
    pub(crate) requestor_id: String,
    pub(crate) resource_id: String,
    pub(crate) mvpd_id: String,
    pub(crate) issue_time: i64,
    pub(crate) ttl_ms: i64,
}

pub(crate) struct Signer(Ed25519KeyPair);

impl Signer {
    pub(crate) fn new(seed: &[u8; 32]) -> anyhow::Result<Self> {
        let pair = Ed25519KeyPair::from_seed_unchecked(seed);
        Ok(Self(pair.map_err(|error| {
            anyhow!("cannot make the media token key: {error}")
        })?))
    }

    pub(crate) fn public_key_pem(&self) -> anyhow::Result<String> {
        let der = self
            .0
            .public_key()
            .as_der()
            .map_err(|_| anyhow!("cannot encode the public key"))?;
        Ok(pem::encode("PUBLIC KEY", der.as_ref()))
    }

    pub(crate) fn sign(&self, claims: &NewClaims) -> MediaToken {
        let body = format!(
            "<shortAuthorizationToken version=\"{TOKEN_FORMAT_VERSION}\"><sessionGUID>{}</sessionGUID>\
             <requestorID>{}</requestorID><resourceID>{}</resourceID><ttl>{}</ttl>\
             <issueTime>{}</issueTime><mvpdId>{}</mvpdId><proxyMvpdId/><tokenId>{}</tokenId>\
             </shortAuthorizationToken>",
            escape(&claims.session_guid),
            escape(&claims.requestor_id),
            escape(&claims.resource_id),
            claims.ttl_ms,
            claims.issue_time,
            escape(&claims.mvpd_id),
            escape(&claims.token_id),
        );
        let signature = STANDARD.encode(self.0.sign(body.as_bytes()));
        let token = format!("<signatureInfo>{signature}</signatureInfo>{body}");
        let lifetime = claims.issue_time..claims.issue_time + claims.ttl_ms;
        wire::media_token(lifetime, STANDARD.encode(token))
    }
}

#[cfg(test)]
mod tests {
    use esm_client::{Clock, media_token::Verifier};
    use serde_json::json;

    use super::*;

    fn claims() -> NewClaims {
        NewClaims {
            token_id: "t1".into(),
            session_guid: "viewer".into(),
            requestor_id: "NEWS".into(),
            resource_id: " A<&>\r\nE ".into(),
            mvpd_id: "Northlink".into(),
            issue_time: 1_000_000,
            ttl_ms: 300_000,
        }
    }

    fn verifier(signer: &Signer, now: i64) -> Verifier {
        Verifier::new(
            &signer.public_key_pem().unwrap(),
            "NEWS",
            Clock::new(move || now),
        )
        .unwrap()
    }

    /// Stream servers keep the key, and other languages parse the token. The expected values are
    /// from Python's `cryptography`.
    #[test]
    fn the_key_and_the_signed_bytes_are_pinned() {
        let signer = Signer::new(&[7; 32]).unwrap();
        assert_eq!(
            signer.public_key_pem().unwrap(),
            "-----BEGIN PUBLIC KEY-----\n\
             MCowBQYDK2VwAyEA6kpsY+KcUgq+9VB7Ey7F+ZVHdq6+vnuSQh7qaRRG0iw=\n\
             -----END PUBLIC KEY-----\n"
        );
        let signature = "BA+jTmKkK/uODOQijFp2BjwpbLFsiM8gkh78WgdO738pz7jABEzJcRK132X/NrHotYUn06kI6DsuqNwgJ1faAw==";
        let token = STANDARD
            .decode(signer.sign(&claims()).serialized_token)
            .unwrap();
        assert!(
            token.starts_with(format!("<signatureInfo>{signature}</signatureInfo>").as_bytes())
        );
    }

    #[test]
    fn a_token_is_good_up_to_its_last_millisecond() {
        let signer = Signer::new(&[7; 32]).unwrap();
        let token = signer.sign(&claims()).serialized_token;
        let at = |now| {
            verifier(&signer, now)
                .inspect(&token, Some(" A<&>\r\nE "))
                .map(|claims| json!(claims))
                .map_err(|e| e.code())
        };
        assert_eq!(at(1_299_999), Ok(json!(claims())));
        assert_eq!(at(1_300_000), Err("TOKEN_EXPIRED"));
        assert_eq!(at(900_000), Err("TOKEN_EXPIRED"));
    }

    #[test]
    fn no_flipped_bit_and_no_truncation_goes_unnoticed() {
        let signer = Signer::new(&[7; 32]).unwrap();
        let verifier = verifier(&signer, 1_000_000);
        let bytes = STANDARD
            .decode(signer.sign(&claims()).serialized_token)
            .unwrap();
        assert!(verifier.inspect(&STANDARD.encode(&bytes), None).is_ok());
        for index in 0..bytes.len() {
            let mut altered = bytes.clone();
            altered[index] ^= 1 << (index % 8);
            assert!(
                verifier.inspect(&STANDARD.encode(altered), None).is_err(),
                "byte {index}"
            );
            assert!(
                verifier
                    .inspect(&STANDARD.encode(&bytes[..index]), None)
                    .is_err(),
                "{index} bytes"
            );
        }
    }
}
