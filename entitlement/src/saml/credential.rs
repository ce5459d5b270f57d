//! The RSA key that signs our SAML messages, and the certificate that publishes it to MVPDs.
//!
//! The private key is only ever used through aws-lc, whose RSA runs in constant time.

use std::{fs, io::Write, path::Path, sync::Arc, time::Duration};

use anyhow::{Context, anyhow, ensure};
use aws_lc_rs::{
    encoding::AsDer,
    rand::SystemRandom,
    rsa::{KeyPair, KeySize},
    signature::{KeyPair as _, RSA_PKCS1_SHA256},
};
use base64::{Engine, engine::general_purpose::STANDARD};
use gamlastan::{
    crypto::{KeysManager, SamlSigner, kryptering},
    profiles::sso::idp::signature_template,
};
use rcgen::{CertificateParams, DistinguishedName, DnType, SerialNumber, date_time_ymd};

use super::protocol::{DSIG, METADATA, RSA_SHA256};
use crate::pem;

#[derive(Clone)]
pub(crate) struct Credential {
    key: Arc<KeyPair>,
    certificate: Vec<u8>,
}

impl Credential {
    pub(crate) fn generate(name: &str) -> anyhow::Result<Self> {
        let key =
            KeyPair::generate(KeySize::Rsa2048).map_err(|_| anyhow!("cannot make an RSA key"))?;
        let certificate = self_signed(&key, name)?;
        Ok(Self {
            key: Arc::new(key),
            certificate,
        })
    }

    /// Reads the key and certificate in `path`, making them first if there is no such file.
    pub(crate) fn load_or_create(path: &Path) -> anyhow::Result<Self> {
        if !path.try_exists()? {
            let fresh = Self::generate("esm")?;
            let key = fresh
                .key
                .as_der()
                .map_err(|_| anyhow!("cannot encode the RSA key"))?;
            let folder = path.parent().context("the path has no folder")?;
            // A temporary file is readable only by its owner, and a crash cannot leave a partial
            // key.
            let mut file = tempfile::NamedTempFile::new_in(folder)?;
            file.write_all(pem::encode("PRIVATE KEY", key.as_ref()).as_bytes())?;
            file.write_all(pem::encode("CERTIFICATE", &fresh.certificate).as_bytes())?;
            file.as_file().sync_all()?;
            file.persist_noclobber(path)?;
            fs::File::open(folder)?.sync_all()?;
        }
        Self::load(path, path)
    }

    pub(crate) fn load(key_path: &Path, certificate_path: &Path) -> anyhow::Result<Self> {
        let read =
            |path: &Path| fs::read_to_string(path).with_context(|| path.display().to_string());
        let text = read(key_path)?;
        let key = (pem::decode("PRIVATE KEY", &text)
            .and_then(|der| KeyPair::from_pkcs8(&der).ok()))
        .or_else(|| KeyPair::from_der(&pem::decode("RSA PRIVATE KEY", &text)?).ok())
        .with_context(|| {
            format!(
                "{}: no unencrypted RSA key of 2048 bits or more, in PEM",
                key_path.display()
            )
        })?;
        let certificate = pem::decode("CERTIFICATE", &read(certificate_path)?)
            .with_context(|| format!("{}: no certificate in PEM", certificate_path.display()))?;
        let public = key.public_key().as_ref();
        ensure!(
            certificate
                .windows(public.len())
                .any(|window| window == public),
            "{}: the certificate is for another key",
            certificate_path.display()
        );
        Ok(Self {
            key: Arc::new(key),
            certificate,
        })
    }

    /// The part of a party's metadata that publishes this credential.
    pub(crate) fn key_descriptor(&self) -> String {
        format!(
            "<KeyDescriptor xmlns=\"{METADATA}\" use=\"signing\"><KeyInfo xmlns=\"{DSIG}\"><X509Data>\
             <X509Certificate>{}</X509Certificate></X509Data></KeyInfo></KeyDescriptor>",
            STANDARD.encode(&self.certificate)
        )
    }

    pub(super) fn sign_bytes(&self, message: &[u8]) -> anyhow::Result<Vec<u8>> {
        rsa_sha256(&self.key, message)
    }

