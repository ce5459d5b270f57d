//! Logins at an identity provider that we did not write, and the responses that must be refused.

use std::{fs, thread};

use base64::prelude::{BASE64_STANDARD, Engine};
use esm_client::Options;
use serde_json::json;
use tempfile::TempDir;

use super::browser::{Browser, Form, Stop};
use super::rig::{App, RETURN, settle, wait};
use crate::support::{Ask, Process, Server, http, python};

const INTEGRATIONS: &str = r#"
requestors = [
  { id = "NEWS", media_company = "Acme", domains = ["news.example"], mvpds = ["North", "South", "Old", "Rotating"] },
  { id = "SPORT", media_company = "Acme", domains = ["news.example"], mvpds = ["North"] },
]
mvpds = [
  { id = "North", saml = { metadata = "FOLDER/north.xml", per_requestor = true, passive = true }, REST },
  { id = "South", saml = { metadata = "FOLDER/south.xml", user_id_attribute = "guid" }, REST },
  { id = "Old", saml = { metadata = "FOLDER/north.xml", allow_sha1 = true }, REST },
  { id = "Rotating", saml = { metadata = "FOLDER/rotating.xml" }, REST },
]
"#;

struct Outside {
    server: Server,
    provider: Process,
    _folder: TempDir,
}

impl Outside {
    fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let mut provider = Process::spawn(
            python()
                .arg("tests/entitlement/identity_provider.py")
                .arg(folder.path()),
        );
        let url = provider.first_line();

        // North's metadata, with South's certificate before its own.
        let [north, south] = ["north.xml", "south.xml"]
            .map(|name| fs::read_to_string(folder.path().join(name)).unwrap());
        let own = element(&north, "KeyDescriptor");
        let both = north.replacen(own, &[element(&south, "KeyDescriptor"), own].concat(), 1);
        fs::write(folder.path().join("rotating.xml"), both).unwrap();

        let config = INTEGRATIONS.replace("REST", r#"authorize_by = "login", authz_ttl = "1h""#);
        let server = Server::with()
            .config(&config.replace("FOLDER", folder.path().to_str().unwrap()))
            .start();
        http()
            .post(format!("{url}/trust"))
            .body(server.get("/sp/saml/metadata").text)
            .reply()
            .expect(200);
        Self {
            server,
            provider,
            _folder: folder,
        }
    }

    fn app(&self, requestor: &str, device: &str) -> App {
        App::new(
            Options::new(&self.server.url, "app", "secret", RETURN).device_id(device),
            requestor,
        )
    }

    /// Lines of `event`, `sso_type` and how many.
    fn counts(&self, requestor: &str) -> Vec<String> {
        settle(&self.server);
        let rows = self
            .server
            .report(&format!("/event/sso-type?where.requestor-id={requestor}"));
        rows.iter()
            .map(|row| {
                ["event", "sso-type", "count"]
                    .map(|name| row[name].as_str().unwrap())
                    .join(" ")
            })
            .collect()
    }
}

/// The first element with this local name, as it is written.
fn element<'a>(xml: &'a str, name: &str) -> &'a str {
    let document = roxmltree::Document::parse(xml).unwrap();
    &xml[document
        .descendants()
        .find(|node| node.tag_name().name() == name)
        .unwrap()
        .range()]
}

fn text_of(form: &Form) -> String {
    String::from_utf8(
        BASE64_STANDARD
            .decode(&form.fields["SAMLResponse"])
            .unwrap(),
    )
    .unwrap()
}

fn with_text(form: &Form, text: &str) -> Form {
    let mut form = form.clone();
    form.fields
        .insert("SAMLResponse".into(), BASE64_STANDARD.encode(text));
    form
}

#[track_caller]
fn assert_refused(form: &Form, cause: &str) {
    match Browser::default().submit(form) {
        Stop::Error(page) => assert!(
            page.status == 400 && page.text.contains(cause),
            "{cause}: {}",
            page.text
        ),
        other => panic!("{cause}: accepted, {other:?}"),
    }
}

