//! Parses untrusted XML.
//!
//! Every document is bounded in size and depth, and a DTD is an error. `uppsala` is also the parser
//! with which the server's `gamlastan` checks SAML signatures, so the two cannot read the same bytes
//! as different documents. The server has a test that fails to compile if their versions diverge.

use uppsala::{Document, NodeId, NodeKind, Parser};

pub const MAX_XML_BYTES: usize = 256 * 1024;
const MAX_XML_DEPTH: u32 = 32;

/// Why a document was refused. It quotes nothing from the document, so it is safe to log.
#[derive(Debug, thiserror::Error, PartialEq)]
pub enum XmlError {
    #[error("the XML is over {} KiB", MAX_XML_BYTES / 1024)]
    TooLarge,
    #[error("the XML has a DTD, which is not allowed")]
    Dtd,
    #[error("the XML is not well formed, or is nested more than {MAX_XML_DEPTH} deep")]
    Malformed,
}

#[derive(Debug, Default)]
pub struct Element {
    pub namespace: String,
    pub name: String,
    /// Only those without a namespace.
    attributes: Vec<(String, String)>,
    pub has_qualified_attributes: bool,
    /// All the text directly inside. A comment does not cut it short: signatures ignore comments,
    /// so `victim<!---->.evil` must not read as `victim`.
    pub raw_text: String,
    pub children: Vec<Element>,
}

/// The parser behind [`parse`].
pub fn parser() -> Parser {
    Parser::new()
        .with_max_depth(MAX_XML_DEPTH)
        .with_forbid_dtd(true)
        .with_forbid_entities(true)
}

/// Returns the root element.
pub fn parse(text: &str) -> Result<Element, XmlError> {
    if text.len() > MAX_XML_BYTES {
        return Err(XmlError::TooLarge);
    }
    let document = parser().parse(text).map_err(|_| {
        if text.contains("<!DOCTYPE") {
            XmlError::Dtd
        } else {
            XmlError::Malformed
        }
    })?;
    let root = document.document_element().ok_or(XmlError::Malformed)?;
    Ok(Element::copy(&document, root))
}

impl Element {
    fn copy(document: &Document<'_>, node: NodeId) -> Self {
        let mut copy = Self::default();
        if let Some(element) = document.element(node) {
            copy.namespace = element
                .name
                .namespace_uri
                .as_deref()
                .unwrap_or_default()
                .to_owned();
            copy.name = element.name.local_name.to_string();
            for attribute in &element.attributes {
                if attribute.name.namespace_uri.is_some() {
                    copy.has_qualified_attributes = true;
                } else {
                    let name = attribute.name.local_name.to_string();
                    copy.attributes.push((name, attribute.value.to_string()));
                }
            }
        }
        for child in document.children_iter(node) {
            match document.node_kind(child) {
                Some(NodeKind::Element(_)) => copy.children.push(Self::copy(document, child)),
                Some(NodeKind::Text(text) | NodeKind::CData(text)) => copy.raw_text.push_str(text),
                _ => {}
            }
        }
        copy
    }

    pub fn is(&self, namespace: &str, name: &str) -> bool {
        self.namespace == namespace && self.name == name
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes
            .iter()
            .find(|(key, _)| key == name)
            .map(|(_, value)| value.as_str())
    }

    /// The text inside, without the padding that MVPDs put around values.
    pub fn text(&self) -> &str {
        self.raw_text.trim_matches([' ', '\t', '\r', '\n'])
    }

    pub fn all<'a>(
        &'a self,
        namespace: &'a str,
        name: &'a str,
    ) -> impl Iterator<Item = &'a Element> {
        self.children
            .iter()
            .filter(move |child| child.is(namespace, name))
    }

    /// The child of this name, unless there is none or more than one.
    pub fn only(&self, namespace: &str, name: &str) -> Option<&Element> {
        let mut matches = self
            .children
            .iter()
            .filter(|child| child.is(namespace, name));
        matches.next().filter(|_| matches.next().is_none())
    }

    /// This element and all inside it, in document order.
    pub fn descendants(&self) -> impl Iterator<Item = &Element> {
        let mut stack = vec![self];
        std::iter::from_fn(move || {
            let next = stack.pop()?;
            stack.extend(next.children.iter().rev());
            Some(next)
        })
    }
}

/// Whether every character of `text` is legal in XML 1.0.
pub fn can_hold(text: &str) -> bool {
    text.chars()
        .all(|c| matches!(c, '\t' | '\n' | '\r' | ' '..='\u{fffd}' | '\u{10000}'..))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_comment_does_not_cut_text_short() {
        assert_eq!(
            parse("<a>victim<!---->.evil</a>").unwrap().text(),
            "victim.evil"
        );
    }

    #[test]
    fn dtds_and_oversized_documents_are_refused() {
        let refusal = |text: &str| parse(text).unwrap_err();
        assert_eq!(
            refusal("<!DOCTYPE a [<!ENTITY b 'c'>]><a>&b;</a>"),
            XmlError::Dtd
        );
        assert_eq!(
            refusal(&format!("<a>{}</a>", " ".repeat(MAX_XML_BYTES))),
            XmlError::TooLarge
        );
        assert_eq!(
            refusal(&("<a>".repeat(30_000) + &"</a>".repeat(30_000))),
            XmlError::Malformed
        );
    }
}
