//! A client's id and secret, and the software statement that carries them.
//!
//! A statement is a JWT, as Adobe's are, whose claims hold the secret. Registering with it only
//! checks that secret and hands it back, so it stores nothing however often a script does it.

use aws_lc_rs::{digest, hmac};
use base64::prelude::{BASE64_URL_SAFE_NO_PAD, Engine};
use secrecy::{ExposeSecret, SecretString};
use serde_json::{Value, json};

/// What a client authenticates with.
#[derive(Debug, Clone)]
pub struct Credentials {
    pub id: String,
    pub secret: SecretString,
}

impl Credentials {
    /// Credentials with a new secret of 256 random bits.
    pub fn generate(id: &str) -> Self {
        Self {
            id: id.to_owned(),
            // Hexadecimal never starts with a dash, which a command line would take for a flag.
            secret: hex::encode(rand::random::<[u8; 32]>()).into(),
        }
    }

    /// What the configuration keeps in place of the secret.
    pub fn secret_sha256(&self) -> String {
        hex::encode(sha256(self.secret.expose_secret()))
    }

    /// The statement for `/o/client/register`. It is as secret as the secret.
    pub fn software_statement(&self) -> String {
        let secret = self.secret.expose_secret();
        let claims = json!({"software_id": self.id, "client_name": self.id, "secret": secret});
        let signed = format!(
            "{}.{}",
            BASE64_URL_SAFE_NO_PAD.encode(r#"{"alg":"HS256","typ":"JWT"}"#),
            BASE64_URL_SAFE_NO_PAD.encode(claims.to_string())
        );
        let key = hmac::Key::new(hmac::HMAC_SHA256, secret.as_bytes());
        let signature = BASE64_URL_SAFE_NO_PAD.encode(hmac::sign(&key, signed.as_bytes()));
        format!("{signed}.{signature}")
    }

    pub(crate) fn from_statement(statement: &str) -> Option<Self> {
        let statement = statement.trim();
        let claims = BASE64_URL_SAFE_NO_PAD
            .decode(statement.split('.').nth(1)?)
            .ok()?;
        let claims: Value = serde_json::from_slice(&claims).ok()?;
        let credentials = Self {
            id: claims["software_id"].as_str()?.to_owned(),
            secret: claims["secret"].as_str()?.into(),
        };
        // Both sides of this comparison come from the caller, so its timing tells them nothing.
        (credentials.software_statement() == statement).then_some(credentials)
    }
}

pub(crate) fn sha256(secret: &str) -> [u8; 32] {
    let mut hash = [0; 32];
    hash.copy_from_slice(digest::digest(&digest::SHA256, secret.as_bytes()).as_ref());
    hash
}
