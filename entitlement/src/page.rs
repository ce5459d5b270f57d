//! The HTML template of the few pages that a viewer's browser is shown.

use axum::{
    http::{StatusCode, header},
    response::{Html, IntoResponse, Response},
};

use crate::{saml::Outbound, xml::escape};

const SUBMIT: &str = "document.forms[0].submit()";
/// Allows [`SUBMIT`], by its hash, and no other script.
const POLICY: &str = "default-src 'none'; style-src 'unsafe-inline'; frame-ancestors 'none'; \
                      script-src 'sha256-ePniVEkSivX/c7XWBGafqh8tSpiRrKiqYeqbG7N1TOE='";

/// `body` is HTML; `title` is text.
pub(crate) fn page(title: &str, body: &str) -> Response {
    let title = escape(title);
    let html = format!(
        "<!doctype html><html lang=\"en\"><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\"><title>{title}</title>\
         <style>:root{{color-scheme:light dark}}\
         body{{font:16px/1.5 system-ui,sans-serif;max-width:42rem;margin:3rem auto;padding:0 1rem}}\
         button{{font:inherit;padding:.4rem 1rem;min-width:7rem}}dt{{margin-top:1rem}}:target{{color:#c2410c}}\
         </style><main><h1>{title}</h1>{body}</main></html>"
    );
    ([(header::CONTENT_SECURITY_POLICY, POLICY)], Html(html)).into_response()
}

pub(crate) fn hidden_fields<'a>(fields: impl IntoIterator<Item = (&'a str, &'a str)>) -> String {
    let field = |(name, value)| {
        format!(
            "<input type=\"hidden\" name=\"{name}\" value=\"{}\">",
            escape(value)
        )
    };
    fields.into_iter().map(field).collect()
}

impl IntoResponse for Outbound {
    fn into_response(self) -> Response {
        match self {
            Self::Redirect(url) => (StatusCode::FOUND, [(header::LOCATION, url)]).into_response(),
            Self::Post { url, fields } => page(
                "One moment",
                &format!(
                    "<form method=\"post\" action=\"{}\">{}<button>Continue</button></form>\
                     <script>{SUBMIT}</script>",
                    escape(&url),
                    hidden_fields(fields.iter().map(|(name, value)| (*name, value.as_str())))
                ),
            ),
        }
    }
}