#[test]
fn login_passive_login_no_passive_and_logout_work_with_pysaml2() {
    let outside = Outside::start();
    let mut browser = Browser::default();
    let news = outside.app("NEWS", "tv");
    let ada = news.log_in("North", "ada", &mut browser).attributes["userID"]
        .value
        .clone();
    assert_eq!(news.metadata("maxRating"), json!({"VCHIP": "tv-14"}));
    assert_eq!(news.metadata("channelID"), json!(["A", "B"]));
    news.play("NEWS").unwrap();

    let sport = outside.app("SPORT", "tv");
    assert!(sport.profile().is_none());
    sport.log_in("North", "never typed", &mut browser);
    assert_eq!(
        (browser.login_pages, sport.metadata("userID")),
        (1, ada.clone())
    );
    assert_eq!(
        outside.counts("SPORT"),
        ["authng passive 1", "authnp passive 1", "authnr passive 1"]
    );

    // The logout ends the MVPD's session, so the next passive login is answered NoPassive.
    assert_eq!(
        browser.complete(&wait(sport.0.logout()).unwrap().unwrap(), ""),
        RETURN
    );
    sport.log_in("North", "bob", &mut browser);
    assert_eq!(browser.login_pages, 2);
    assert_ne!(sport.metadata("userID"), ada);
    let expected = [
        "authng None 1",
        "authng passive 1",
        "authnp None 1",
        "authnp passive 1",
        "authnr None 1",
        "authnr passive 2",
    ];
    assert_eq!(outside.counts("SPORT"), expected);

    // South takes requests by POST, and names its subscribers in an attribute.
    let [carl, dora] = ["carl", "dora"].map(|name| outside.app("NEWS", name));
    carl.log_in("South", "carl", &mut browser);
    dora.log_in("South", "dora", &mut browser);
    assert_eq!(carl.metadata("userID"), dora.metadata("userID"));
    assert_eq!(
        browser.complete(&wait(dora.0.logout()).unwrap().unwrap(), ""),
        RETURN
    );

    let seen = outside.provider.stdout();
    for line in [
        "login north passive=false NEWS",
        "login north passive=true SPORT",
        "logout north ada sessions=1",
        "logout south dora sessions=1",
    ] {
        assert!(seen.contains(line), "{line} is not in {seen}");
    }

    let ways = [
        ("North", "ada+envelope"),
        ("North", "ada+both"),
        ("Old", "ada+sha1"),
        ("Rotating", "ada"),
        ("Rotating", "ada+other-key"),
    ];
    for (number, (mvpd, account)) in ways.into_iter().enumerate() {
        outside.app("NEWS", &format!("device-{number}")).log_in(
            mvpd,
            account,
            &mut Browser::default(),
        );
    }
}

#[test]
fn a_signed_response_that_is_wrong_in_one_way_is_refused() {
    let outside = Outside::start();
    let cases = [
        (
            "unsigned",
            "neither the response nor its assertion is signed",
        ),
        ("other-key", "does not verify with any certificate"),
        ("sha1", "uses SHA-1"),
        ("expired", "has expired"),
        ("stale-bearer", "has expired"),
        ("early", "not valid yet"),
        ("audience", "audience is not"),
        ("no-audience", "audience is not"),
        ("recipient", "Recipient is not"),
        ("issuer", "Issuer is not"),
    ];
    for (twist, cause) in cases {
        let app = outside.app("NEWS", twist);
        assert_refused(
            &Browser::default().answer(&app.begin("North").url, &format!("ada+{twist}")),
            cause,
        );
        assert!(app.profile().is_none(), "{twist}");
    }
    assert_eq!(outside.counts("NEWS"), ["authnf None 10", "authnr None 10"]);
}

