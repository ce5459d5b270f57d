//! The RSA key that signs our SAML messages, and the certificate that tells MVPDs of it.
//!
//! The private key is only ever used through aws-lc, whose RSA runs in constant time.

use std::{fs, io::Write, path::Path, sync::Arc};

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

use super::{DSIG, METADATA, RSA_SHA256};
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
            // Only its owner can read a temporary file, and a crash leaves no half of a key.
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

    /// Signs the element `id` of the document that `write` makes around an empty signature.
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

/// The smallest X.509 certificate (RFC 5280, version 1). In SAML a certificate only carries the key:
/// trust comes from the metadata, so this one has the end date that means "never".
fn self_signed(key: &KeyPair, name: &str) -> anyhow::Result<Vec<u8>> {
    const SHA256_WITH_RSA: &[u8] = &[0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 0x01, 0x01, 0x0b];
    const COMMON_NAME: &[u8] = &[0x55, 0x04, 0x03];
    const INTEGER: u8 = 0x02;
    const BIT_STRING: u8 = 0x03;
    const NULL: u8 = 0x05;
    const OID: u8 = 0x06;
    const UTF8: u8 = 0x0c;
    const UTC_TIME: u8 = 0x17;
    const GENERALIZED_TIME: u8 = 0x18;
    const SEQUENCE: u8 = 0x30;
    const SET: u8 = 0x31;

    let algorithm = der(SEQUENCE, &[&der(OID, &[SHA256_WITH_RSA]), &der(NULL, &[])]);
    let name = der(
        SEQUENCE,
        &[&der(OID, &[COMMON_NAME]), &der(UTF8, &[name.as_bytes()])],
    );
    let name = der(SEQUENCE, &[&der(SET, &[&name])]);
    let serial = der(INTEGER, &[&[1], &rand::random::<[u8; 15]>()]);
    let from = der(UTC_TIME, &[b"000101000000Z"]);
    let validity = der(
        SEQUENCE,
        &[&from, &der(GENERALIZED_TIME, &[b"99991231235959Z"])],
    );
    let public = key
        .public_key()
        .as_der()
        .map_err(|_| anyhow!("cannot encode the public key"))?;
    let body = der(
        SEQUENCE,
        &[
            &serial,
            &algorithm,
            &name,
            &validity,
            &name,
            public.as_ref(),
        ],
    );
    let signature = der(BIT_STRING, &[&[0], &rsa_sha256(key, &body)?]);
    Ok(der(SEQUENCE, &[&body, &algorithm, &signature]))
}

/// One DER value of under 64 KiB.
fn der(tag: u8, parts: &[&[u8]]) -> Vec<u8> {
    let content = parts.concat();
    let head = match (content.len() as u16).to_be_bytes() {
        [0, short @ ..0x80] => vec![tag, short],
        [0, long] => vec![tag, 0x81, long],
        [high, low] => vec![tag, 0x82, high, low],
    };
    [head, content].concat()
}
