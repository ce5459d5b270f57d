//! The back channel: what an MVPD is asked, and what becomes of its answers.

use std::thread;

use esm_client::Error;
use serde_json::json;

use super::flows::{DENIAL, LOGIN, PERMIT};
use super::rig::{Rig, code, column, wait};
use crate::support::{Ask, Run, eventually, python};

/// The attributes of the last request, as Python's XML parser reads them.
fn last_request(rig: &Rig) -> serde_json::Value {
    let read = "import json, sys, xml.etree.ElementTree as xml
root = xml.parse(sys.stdin).getroot()
assert root.tag == '{urn:oasis:names:tc:xacml:2.0:context:schema:os}Request'
print(json.dumps([[part.tag.split('}')[1], a.get('AttributeId').split(':')[-1], a[0].text] for part in root for a in part]))";
    let request = rig.script.requests.borrow().last().unwrap().clone();
    python().args(["-c", read]).input(request).succeeds().json()
}

fn asset(channel: &str, guid: &str, rating: &str) -> String {
    format!(
        "<rss xmlns:media='http://search.yahoo.com/mrss/'><channel><title>{channel}</title><item><guid>{guid}</guid>
         <title><![CDATA[<Late> & Loud]]></title><media:rating>{rating}</media:rating></item></channel></rss>"
    )
}

#[test]
fn a_resource_with_markup_stays_text_in_the_request() {
    let rig = Rig::with("[entitlement]\ntrusted_proxies = ['127.0.0.1']", |serve| {
        serve
    });
    rig.script.permit();
    let app = rig.viewer("tv", "Scripted", "basic");
    let name = "A&E</AttributeValue></Attribute><Attribute AttributeId=\"x\"><AttributeValue>]]>";
    rig.authorize("NEWS/Scripted", "tv", name)
        .header("x-forwarded-for", "198.51.100.7")
        .reply()
        .expect(200);
    let expected = json!([
        ["Subject", "subject-token", "YmFzaWM="],
        ["Resource", "resource-id", name],
        ["Action", "action-id", "VIEW"],
        ["Environment", "ip-address", "198.51.100.7"],
    ]);
    assert_eq!(last_request(&rig), expected);

    app.play(&asset("A&amp;E", "e7", "tv-14")).unwrap();
    let expected = json!([
        ["Resource", "resource-id", "e7"],
        ["Resource", "tv-network", "A&E"],
        ["Resource", "namespace", "A&E"],
        ["Resource", "title", "<Late> & Loud"],
        ["Resource", "vchip", "tv-14"],
    ]);
    assert_eq!(
        json!(last_request(&rig).as_array().unwrap()[1..6]),
        expected
    );
}

#[test]
fn a_permit_covers_a_channel_or_one_asset_as_the_mvpd_has_it() {
    let rig = Rig::start();
    rig.script.permit();
    let by_asset = rig.viewer("a", "Scripted", "basic");
    let asked = [
        ("e1", "tv-g"),
        ("e1", "tv-g"),
        ("e2", "tv-g"),
        ("e2", "tv-ma"),
    ]
    .map(|(guid, rating)| {
        by_asset.play(&asset("NEWS", guid, rating)).unwrap();
        rig.script.asked()
    });
    assert_eq!(asked, [1, 1, 2, 3]);

    let (by_channel, by_login) = (
        rig.viewer("b", "Northlink", "basic"),
        rig.viewer("c", "Open", "basic"),
    );
    rig.new_events();
    for resource in [
        asset("NEWS", "e1", "tv-g"),
        asset("NEWS", "e2", "tv-g"),
        "NEWS".into(),
    ] {
        by_channel.play(&resource).unwrap();
    }
    rig.fired(&[&PERMIT[..], &["play_request"; 2]].concat());
    by_login.play("Premium").unwrap();
    rig.fired(&PERMIT);
}