    /// Signs the element `id` of the document that `write` builds. `write` is given the empty
    /// signature element to embed.
    pub(crate) fn sign_xml(
        &self,
        id: &str,
        write: impl FnOnce(&str) -> String,
    ) -> anyhow::Result<String> {
        let template = signature_template(id, &STANDARD.encode(&self.certificate), RSA_SHA256);
        let signer = SamlSigner::with_hsm_signer(KeysManager::new(), Arc::new(self.clone()));
        Ok(signer.sign_enveloped(&write(&template))?)
    }
}

impl kryptering::Signer for Credential {
    fn algorithm(&self) -> kryptering::SignatureAlgorithm {
        kryptering::SignatureAlgorithm::RsaPkcs1v15(kryptering::HashAlgorithm::Sha256)
    }

    fn sign(&self, data: &[u8]) -> kryptering::Result<Vec<u8>> {
        self.sign_bytes(data)
            .map_err(|error| kryptering::Error::Crypto(error.to_string()))
    }
}

fn rsa_sha256(key: &KeyPair, message: &[u8]) -> anyhow::Result<Vec<u8>> {
    let mut signature = vec![0; key.public_modulus_len()];
    key.sign(
        &RSA_PKCS1_SHA256,
        &SystemRandom::new(),
        message,
        &mut signature,
    )
    .map_err(|_| anyhow!("cannot sign with the SAML key"))?;
    Ok(signature)
}

/// A minimal self-signed X.509 certificate. In SAML a certificate only carries the key, and trust
/// comes from the metadata, so its end date is the one that RFC 5280 reserves for "never expires".
fn self_signed(key: &KeyPair, name: &str) -> anyhow::Result<Vec<u8>> {
    let mut serial = rand::random::<[u8; 16]>();
    // Positive, and always of the same length.
    serial[0] = 1;
    let mut params = CertificateParams::default();
    params.serial_number = Some(SerialNumber::from_slice(&serial));
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params.not_before = date_time_ymd(2000, 1, 1);
    params.not_after =
        date_time_ymd(9999, 12, 31) + (Duration::from_hours(24) - Duration::from_secs(1));
    let certificate = params
        .self_signed(&CertificateKey(key))
        .context("cannot sign with the SAML key")?;
    Ok(certificate.der().to_vec())
}

/// Lets `rcgen` sign with our key, so that it needs no crypto backend of its own.
struct CertificateKey<'a>(&'a KeyPair);

impl rcgen::PublicKeyData for CertificateKey<'_> {
    fn der_bytes(&self) -> &[u8] {
        self.0.public_key().as_ref()
    }

    fn algorithm(&self) -> &'static rcgen::SignatureAlgorithm {
        &rcgen::PKCS_RSA_SHA256
    }
}

impl rcgen::SigningKey for CertificateKey<'_> {
    fn sign(&self, message: &[u8]) -> Result<Vec<u8>, rcgen::Error> {
        rsa_sha256(self.0, message).map_err(|_| rcgen::Error::RemoteKeyError)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The expected DER is what the encoder of release d3ef6f5 wrote.
    #[test]
    fn a_new_certificate_has_the_algorithm_names_dates_and_key_of_the_first_release() {
        let Credential { key, certificate } = Credential::generate("esm").unwrap();
        let algorithm: &[u8] = b"\x30\x0d\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x01\x0b\x05\x00";
        let name: &[u8] = b"\x30\x0e\x31\x0c\x30\x0a\x06\x03\x55\x04\x03\x0c\x03esm";
        let validity: &[u8] = b"\x30\x20\x17\x0d000101000000Z\x18\x0f99991231235959Z";
        let public = key.public_key().as_der().unwrap();
        let expected = [algorithm, name, validity, name, public.as_ref(), algorithm].concat();
        assert!(
            certificate
                .windows(expected.len())
                .any(|window| window == expected)
        );
    }

    /// MVPDs pin the certificate, so only the first start may make one.
    #[test]
    fn a_stored_certificate_is_published_unchanged() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("saml.pem");
        let first = Credential::load_or_create(&path).unwrap();
        let stored = fs::read(&path).unwrap();
        let second = Credential::load_or_create(&path).unwrap();
        assert_eq!(second.key_descriptor(), first.key_descriptor());
        assert_eq!(fs::read(&path).unwrap(), stored);
    }
}
