//! The four formats of a report, read back by parsers that the server does not use.

use std::io::Read;

use reqwest::Method;
use roxmltree::{Document, Node, ParsingOptions};
use serde_json::{Map, Value, json};

use super::{ask_sql, assert_refused, encode, event, lines, serve};
use crate::support::{Ask, Server};

fn row<'a>(cells: impl Iterator<Item = (&'a str, &'a str)>) -> Value {
    Map::from_iter(cells.map(|(name, cell)| (name.to_owned(), cell.into()))).into()
}

fn elements<'a>(parent: Node<'a, 'a>, name: &'a str) -> impl Iterator<Item = Node<'a, 'a>> {
    parent
        .descendants()
        .filter(move |node| node.has_tag_name(name))
}

fn from_csv(text: &str) -> Vec<Value> {
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    let names = reader.headers().unwrap().clone();
    reader
        .records()
        .map(|record| row(names.iter().zip(&record.unwrap())))
        .collect()
}

fn from_xml(text: &str) -> Vec<Value> {
    let document = Document::parse(text).unwrap();
    let cells = |record: Node| row(record.attributes().map(|cell| (cell.name(), cell.value())));
    elements(document.root(), "record").map(cells).collect()
}

fn from_html(text: &str) -> Vec<Value> {
    let options = ParsingOptions {
        allow_dtd: true,
        ..ParsingOptions::default()
    };
    let document = Document::parse_with_options(text, options).unwrap();
    let texts = |parent, name| elements(parent, name).map(|cell| cell.text().unwrap_or_default());
    let rows = elements(document.root(), "tr").skip(1);
    rows.map(|cells| row(texts(document.root(), "th").zip(texts(cells, "td"))))
        .collect()
}

/// Cell by cell, and in the same order.
pub(super) fn assert_all_agree(server: &Server, url: &str) {
    let get = |format: &str| server.get(&format!("{url}&format={format}")).expect(200);
    let expected = get("json").json()["report"].to_string();
    for (format, read) in [
        ("csv", from_csv as fn(&str) -> _),
        ("xml", from_xml),
        ("html", from_html),
    ] {
        assert_eq!(
            Value::from(read(&get(format).text)).to_string(),
            expected,
            "{url} as {format}"
        );
    }
}

#[test]
fn awkward_names_stay_text_in_every_format_header_and_filter() {
    let formulas = ["=1+1", "+1", "-2+3", "@SUM(A1)", " =cmd"];
    let plain = [
        "<b>",
        "AT&T",
        "O'Hare, Cable",
        "Télé Nord",
        "say \"hi\"",
        "a\\b",
        "100%",
        "a+b=c",
        "x;=1",
        "-5",
        "a!=b",
        "two\r\nlines",
        "]]>&amp;",
    ];
    let names = [&formulas[..], &plain].concat();
    let events: Vec<_> = names
        .iter()
        .map(|name| event("2026-03-14T12:00:00Z", json!({"mvpd": name})))
        .collect();
    let server = serve("", &events);

    for name in names.iter().copied() {
        // With one more name, so that there is a next page and a header that repeats the filter.
        let other = if name == "AT&T" { "<b>" } else { "AT&T" };
        let sort = if name < other { "mvpd" } else { "-mvpd" };
        let url = format!(
            "/esm/v3?metrics=count&limit=1&sort={sort}&mvpd={}&mvpd={}",
            encode(name),
            encode(other)
        );
        let get = |format: &str| server.get(&format!("{url}&format={format}")).expect(200);
        let expected = [json!({"mvpd": name, "count": "1"})];
        assert_eq!(get("json").json()["report"], json!(expected));
        assert_eq!(from_xml(&get("xml").text), expected);
        assert_eq!(from_html(&get("html").text), expected);

        let shown = if formulas.contains(&name) {
            format!("'{name}")
        } else {
            name.to_owned()
        };
        let csv = get("csv");
        assert_eq!(from_csv(&csv.text), [json!({"mvpd": shown, "count": "1"})]);
        let next = csv
            .header("link")
            .unwrap()
            .strip_prefix('<')
            .unwrap()
            .strip_suffix(">; rel=\"next\"")
            .unwrap();
        assert_eq!(
            from_csv(&server.get(next).expect(200).text)[0]["mvpd"],
            other
        );

        let others = server.report(&format!("?metrics=count&where.mvpd!={}", encode(name)));
        assert_eq!(lines(&others), [(names.len() - 1).to_string()]);

        let sql = format!(
            "SELECT mvpd AS \"=x\", -1 AS n FROM events WHERE mvpd = '{}'",
            name.replace('\'', "''")
        );
        let body = json!({"sql": sql}).to_string();
        let csv = server
            .post("/v1/sql?format=csv", "application/json", body)
            .expect(200);
        assert_eq!(from_csv(&csv.text), [json!({"'=x": shown, "n": "-1"})]);
    }
    assert_eq!(
        ask_sql(&server, "SELECT DISTINCT mvpd FROM events")
            .json()
            .as_array()
            .unwrap()
            .len(),
        names.len()
    );
    let echoed = server.get("/esm/v3/%3Cscript%3E");
    assert_refused(&echoed, 404, "<script>");
}

