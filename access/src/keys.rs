//! The server's one secret key, and the keys derived from it for each purpose.

use std::fs;
use std::io::{ErrorKind, Write};
use std::path::Path;

use anyhow::{Context, ensure};
use aws_lc_rs::hmac;
use secrecy::{ExposeSecret, SecretString};

const FILE_NAME: &str = "master.key";
const MIN_KEY_BYTES: usize = 32;

/// The source of every key that a server uses.
#[derive(Clone)]
pub struct Keys(hmac::Key);

impl Keys {
    /// Takes the configured key, else the one in `state_dir`, which is made on first use.
    ///
    /// The file holds the same text as the configuration would, so it can be copied to replicas.
    pub fn load(state_dir: &Path, configured: Option<&SecretString>) -> anyhow::Result<Self> {
        if let Some(key) = configured {
            return Self::from_text(key.expose_secret()).context("access.key");
        }
        let path = state_dir.join(FILE_NAME);
        let load = || {
            if !path.try_exists()? {
                generate(state_dir, &path)?;
            }
            Self::from_text(&fs::read_to_string(&path)?)
        };
        load().with_context(|| format!("cannot use the key file {}", path.display()))
    }

    fn from_text(text: &str) -> anyhow::Result<Self> {
        let text = text.trim();
        ensure!(
            text.len() >= MIN_KEY_BYTES,
            "a key has at least {MIN_KEY_BYTES} characters; make one with `openssl rand -hex 32`"
        );
        Ok(Self(hmac::Key::new(hmac::HMAC_SHA256, text.as_bytes())))
    }

    /// The key for one purpose. It reveals nothing about the other derived keys.
    pub fn derive(&self, purpose: &str) -> [u8; 32] {
        let mut key = [0; 32];
        key.copy_from_slice(hmac::sign(&self.0, purpose.as_bytes()).as_ref());
        key
    }
}

fn generate(state_dir: &Path, path: &Path) -> anyhow::Result<()> {
    let mut builder = fs::DirBuilder::new();
    #[cfg(unix)]
    std::os::unix::fs::DirBuilderExt::mode(&mut builder, 0o700);
    builder.recursive(true).create(state_dir)?;

    // A temporary file is readable by its owner alone.
    let mut file = tempfile::NamedTempFile::new_in(state_dir)?;
    writeln!(file, "{}", hex::encode(rand::random::<[u8; 32]>()))?;
    file.as_file().sync_all()?;
    match file.persist_noclobber(path) {
        // Of two processes that start at once, both use the key of the first.
        Err(failure) if failure.error.kind() != ErrorKind::AlreadyExists => {
            return Err(failure.error.into());
        }
        _ => {}
    }
    // User ids are hashed with this key: losing it in a power cut would count every user as new.
    #[cfg(unix)]
    fs::File::open(state_dir)?.sync_all()?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_replica_configured_with_the_files_text_derives_the_same_keys() {
        let (first, second) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let keys = Keys::load(first.path(), None).unwrap();
        let text = fs::read_to_string(first.path().join(FILE_NAME)).unwrap();
        let replica = Keys::load(second.path(), Some(&text.into())).unwrap();
        let stranger = Keys::load(second.path(), None).unwrap();

        assert_eq!(keys.derive("a"), replica.derive("a"));
        assert_ne!(keys.derive("a"), stranger.derive("a"));
        assert_ne!(keys.derive("a"), keys.derive("b"));
    }
}
