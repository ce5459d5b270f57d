//! Media tokens: the signed, short-lived right to start one stream, and the check that a stream
//! server makes.
//!
//! A token is base64 of `<signatureInfo>…</signatureInfo><shortAuthorizationToken>…`. The first
//! element holds, in base64, an Ed25519 signature of the exact bytes of the second. Adobe's verifier
//! cannot read these tokens, nor this one Adobe's.

use std::{path::Path, time::Duration};

use anyhow::{Context, anyhow};
use aws_lc_rs::{
    encoding::AsDer,
    signature::{ED25519, Ed25519KeyPair, KeyPair, ParsedPublicKey},
};
use base64::{Engine, engine::general_purpose::STANDARD};
use parking_lot::Mutex;
use rusqlite::{Connection, TransactionBehavior};

use crate::{
    Clock, pem,
    resource::{MAX_RESOURCE_BYTES, Resource},
    wire::MediaToken,
    xml::{self, escape},
};

/// The longest token: room for the longest resource with every character escaped.
pub const MAX_TOKEN_BYTES: usize = 10 * MAX_RESOURCE_BYTES;
/// How far the issuer's clock may be ahead of the verifier's.
const CLOCK_SKEW_MS: i64 = 60_000;
const FORMAT_VERSION: &str = "1";

/// What a token says.
#[derive(Clone, Debug, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct Claims {
    /// Unique to this token.
    pub token_id: String,
    /// The viewer, as the profile's `userID` and the events' `user_id` name them.
    pub session_guid: String,
    pub requestor_id: String,
    pub resource_id: String,
    pub mvpd_id: String,
    /// Epoch milliseconds.
    pub issue_time: i64,
    pub ttl_ms: i64,
}

/// Why a stream must not start.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Rejection {
    #[error("this is not a media token; pass the serializedToken of a decision, unchanged")]
    Format,
    #[error("the token was altered, or signed with another key")]
    Signature,
    #[error("the token is outside its lifetime; ask for a new one for each play")]
    Expired,
    #[error("the token is for another requestor")]
    Requestor,
    #[error("the token is for another resource")]
    Resource,
    #[error("the token has been used before")]
    Used,
    #[error("cannot record the token as used: {0}")]
    Store(String),
}

impl Rejection {
    /// A fixed name to branch on or to log.
    pub fn code(&self) -> &'static str {
        match self {
            Self::Format => "INVALID_TOKEN_FORMAT",
            Self::Signature => "INVALID_SIGNATURE",
            Self::Expired => "TOKEN_EXPIRED",
            Self::Requestor => "INVALID_REQUESTOR_ID",
            Self::Resource => "INVALID_RESOURCE_ID",
            Self::Used => "TOKEN_ALREADY_USED",
            Self::Store(_) => "ERROR_UNKNOWN",
        }
    }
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

    pub(crate) fn sign(&self, claims: &Claims) -> MediaToken {
        let body = format!(
            "<shortAuthorizationToken version=\"{FORMAT_VERSION}\"><sessionGUID>{}</sessionGUID>\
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
        MediaToken {
            not_before: claims.issue_time,
            not_after: claims.issue_time + claims.ttl_ms,
            serialized_token: STANDARD
                .encode(format!("<signatureInfo>{signature}</signatureInfo>{body}")),
        }
    }
}

/// Remembers which tokens have been used. Stream servers that take the same tokens must share one.
pub trait SeenTokens: Send + Sync {
    /// Records `token_id` until `keep_until`, and says whether it was new. Of two calls at once with
    /// one id, only one may say so. Times are epoch milliseconds.
    fn first_use(&self, token_id: &str, keep_until: i64, now: i64) -> anyhow::Result<bool>;
}

/// [`SeenTokens`] in a SQLite file, which the processes of one machine can share.
pub struct SeenFile(Mutex<Connection>);

impl SeenFile {
    /// Creates the file if there is none.
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let open = || {
            let connection = Connection::open(path)?;
            connection.busy_timeout(Duration::from_secs(30))?;
            connection.execute_batch(
                "BEGIN IMMEDIATE;
                 CREATE TABLE IF NOT EXISTS seen_tokens_v1 (id TEXT PRIMARY KEY, keep_until INTEGER NOT NULL);
                 CREATE INDEX IF NOT EXISTS seen_tokens_v1_by_age ON seen_tokens_v1 (keep_until);
                 COMMIT",
            )?;
            rusqlite::Result::<Self>::Ok(Self(Mutex::new(connection)))
        };
        open().with_context(|| format!("cannot open {} as a file of used tokens", path.display()))
    }
}