#[test]
fn obligations_reach_the_app_and_the_record() {
    let rig = Rig::start();
    let app = rig.viewer("tv", "Scripted", "basic");
    let obliged = |decision: &str, obligation: &str| {
        rig.script.decide(&format!(
            "<Decision>{decision}</Decision><Status><StatusMessage>Ask a &lt;parent&gt;</StatusMessage></Status>
             <Obligations xmlns='urn:oasis:names:tc:xacml:2.0:policy:schema:os'>
             <Obligation ObligationId='{obligation}' FulfillOn='{decision}'/></Obligations>"
        ));
        app.play("NEWS")
    };
    let Err(Error::Refused(error)) = obliged("Deny", "urn:tve:xacml:2.0:obligations:restrict-pc")
    else {
        panic!()
    };
    assert_eq!(error.code, "authorization_denied_by_parental_controls");
    assert_eq!(error.details.as_deref(), Some("Ask a <parent>"));
    rig.new_events();
    obliged("Permit", "urn:cablelabs:olca:1.0:obligations:log").unwrap();
    assert!(column(&rig.fired(&PERMIT), "extra").contains(&r#"{"obligation":"log"}"#));
}

#[test]
fn nonsense_from_an_mvpd_never_yields_a_permit() {
    let rig = Rig::start();
    let app = rig.viewer("tv", "Scripted", "basic");
    let permit = "<Response xmlns='urn:oasis:names:tc:xacml:2.0:context:schema:os'><Result><Decision>Permit</Decision></Result></Response>";
    let answers = [
        (500, permit.to_owned()),
        (302, permit.to_owned()),
        (200, String::new()),
        (200, "Permit".into()),
        (200, "<html><Decision>Permit</Decision></html>".into()),
        (200, permit[..permit.len() - 3].into()),
        (
            200,
            format!(
                "<!DOCTYPE Response [<!ENTITY p 'Permit'>]>{}",
                permit.replace("Permit", "&p;")
            ),
        ),
        (200, format!("{permit}{}", " ".repeat(300_000))),
        (
            200,
            permit.replace(
                "</Result>",
                "<Obligations><Obligation ObligationId='urn:new'/></Obligations></Result>",
            ),
        ),
    ];
    for (status, body) in &answers {
        rig.script.answer(*status, body);
        assert_eq!(
            code(app.play("NEWS")),
            "network_received_error",
            "{status} {body:.200}"
        );
    }
    assert_eq!(
        code(rig.viewer("tv", "Down", "basic").play("NEWS")),
        "network_received_error"
    );
    rig.script.answer(200, permit);
    assert_eq!(code(app.play("NEWS")), "ok");

    let log = rig.server.log();
    let lines = [
        "an MVPD fails",
        "it answered 500",
        "an MVPD authorizes again",
    ];
    assert_eq!(
        lines.map(|line| log.matches(line).count()),
        [2, 1, 1],
        "{log}"
    );
}

#[test]
fn a_stalled_mvpd_holds_up_only_its_own_viewers_and_a_logout_meanwhile_wins() {
    let rig = Rig::start();
    let (stalled, other) = (
        rig.viewer("a", "Scripted", "basic"),
        rig.viewer("b", "Northlink", "basic"),
    );
    rig.new_events();
    thread::scope(|scope| {
        let waiting: Vec<_> = (0..20)
            .map(|_| scope.spawn(|| code(stalled.play("NEWS"))))
            .collect();
        eventually("all to reach the MVPD", || rig.script.asked() == 20);
        other.play("NEWS").unwrap();
        wait(rig.app("NEWS", "a").0.logout()).unwrap();
        assert!(waiting.iter().all(|call| !call.is_finished()));
        rig.script.permit();
        for call in waiting {
            assert_eq!(call.join().unwrap(), "authenticated_profile_invalidated");
        }
    });
    rig.fired(&[PERMIT.to_vec(), DENIAL.repeat(20)].concat());
}

#[test]
fn a_denial_is_counted_though_the_app_has_hung_up() {
    let rig = Rig::start();
    let app = rig.viewer("tv", "Scripted", "basic");
    wait(async {
        let mut requests = rig.script.requests.subscribe();
        let asked = requests.wait_for(|requests| !requests.is_empty());
        tokio::select! {
            outcome = app.0.get_authorization("NEWS") => panic!("answered: {outcome:?}"),
            _ = asked => {}
        }
    });
    rig.fired(&LOGIN);
    rig.script.answer(503, "");
    eventually("the denial", || {
        !rig.server.report("/event?where.event=authzf").is_empty()
    });
    rig.fired(&DENIAL);
}
