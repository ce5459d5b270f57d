//! What a viewer asks to watch: a channel's name, or an MRSS document that describes an asset.
//!
//! The plain name `X` and a document that only has the channel title `X` are the same resource.

use super::xml::{self, Element};

pub const MAX_RESOURCE_BYTES: usize = 16 * 1024;
/// The limit on a channel name, a title, a guid or a rating.
const MAX_NAME_BYTES: usize = 1024;
const MEDIA_NAMESPACES: [&str; 2] = [
    "http://search.yahoo.com/mrss/",
    "http://video.search.yahoo.com/mrss/",
];

#[derive(Clone, Debug, Default, PartialEq, serde::Serialize)]
pub struct Resource {
    pub channel: String,
    pub title: Option<String>,
    pub guid: Option<String>,
    pub ratings: Vec<String>,
}

impl Resource {
    pub fn parse(text: &str) -> Result<Self, String> {
        if text.len() > MAX_RESOURCE_BYTES {
            return Err(format!("it is over {} KiB", MAX_RESOURCE_BYTES / 1024));
        }
        if !xml::can_hold(text) {
            return Err("it holds a control character".into());
        }
        let trimmed = text.trim_start();
        let resource = if ["<rss", "<?xml", "<!DOCTYPE"]
            .iter()
            .any(|tag| trimmed.starts_with(tag))
        {
            Self::from_mrss(&xml::parse(trimmed).map_err(|error| error.to_string())?)?
        } else {
            Self {
                channel: text.to_owned(),
                ..Self::default()
            }
        };
        if resource.channel.trim().is_empty() {
            return Err("it names no channel".into());
        }
        let names = [&resource.channel]
            .into_iter()
            .chain(&resource.title)
            .chain(&resource.guid);
        if names
            .chain(&resource.ratings)
            .any(|name| name.len() > MAX_NAME_BYTES)
        {
            return Err(format!("a name in it is over {MAX_NAME_BYTES} bytes"));
        }
        Ok(resource)
    }

    fn from_mrss(root: &Element) -> Result<Self, String> {
        let channel = (root.only("", "channel").filter(|_| root.is("", "rss")))
            .ok_or("an MRSS resource needs exactly one rss/channel")?;
        if channel.all("", "item").count() > 1 {
            return Err("an MRSS resource may have only one item".into());
        }
        let item = channel.only("", "item");
        let text_of = |parent: &Element, name| {
            let mut all = parent
                .all("", name)
                .map(|element| element.text().to_owned());
            match (all.next(), all.next()) {
                (text, None) => Ok(text.filter(|text| !text.is_empty())),
                _ => Err(format!("an MRSS {} may have only one {name}", parent.name)),
            }
        };
        let ratings = channel.descendants().filter(|element| {
            element.name == "rating" && MEDIA_NAMESPACES.contains(&element.namespace.as_str())
        });
        Ok(Self {
            channel: text_of(channel, "title")?.unwrap_or_default(),
            title: item.map_or(Ok(None), |item| text_of(item, "title"))?,
            guid: item.map_or(Ok(None), |item| text_of(item, "guid"))?,
            ratings: ratings.map(|rating| rating.text().to_owned()).collect(),
        })
    }

    /// The same resource as an MVPD that authorizes by channel sees it.
    pub fn whole_channel(&self) -> Self {
        Self {
            channel: self.channel.clone(),
            ..Self::default()
        }
    }

    /// Its most specific name: the guid, else the title, else the channel.
    pub fn name(&self) -> &str {
        self.guid
            .as_ref()
            .or(self.title.as_ref())
            .unwrap_or(&self.channel)
    }

    /// A cache key. Different resources have different keys.
    pub fn key(&self) -> String {
        serde_json::json!([self.channel, self.title, self.guid, self.ratings]).to_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plain_name_equals_a_document_with_that_channel_title() {
        let document = "<rss version='2.0'><channel><title> A &amp; E </title></channel></rss>";
        assert_eq!(Resource::parse(document), Resource::parse("A & E"));
    }

    #[test]
    fn an_asset_keeps_its_title_guid_and_ratings() {
        let asset = Resource::parse(
            "<rss xmlns:m='http://search.yahoo.com/mrss/'><channel><title>NEWS</title>
             <m:rating scheme='urn:mpaa'>pg</m:rating>
             <item><title><![CDATA[<Late> Show]]></title><guid>e7</guid></item></channel></rss>",
        );
        let expected = Resource {
            channel: "NEWS".into(),
            title: Some("<Late> Show".into()),
            guid: Some("e7".into()),
            ratings: vec!["pg".into()],
        };
        assert_eq!(asset, Ok(expected));
    }

    #[test]
    fn ambiguous_and_unsendable_resources_are_refused() {
        for (text, cause) in [
            (" ", "no channel"),
            ("a\u{0}b", "control character"),
            ("<rss><channel/></rss>", "no channel"),
            (
                "<rss><channel><title>a</title><item/><item/></channel></rss>",
                "one item",
            ),
            (
                "<rss><channel><title>a</title><title>b</title></channel></rss>",
                "one title",
            ),
            ("<!DOCTYPE rss><rss/>", "DTD"),
            (&"x".repeat(1025), "1024 bytes"),
        ] {
            let error = Resource::parse(text).unwrap_err();
            assert!(error.contains(cause), "{text}: {error}");
        }
    }
}
