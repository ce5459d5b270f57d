//! Finds the one assertion of a response, and proves that the MVPD signed it.
//!
//! The structure is checked before any signature is verified: a signature may appear only directly
//! in the response or its assertion, and may refer only to its parent element. That leaves no place
//! to hide a second assertion (signature wrapping), and no URI or transform for the library to
//! follow.

use anyhow::{Context, ensure};
use gamlastan::crypto::{AlgorithmPolicy, KeysManager, SamlVerifier, keys::loader};

use super::protocol::{ASSERTION, DSIG};
use crate::xml::Element;

const RSA_SHA1: &str = "http://www.w3.org/2000/09/xmldsig#rsa-sha1";
const SHA1: &str = "http://www.w3.org/2000/09/xmldsig#sha1";
const TRANSFORMS: [&str; 3] = [
    "http://www.w3.org/2000/09/xmldsig#enveloped-signature",
    "http://www.w3.org/2001/10/xml-exc-c14n#",
    "http://www.w3.org/2001/10/xml-exc-c14n#WithComments",
];

/// The certificates in one MVPD's metadata. A key embedded in a message is ignored.
pub(super) struct TrustedKeys {
    /// One for each certificate: given several, the library tries only one.
    verifiers: Vec<SamlVerifier>,
    allow_sha1: bool,
}

impl TrustedKeys {
    pub(super) fn new(certificates: &[Vec<u8>], allow_sha1: bool) -> anyhow::Result<Self> {
        let mut policy = AlgorithmPolicy::default();
        if allow_sha1 {
            let and = |usual: Option<&[String]>, old: &str| {
                [usual.unwrap_or_default(), &[old.into()]].concat()
            };
            policy = AlgorithmPolicy::allow_only(
                and(policy.allowed_signature_algorithms(), RSA_SHA1),
                and(policy.allowed_digest_algorithms(), SHA1),
            );
        }
        let mut verifiers = Vec::new();
        for certificate in certificates {
            let mut keys = KeysManager::new();
            keys.add_key(
                loader::load_x509_cert_der(certificate).context("a certificate cannot be read")?,
            );
            let mut verifier = SamlVerifier::new(keys).with_algorithm_policy(policy.clone());
            // A key is trusted because the metadata lists it, whatever its certificate's dates.
            verifier.set_skip_time_checks(true);
            verifiers.push(verifier);
        }
        Ok(Self {
            verifiers,
            allow_sha1,
        })
    }

    /// `response` is the parsed `text`.
    pub(super) fn signed_assertion<'a>(
        &self,
        text: &str,
        response: &'a Element,
    ) -> anyhow::Result<&'a Element> {
        let count = |name| {
            response
                .descendants()
                .filter(|element| element.name == name)
                .count()
        };
        ensure!(
            count("EncryptedAssertion") == 0,
            "the assertion is encrypted; ask the MVPD to only sign it"
        );
        let assertion = (response
            .only(ASSERTION, "Assertion")
            .filter(|_| count("Assertion") == 1))
        .context("there must be exactly one assertion, directly under the response")?;

        let mut signatures = 0;
        for parent in [response, assertion] {
            if let Some(signature) = parent.only(DSIG, "Signature") {
                self.check_shape(signature, parent, response)?;
                signatures += 1;
            }
        }
        ensure!(
            count("Signature") == signatures,
            "a signature stands where none belongs"
        );
        ensure!(
            signatures > 0,
            "neither the response nor its assertion is signed"
        );

        let verifies = |verifier: &SamlVerifier| {
            verifier.verify_all_enveloped(text).is_ok_and(|results| {
                results.len() == signatures
                    && results
                        .iter()
                        .all(|result| result.all_reference_digests_verified())
            })
        };
        ensure!(
            self.verifiers.iter().any(verifies),
            "the signature does not verify with any certificate in the MVPD's metadata"
        );
        Ok(assertion)
    }

    fn check_shape(
        &self,
        signature: &Element,
        parent: &Element,
        root: &Element,
    ) -> anyhow::Result<()> {
        let named = |name| {
            signature
                .descendants()
                .filter(move |element| element.name == name)
        };
        let plain = |id: &&str| {
            id.chars()
                .all(|c| c.is_ascii_alphanumeric() || "_-.".contains(c))
        };
        let id = parent
            .attribute("ID")
            .filter(plain)
            .context("a signed element has no plain ID")?;
        let holders = root
            .descendants()
            .filter(|element| element.attribute("ID") == Some(id));
        let targets: Vec<_> = named("Reference")
            .map(|reference| reference.attribute("URI"))
            .collect();
        // The library finds attributes by local name, so it could take x:URI where we read URI.
        let mut instructions = named("SignedInfo").flat_map(Element::descendants);
        ensure!(
            targets == [Some(format!("#{id}").as_str())]
                && holders.count() == 1
                && !instructions.any(|element| element.has_qualified_attributes),
            "a signature must refer to the element that it stands in, and to nothing else"
        );

        let algorithms = |name| named(name).map(|e| e.attribute("Algorithm").unwrap_or_default());
        ensure!(
            algorithms("Transform").all(|algorithm| TRANSFORMS.contains(&algorithm))
                && named("Transform").count() <= 2,
            "a signature may only use the enveloped and exclusive canonicalization transforms"
        );
        let mut methods = algorithms("SignatureMethod").chain(algorithms("DigestMethod"));
        ensure!(
            self.allow_sha1 || !methods.any(|method| [RSA_SHA1, SHA1].contains(&method)),
            "the signature uses SHA-1; ask the MVPD for SHA-256, or set saml.allow_sha1 for it"
        );
        Ok(())
    }
}
