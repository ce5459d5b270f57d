//! Keyed hashes that stand for viewers and devices in the database, in events and in logs.
//!
//! They are stored, and unique users are counted by them: the construction must never change.

use aws_lc_rs::hmac;

pub(crate) struct Pseudonyms(hmac::Key);

impl Pseudonyms {
    pub(crate) fn new(key: &[u8; 32]) -> Self {
        Self(hmac::Key::new(hmac::HMAC_SHA256, key))
    }

    pub(crate) fn device(&self, id: &[u8]) -> String {
        self.of(&[b"device", id])
    }

    pub(crate) fn subscriber(&self, mvpd: &str, user_id: &str) -> String {
        self.of(&[b"subscriber", mvpd.as_bytes(), user_id.as_bytes()])
    }

    /// The identity that a viewer gave for a promotional pass.
    pub(crate) fn identity(&self, value: &str) -> String {
        self.of(&[b"identity", value.as_bytes()])
    }

    /// The user of a pass, from the pseudonym of the identity or device that began the trial.
    pub(crate) fn pass_user(&self, pass: &str, first_holder: &str) -> String {
        format!(
            "temppass_{}",
            self.of(&[b"guest", pass.as_bytes(), first_holder.as_bytes()])
        )
    }

    pub(crate) fn browser_session(&self, id: &[u8]) -> String {
        self.of(&[b"browser session", id])
    }

    /// 40 hex digits. Each part is prefixed with its length, so no two lists hash the same input.
    fn of(&self, parts: &[&[u8]]) -> String {
        let mut context = hmac::Context::with_key(&self.0);
        for part in parts {
            context.update(&(part.len() as u64).to_be_bytes());
            context.update(part);
        }
        hex::encode(&context.sign().as_ref()[..20])
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected value is from Python's `hmac`.
    #[test]
    fn the_construction_is_pinned() {
        let pseudonym = Pseudonyms::new(&[1; 32]).subscriber("Northlink", "ada");
        assert_eq!(pseudonym, "e6b7c49f9ffa709da7977d171b8221d7512f931a");
    }
}
