//! Just enough of a browser to log in: redirects, forms and one cookie for each site.

use std::collections::HashMap;

use reqwest::blocking::RequestBuilder;

use crate::support::{Ask, Reply, http};

#[derive(Default)]
pub struct Browser {
    cookies: HashMap<String, String>,
    /// How often the viewer was shown a login page.
    pub login_pages: usize,
}

#[derive(Clone, Debug)]
pub struct Form {
    pub action: String,
    pub fields: HashMap<String, String>,
}

#[derive(Debug)]
pub enum Stop {
    /// A redirect that leaves loopback. It is never followed.
    Returned(String),
    LoginPage(Form),
    /// The MVPD's answer, not yet posted to the service.
    Answer(Form),
    Error(Reply),
}

impl Browser {
    /// Carries a login or logout through, as `account` if asked. Returns where it ends.
    #[track_caller]
    pub fn complete(&mut self, url: &str, account: &str) -> String {
        let mut stop = self.open(url);
        for _ in 0..6 {
            stop = match stop {
                Stop::Returned(address) => return address,
                Stop::LoginPage(form) => self.sign_in(form, account),
                Stop::Answer(form) => self.submit(&form),
                Stop::Error(reply) => panic!("{}: {}", reply.status, reply.text),
            };
        }
        panic!("it never ends");
    }

    /// Logs in at the MVPD, and holds its answer back.
    #[track_caller]
    pub fn answer(&mut self, url: &str, account: &str) -> Form {
        let Stop::LoginPage(form) = self.open(url) else {
            panic!("no login page")
        };
        match self.sign_in(form, account) {
            Stop::Answer(form) => form,
            other => panic!("no answer: {other:?}"),
        }
    }

    pub fn open(&mut self, url: &str) -> Stop {
        self.go(url, |url| http().get(url))
    }

    pub fn submit(&mut self, form: &Form) -> Stop {
        self.go(&form.action, |url| http().post(url).form(&form.fields))
    }

    fn sign_in(&mut self, mut form: Form, account: &str) -> Stop {
        form.fields.insert("account".into(), account.into());
        self.submit(&form)
    }

    fn go(&mut self, url: &str, request: impl FnOnce(&str) -> RequestBuilder) -> Stop {
        if !url.starts_with("http://127.0.0.1:") {
            return Stop::Returned(url.into());
        }
        let site = url.split('/').nth(2).unwrap().to_owned();
        let reply = request(url)
            .header("sec-fetch-site", "cross-site")
            .header("origin", "https://elsewhere.example")
            .header(
                "cookie",
                self.cookies.get(&site).cloned().unwrap_or_default(),
            )
            .reply();
        if let Some(cookie) = reply.header("set-cookie") {
            self.cookies
                .insert(site, cookie.split(';').next().unwrap().into());
        }
        match reply.status {
            302 | 303 => self.open(reply.header("location").unwrap()),
            200 => {
                let form = read_form(&reply.text);
                if reply.text.contains("name=\"account\"") {
                    self.login_pages += 1;
                    Stop::LoginPage(form)
                } else if form.fields.contains_key("SAMLResponse") {
                    Stop::Answer(form)
                } else {
                    self.submit(&form)
                }
            }
            _ => Stop::Error(reply),
        }
    }
}

fn read_form(html: &str) -> Form {
    let attribute = |tag: &str, name: &str| {
        let value = tag.split_once(&format!(" {name}=\""))?.1.split_once('"')?.0;
        Some(value.replace("&amp;", "&"))
    };
    let hidden = html
        .split('<')
        .filter(|tag| tag.starts_with("input type=\"hidden\""));
    Form {
        action: attribute(html, "action").unwrap_or_else(|| panic!("no form in {html}")),
        fields: hidden
            .filter_map(|tag| attribute(tag, "name").zip(attribute(tag, "value")))
            .collect(),
    }
}
