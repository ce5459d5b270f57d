//! Escapes text for XML or HTML. Parsing is shared with the media-token verifier, in `esm-client`.

pub(crate) use esm_client::internal::xml::{Element, MAX_XML_BYTES, XmlError, parse};

/// Makes `text` read back unchanged from an element or a quoted attribute.
pub(crate) fn escape(text: &str) -> String {
    // A parser would normalise literal white space.
    quick_xml::escape::escape(text)
        .replace('\r', "&#13;")
        .replace('\n', "&#10;")
        .replace('\t', "&#9;")
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::StdRng};

    use super::*;

    #[test]
    fn escaped_text_reads_back_unchanged() {
        let pieces = [
            "<", ">", "&", "\"", "'", "]]>", "\r", "\n", "\t", " ", "é", "&amp;", "<!--", "a",
        ];
        let mut random = StdRng::seed_from_u64(1);
        for _ in 0..300 {
            let text: String = (0..8)
                .map(|_| pieces[random.random_range(..pieces.len())])
                .collect();
            let element = parse(&format!("<a b=\"{0}\">{0}</a>", escape(&text))).unwrap();
            assert_eq!(element.raw_text, text);
            assert_eq!(element.attribute("b"), Some(text.as_str()));
        }
    }

    /// With two parsers, a signature could be checked on one document and the viewer read from
    /// another. This compiles only while both crates use the same version of `uppsala`.
    #[test]
    fn signatures_are_checked_by_the_parser_that_reads_the_assertion() {
        let _: gamlastan::xml::uppsala::Parser = esm_client::internal::xml::parser();
    }
}