impl SeenTokens for SeenFile {
    fn first_use(&self, token_id: &str, keep_until: i64, now: i64) -> anyhow::Result<bool> {
        let mut connection = self.0.lock();
        let transaction = connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        transaction.execute("DELETE FROM seen_tokens_v1 WHERE keep_until < ?", [now])?;
        let added = transaction.execute(
            "INSERT OR IGNORE INTO seen_tokens_v1 VALUES (?, ?)",
            (token_id, keep_until),
        )?;
        transaction.commit()?;
        Ok(added == 1)
    }
}

/// Checks the tokens of one requestor.
pub struct Verifier {
    key: ParsedPublicKey,
    requestor: String,
    clock: Clock,
}

impl Verifier {
    /// `public_key_pem` is what the service publishes at `/sp/media-token-key.pem`.
    pub fn new(public_key_pem: &str, requestor: &str, clock: Clock) -> anyhow::Result<Self> {
        let key = pem::decode("PUBLIC KEY", public_key_pem)
            .and_then(|der| ParsedPublicKey::new(&ED25519, der).ok())
            .context(
                "not an Ed25519 public key in PEM; fetch /sp/media-token-key.pem from the service",
            )?;
        Ok(Self {
            key,
            requestor: requestor.to_owned(),
            clock,
        })
    }

    /// Accepts a token once. Without `resource`, any resource will do.
    pub fn verify(
        &self,
        token: &str,
        resource: Option<&str>,
        seen: &dyn SeenTokens,
    ) -> Result<Claims, Rejection> {
        let claims = self.inspect(token, resource)?;
        // Kept past its end, in case another process that shares the store runs behind this one.
        let keep_until = claims.issue_time + claims.ttl_ms + CLOCK_SKEW_MS;
        match seen.first_use(&claims.token_id, keep_until, self.clock.now()) {
            Ok(true) => Ok(claims),
            Ok(false) => Err(Rejection::Used),
            Err(error) => Err(Rejection::Store(format!("{error:#}"))),
        }
    }

    /// Makes every check but the one for a second use, and does not use the token up.
    pub fn inspect(&self, token: &str, resource: Option<&str>) -> Result<Claims, Rejection> {
        let (signature, body) = split(token).ok_or(Rejection::Format)?;
        self.key
            .verify_sig(body.as_bytes(), &signature)
            .map_err(|_| Rejection::Signature)?;
        let claims = read_claims(&body).ok_or(Rejection::Format)?;
        let lifetime = claims.issue_time - CLOCK_SKEW_MS..claims.issue_time + claims.ttl_ms;
        if !lifetime.contains(&self.clock.now()) {
            return Err(Rejection::Expired);
        }
        if claims.requestor_id != self.requestor {
            return Err(Rejection::Requestor);
        }
        let same = |wanted| {
            Resource::parse(wanted)
                .is_ok_and(|wanted| Resource::parse(&claims.resource_id) == Ok(wanted))
        };
        if !resource.is_none_or(same) {
            return Err(Rejection::Resource);
        }
        Ok(claims)
    }
}

fn split(token: &str) -> Option<(Vec<u8>, String)> {
    if token.len() > MAX_TOKEN_BYTES {
        return None;
    }
    let text = String::from_utf8(STANDARD.decode(token.trim()).ok()?).ok()?;
    let (signature, body) = text
        .strip_prefix("<signatureInfo>")?
        .split_once("</signatureInfo>")?;
    Some((STANDARD.decode(signature).ok()?, body.to_owned()))
}

fn read_claims(body: &str) -> Option<Claims> {
    let root = xml::parse(body)
        .ok()
        .filter(|root| root.attribute("version") == Some(FORMAT_VERSION))?;
    let text = |name| Some(root.only("", name)?.raw_text.clone());
    Some(Claims {
        token_id: text("tokenId")?,
        session_guid: text("sessionGUID")?,
        requestor_id: text("requestorID")?,
        resource_id: text("resourceID")?,
        mvpd_id: text("mvpdId")?,
        issue_time: text("issueTime")?.parse().ok()?,
        ttl_ms: text("ttl")?.parse().ok()?,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn claims() -> Claims {
        Claims {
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

    #[test]
    fn a_token_is_good_up_to_its_last_millisecond() {
        let signer = Signer::new(&[7; 32]).unwrap();
        let token = signer.sign(&claims()).serialized_token;
        let at = |now| {
            verifier(&signer, now)
                .inspect(&token, Some(" A<&>\r\nE "))
                .map_err(|e| e.code())
        };
        assert_eq!(at(1_299_999), Ok(claims()));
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
