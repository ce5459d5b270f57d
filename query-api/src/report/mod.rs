//! ESM v3 reports: a URL is parsed, aggregated, put in order and written out.
//!
//! `/year/month/mvpd?start=2026&metrics=media-tokens` groups by month and MVPD. The warehouse does
//! the group-by, from its index; a DataFusion plan makes a page of its groups.

mod cells;
mod format;
mod links;

mod plan;
mod render;
mod request;
mod schema;

mod tree;

use anyhow::Context;
use axum::http::{HeaderName, header};

use self::links::Links;
pub(crate) use self::links::ROOT;

pub(crate) use self::format::FORMATS;
use self::format::Format;
pub(crate) use self::request::Request;
pub(crate) use self::schema::{FilterParameters, ReportBody, ReportOptions, text};

use crate::answer::Answer;
use crate::error::QueryError;
use crate::spreadsheet;
use crate::tenant_view::TenantView;

const MAX_LINK_BYTES: usize = 2048;
/// The header of a report that covers more than its `start` and `end` name: what it covers, with a slash between.
pub const WIDENED_TO: HeaderName = HeaderName::from_static("esm-widened-to");

pub(crate) fn answer(request: &Request, view: &TenantView) -> Result<Answer, QueryError> {
    let groups = view.aggregate(request.grouping())?;
    let page = plan::page(request, groups).context("cannot order a report")?;
    let links = Links::new(request, page.has_more);

    let (format, _, media_types) = request.format;
    let mut answer = Answer::write(media_types[0], request.gzip, |out| {
        if request.has_bom && *format == Format::Csv {
            out.write_all(spreadsheet::BYTE_ORDER_MARK)?;
        }
        render::write(out, *format, &page.rows, &links)
    })
    .context("cannot spool a report")?;

    // The time of the last commit would tell one tenant when the others are busy.
    answer.set(
        header::LAST_MODIFIED,
        httpdate::fmt_http_date(request.period.now().into()),
    );
    if let (true, [Some(start), Some(end)]) =
        (request.period.is_widened(), request.period.spelled())
    {
        answer.set(WIDENED_TO, format!("{start}/{end}"));
    }
    // Proxies refuse replies with long headers, so only CSV, which has no other place, risks one.
    let next = links.next.as_ref();
    if let Some(next) = next.filter(|next| *format == Format::Csv || next.len() <= MAX_LINK_BYTES) {
        answer.set(header::LINK, format!("<{next}>; rel=\"next\""));
    }
    match format {
        Format::Csv => {
            let (first, last) = request.period.dates();
            let name = format!("report__{first}_{last}_{}.csv", request.limit);
            answer.set(
                header::CONTENT_DISPOSITION,
                format!("attachment; filename=\"{name}\""),
            );
        }
        Format::Html => answer.set(
            header::CONTENT_SECURITY_POLICY,
            "default-src 'none'; style-src 'unsafe-inline'",
        ),
        Format::Json | Format::Xml => {}
    }
    Ok(answer)
}