#[test]
fn a_character_that_xml_cannot_hold_leaves_the_document_readable() {
    let server = serve(
        "",
        &[event("2026-03-14T12:00:00Z", json!({"mvpd": "a\u{1}b"}))],
    );
    assert_eq!(server.report("/mvpd")[0]["mvpd"], "a\u{1}b");
    assert_eq!(
        from_xml(&server.get("/esm/v3/mvpd.xml").text)[0]["mvpd"],
        "a\u{fffd}b"
    );
}

#[test]
fn the_extension_comes_before_the_parameter_and_that_before_accept() {
    let server = serve("", &[event("2026-03-14T12:00:00Z", json!({}))]);
    let get = |path: &str, accept: &str| {
        server
            .request(Method::GET, path)
            .header("accept", accept)
            .reply()
    };
    for (path, accept, expected) in [
        ("/esm/v3/mvpd.csv?format=xml", "text/html", "text/csv"),
        ("/esm/v3.xml", "*/*", "application/xml"),
        ("/esm/v3/mvpd/?format=xml", "text/html", "application/xml"),
        (
            "/esm/v3/mvpd",
            "text/html,application/xml;q=0.9,*/*;q=0.8",
            "text/html",
        ),
        (
            "/esm/v3/mvpd",
            "application/json, text/plain, */*",
            "application/json",
        ),
        ("/esm/v3/mvpd", "application/hal+json", "application/json"),
        ("/esm/v3/mvpd", "*/*, text/csv", "text/csv"),
        (
            "/esm/v3/mvpd",
            "application/json;q=0, application/*",
            "application/xml",
        ),
        ("/esm/v3/", "", "application/json"),
    ] {
        let reply = get(path, accept).expect(200);
        assert!(
            reply.header("content-type").unwrap().starts_with(expected),
            "{path} {accept}"
        );
        httpdate::parse_http_date(reply.header("last-modified").unwrap()).unwrap();
    }
    assert_refused(&get("/esm/v3/mvpd", "image/png"), 406, "text/csv");
    assert_refused(&get("/esm/v3/mvpd.pdf", "*/*"), 406, "json, xml, csv, html");

    let csv = server.get("/esm/v3/day.csv?start=2026-03&end=2026-03&limit=50&metrics=media-tokens");
    assert_eq!(csv.text, "year,month,day,media-tokens\n2026,3,14,1\n");
    assert_eq!(
        csv.header("content-disposition"),
        Some("attachment; filename=\"report__2026-03-01_2026-03-31_50.csv\"")
    );

    let xml = server.get("/esm/v3/media-company/year.xml").text;
    let document = Document::parse(&xml).unwrap();
    assert_eq!(
        server
            .get(document.root_element().attribute("href").unwrap())
            .text,
        xml
    );
    let links = elements(document.root(), "link")
        .map(|link| [link.attribute("rel"), link.attribute("href")].map(Option::unwrap));
    assert_eq!(
        links.collect::<Vec<_>>(),
        [
            ["roll-up", "/esm/v3/media-company"],
            ["drill-down", "/esm/v3/media-company/year/month"]
        ]
    );
}

#[test]
fn a_large_report_arrives_whole_with_and_without_gzip() {
    let plays = (0..12_000).map(|n| {
        event(
            "2026-03-14T12:00:00Z",
            json!({"resource_id": format!("title-{n:05}")}),
        )
    });
    let server = serve("", &plays.collect::<Vec<_>>());
    let client = reqwest::blocking::Client::builder()
        .no_proxy()
        .no_gzip()
        .timeout(crate::support::PATIENCE)
        .build()
        .unwrap();
    let get = |encoding| {
        client
            .get(format!("{}/esm/v3/resource-id?limit=100000", server.url))
            .header("accept-encoding", encoding)
            .reply()
    };

    let (plain, zipped) = (get("gzip;q=0"), get("br, gzip"));
    assert!(
        plain.bytes.len() > 4 << 20,
        "too small to be spooled to a file"
    );
    assert_eq!(plain.json()["report"][11_999]["resource-id"], "title-11999");
    assert_eq!(
        (
            plain.header("content-encoding"),
            zipped.header("content-encoding")
        ),
        (None, Some("gzip"))
    );
    let mut unzipped = Vec::new();
    flate2::read::GzDecoder::new(&zipped.bytes[..])
        .read_to_end(&mut unzipped)
        .unwrap();
    assert!(unzipped == plain.bytes && zipped.bytes.len() * 10 < plain.bytes.len());
}

#[test]
fn csv_starts_with_a_byte_order_mark_only_on_request() {
    let server = serve(
        "",
        &[event("2026-03-14T12:00:00Z", json!({"mvpd": "Télé Nord"}))],
    );
    for (option, mark) in [("", ""), ("bom=false", ""), ("bom=true", "\u{feff}")] {
        let report = server.request(
            reqwest::Method::GET,
            &format!("/esm/v3/mvpd.csv?metrics=count&{option}"),
        );
        let sql = server
            .request(
                reqwest::Method::POST,
                &format!("/v1/sql?format=csv&{option}"),
            )
            .json(&json!({"sql": "SELECT mvpd, 1 AS count FROM events"}));
        for request in [report, sql] {
            assert_eq!(
                request.send().unwrap().bytes().unwrap(),
                format!("{mark}mvpd,count\nTélé Nord,1\n")
            );
        }
    }
    assert_eq!(
        server.report("?metrics=count&bom=true"),
        [json!({"count": "1"})]
    );
}