#[test]
fn a_response_that_was_altered_wrapped_or_given_a_dtd_is_refused() {
    /// An unsigned copy of the assertion, for another user.
    fn forgery(xml: &str) -> String {
        let copy = element(xml, "Assertion").replace(element(xml, "Signature"), "");
        copy.replace(">ada<", ">eve<")
            .replacen(" ID=\"", " ID=\"forged", 1)
    }
    fn around(xml: &str, name: &str, rewrite: impl Fn(&str) -> String) -> String {
        let found = element(xml, name);
        xml.replacen(found, &rewrite(found), 1)
    }
    fn append(outer: &str, inner: &str) -> String {
        let (open, close) = outer.split_at(outer.rfind("</").unwrap());
        format!("{open}{inner}{close}")
    }
    type Edit = fn(&str) -> String;
    let one = "exactly one assertion";
    let only_parent = "must refer to the element that it stands in";
    let cases: [(&str, Edit, &str); 13] = [
        (
            "ada",
            |xml| xml.replace(">ada<", ">eve<"),
            "does not verify",
        ),
        (
            "ada+envelope",
            |xml| xml.replace(">ada<", ">eve<"),
            "does not verify",
        ),
        (
            "ada",
            |xml| around(xml, "Signature", |_| String::new()),
            "nor its assertion is signed",
        ),
        (
            "ada",
            |xml| around(xml, "Assertion", |real| forgery(xml) + real),
            one,
        ),
        (
            "ada",
            |xml| around(xml, "Assertion", |real| append(&forgery(xml), real)),
            one,
        ),
        (
            "ada",
            |xml| {
                around(xml, "Assertion", |real| {
                    format!("<Extensions>{real}</Extensions>{}", forgery(xml))
                })
            },
            one,
        ),
        (
            "ada+envelope",
            |xml| around(xml, "Signature", |real| append(real, &forgery(xml))),
            one,
        ),
        (
            "ada",
            |xml| {
                around(xml, "Assertion", |_| {
                    append(&forgery(xml), element(xml, "Signature"))
                })
            },
            only_parent,
        ),
        (
            "ada",
            |xml| xml.replace("URI=\"#", "URI=\"esm.toml#"),
            only_parent,
        ),
        (
            "ada",
            |xml| xml.replace("URI=\"#", "xmlns:x=\"urn:x\" x:URI=\"esm.toml\" URI=\"#"),
            only_parent,
        ),
        (
            "ada",
            |xml| {
                xml.replace(
                    "2000/09/xmldsig#enveloped-signature",
                    "TR/1999/REC-xslt-19991116",
                )
            },
            "transforms",
        ),
        (
            "ada",
            |xml| {
                around(xml, "Response", |all| {
                    format!("<!DOCTYPE r [<!ENTITY e 'eve'>]>{all}")
                })
            },
            "has a DTD",
        ),
        (
            "ada",
            |xml| xml.to_owned() + &" ".repeat(256 * 1024),
            "over 256 KiB",
        ),
    ];
    let outside = Outside::start();
    for (number, (account, edit, cause)) in cases.into_iter().enumerate() {
        let app = outside.app("NEWS", &format!("device-{number}"));
        let form = Browser::default().answer(&app.begin("North").url, account);
        assert_refused(&with_text(&form, &edit(&text_of(&form))), cause);
        assert!(app.profile().is_none(), "case {number}");
    }

    // A comment leaves the signature valid, and must not turn one subscriber into another.
    let ada = outside.app("NEWS", "ada");
    ada.log_in("North", "ada", &mut Browser::default());
    let adam = outside.app("NEWS", "adam");
    let form = Browser::default().answer(&adam.begin("North").url, "adam");
    Browser::default().submit(&with_text(
        &form,
        &text_of(&form).replace(">adam<", ">ada<!---->m<"),
    ));
    assert_ne!(adam.metadata("userID"), ada.metadata("userID"));
}

#[test]
fn a_response_is_good_once_and_only_for_its_own_request() {
    let outside = Outside::start();
    let tv = outside.app("NEWS", "tv");
    let stolen = Browser::default().answer(&tv.begin("North").url, "ada");
    let accepted = thread::scope(|scope| {
        let posts = [(); 8].map(|()| {
            scope.spawn(|| matches!(Browser::default().submit(&stolen), Stop::Returned(_)))
        });
        posts
            .into_iter()
            .filter_map(|post| post.join().unwrap().then_some(()))
            .count()
    });
    assert_eq!(accepted, 1);
    assert_refused(&stolen, "No such login");

    // Replayed into another device's login, as it is and with its unsigned envelope readdressed.
    let thief = outside.app("NEWS", "thief");
    let own = || Browser::default().answer(&thief.begin("North").url, "eve");
    assert_refused(
        &with_text(&own(), &text_of(&stolen)),
        "it answers another request",
    );
    let form = own();
    let readdressed =
        text_of(&stolen).replacen(&stolen.fields["RelayState"], &form.fields["RelayState"], 1);
    assert_refused(
        &with_text(&form, &readdressed),
        "the assertion answers another request",
    );
    assert!(thief.profile().is_none() && tv.profile().is_some());
    assert_eq!(
        outside.counts("NEWS"),
        [
            "authnf None 2",
            "authng None 1",
            "authnp None 1",
            "authnr None 3"
        ]
    );
}
