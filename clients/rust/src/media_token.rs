//! Media tokens: the signed, short-lived right to start one stream, and the check that a stream
//! server makes.
//!
//! A token is base64 of `<signatureInfo>…</signatureInfo><shortAuthorizationToken>…`. The first
//! element holds, in base64, an Ed25519 signature of the exact bytes of the second. Adobe's verifier
//! cannot read these tokens, nor this one Adobe's.

use std::{path::Path, time::Duration};

use anyhow::Context;
use aws_lc_rs::signature::{ED25519, ParsedPublicKey};
use base64::{Engine, engine::general_purpose::STANDARD};
use esm_time::Clock;
use parking_lot::Mutex;
use rusqlite::{Connection, TransactionBehavior};

use crate::internal::{
    TOKEN_FORMAT_VERSION, pem,
    resource::{MAX_RESOURCE_BYTES, Resource},
    xml,
};

/// The longest token: room for the longest resource with every character escaped.
pub const MAX_TOKEN_BYTES: usize = 10 * MAX_RESOURCE_BYTES;
/// How far the issuer's clock may be ahead of the verifier's.
const CLOCK_SKEW_MS: i64 = Duration::from_mins(1).as_millis() as i64;

/// The contents of a token.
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

/// Remembers which tokens have been used. Stream servers that take the same tokens must share one.
pub trait SeenTokens: Send + Sync {
    /// Records `token_id` until `keep_until`, and returns whether it was new. Of concurrent calls
    /// with the same id, only one may return true. Times are epoch milliseconds.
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
///
/// ```
/// use esm_client::media_token::{Rejection, SeenFile, Verifier};
///
/// # let public_key_pem = "-----BEGIN PUBLIC KEY-----
/// # MCowBQYDK2VwAyEA6kpsY+KcUgq+9VB7Ey7F+ZVHdq6+vnuSQh7qaRRG0iw=
/// # -----END PUBLIC KEY-----";
/// # let token = "PHNpZ25hdHVyZUluZm8+aWVRc0ZqMWd4Zy9NUE9EOHpqVFcyL3B6OUFHNkwzdmp5V3hJKzJ4Vml3ci9K\
/// #     alZoVzJaNXlVTldqMi9UeTJRSk9JdWpQTCtBT09UaC9UUFNVMCszREE9PTwvc2lnbmF0dXJlSW5mbz48\
/// #     c2hvcnRBdXRob3JpemF0aW9uVG9rZW4gdmVyc2lvbj0iMSI+PHNlc3Npb25HVUlEPnZpZXdlcjwvc2Vz\
/// #     c2lvbkdVSUQ+PHJlcXVlc3RvcklEPk5FV1M8L3JlcXVlc3RvcklEPjxyZXNvdXJjZUlEPk5ld3MgMjQ8\
/// #     L3Jlc291cmNlSUQ+PHR0bD4zMDAwMDA8L3R0bD48aXNzdWVUaW1lPjEwMDAwMDA8L2lzc3VlVGltZT48\
/// #     bXZwZElkPk5vcnRobGluazwvbXZwZElkPjxwcm94eU12cGRJZC8+PHRva2VuSWQ+dDE8L3Rva2VuSWQ+\
/// #     PC9zaG9ydEF1dGhvcml6YXRpb25Ub2tlbj4=";
/// # let clock = esm_client::Clock::new(|| 1_000_000);
/// # let folder = tempfile::tempdir()?;
/// let verifier = Verifier::new(public_key_pem, "NEWS", clock)?;
/// let seen = SeenFile::open(&folder.path().join("seen.sqlite"))?;
///
/// let claims = verifier.verify(token, Some("News 24"), &seen)?;
/// assert_eq!(claims.mvpd_id, "Northlink");
/// let replay = verifier.verify(token, Some("News 24"), &seen);
/// assert!(matches!(replay, Err(Rejection::Used)));
/// # anyhow::Ok(())
/// ```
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

    /// Verifies a token and records it as used, so it is accepted only once. Without `resource`, a
    /// token for any resource is accepted.
    pub fn verify(
        &self,
        token: &str,
        resource: Option<&str>,
        seen: &dyn SeenTokens,
    ) -> Result<Claims, Rejection> {
        let claims = self.inspect(token, resource)?;
        // Kept past its expiry, in case another process that shares the store has a slower clock.
        let keep_until = claims.issue_time + claims.ttl_ms + CLOCK_SKEW_MS;
        match seen.first_use(&claims.token_id, keep_until, self.clock.now()) {
            Ok(true) => Ok(claims),
            Ok(false) => Err(Rejection::Used),
            Err(error) => Err(Rejection::Store(format!("{error:#}"))),
        }
    }

    /// Like [`verify`](Self::verify), but neither checks for reuse nor records the token as used.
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
        .filter(|root| root.attribute("version") == Some(TOKEN_FORMAT_VERSION))?;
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
