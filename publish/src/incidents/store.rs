//! The Delta table `incidents`. It is small, so each change rewrites it as one file.
//!
//! An incident and the number of its alert go into one commit, on the version that they were worked
//! out from. That is why no restart and no second publisher opens one twice.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::{Context, Result};
use arrow::array::{
    Array, ArrayRef, AsArray, Float64Array, Int64Array, RecordBatch, StringArray,
    TimestampMicrosecondArray,
};
use arrow::datatypes::{Float64Type, Int64Type, TimestampMicrosecondType};
use chrono_tz::Tz;
use esm_access::Caller;
use esm_explain::NamedCause;
use esm_lake::{Change, Lake, Snapshot, Table};
use esm_time::micros::MINUTE;
use parking_lot::Mutex;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;
use uuid::Uuid;

use super::episodes::{Alert, Alerted, Causes, Episode, NEVER};
use super::figures::Pair;
use super::rules::{Evidence, IncidentsConfig, Rule};
use crate::lease::{open_table, tidy_periodically};
use crate::minutes::{minute_of, rfc3339};

/// Past this many, those that closed first are dropped.
const MAX_INCIDENTS: usize = 100_000;
const LAST_ALERT: &str = "last-alert";
const CLOCK: &str = "clock";

/// The requestor and the MVPD of a stop of all traffic.
pub(super) const ALL: &str = "*";

/// What an incident is about.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Subject {
    pub(super) pair: Pair,
    pub(super) rule: Rule,
}

impl Subject {
    pub(super) fn all_traffic() -> Self {
        Self {
            pair: Arc::new((ALL.to_owned(), ALL.to_owned())),
            rule: Rule::TrafficStop,
        }
    }

    pub(super) fn is_all_traffic(&self) -> bool {
        self.rule == Rule::TrafficStop && self.pair.0 == ALL && self.pair.1 == ALL
    }

    fn id(&self, episode: &Episode) -> String {
        let pin = episode.alerted.map(|alerted| alerted.minute);
        let (requestor, mvpd) = &*self.pair;
        let name = serde_json::json!([
            requestor,
            mvpd,
            self.rule,
            pin.is_some(),
            pin.unwrap_or(episode.opened)
        ]);
        Uuid::new_v5(&Uuid::nil(), name.to_string().as_bytes()).to_string()
    }
}

/// Some subjects, each with all of its episodes.
pub(super) type Revised = Vec<(Subject, Vec<Episode>)>;

/// An episode in which one MVPD failed one requestor's viewers.
#[derive(Serialize, ToSchema)]
pub(super) struct Incident {
    /// Fixed once `alerted`. Before that, late events that move `opened` change it.
    pub(super) id: String,
    /// With `mvpd`, `*` for a stop of all traffic.
    pub(super) requestor_id: String,
    pub(super) mvpd: String,
    pub(super) rule: Rule,
    /// The metric of reports that shows it best.
    metric: &'static str,
    /// The minute in which the threshold was first crossed.
    #[schema(format = DateTime)]
    pub(super) opened: String,
    /// The minute in which recovery had held; null while it is open.
    #[schema(format = DateTime, required)]
    pub(super) closed: Option<String>,
    affected: Affected,
    /// Attempts in the window that opened it.
    pub(super) attempts: i64,
    /// That window's conversion as a fraction, its mean latency in milliseconds, or for `traffic-stop` its attempts.
    pub(super) value: f64,
    pub(super) threshold: f64,
    /// What `value` usually is at that time of the week; null for a rule with a fixed threshold.
    #[schema(required)]
    pub(super) usual: Option<f64>,
    /// The top cause among the dimensions that the caller may see; null if none stands out.
    #[schema(value_type = Option<NamedCause>, required)]
    pub(super) cause: Option<Value>,
    /// Whether alerts were raised for it. They are not for history.
    alerted: bool,
}

/// The time that it struck, which is earlier than `opened` and `closed` since a verdict takes a window.
#[derive(Serialize, ToSchema)]
struct Affected {
    #[schema(format = DateTime)]
    start: String,
    /// Not included; null while it is open.
    #[schema(format = DateTime, required)]
    end: Option<String>,
}

impl Incident {
    pub(super) fn new(
        ledger: &Ledger,
        subject: &Subject,
        episode: &Episode,
        is_for_mvpd: bool,
    ) -> Self {
        let affected = episode.affected(ledger.delays);
        let (requestor_id, mvpd) = (*subject.pair).clone();
        let cause = match is_for_mvpd {
            true => &episode.causes.for_mvpds,
            false => &episode.causes.full,
        };
        Self {
            id: subject.id(episode),
            requestor_id,
            mvpd,
            rule: subject.rule,
            metric: subject.rule.metric(),
            opened: rfc3339(episode.opened * MINUTE),
            closed: closed_at(episode).map(rfc3339),
            affected: Affected {
                start: rfc3339(affected.start * MINUTE),
                end: (affected.end != NEVER).then(|| rfc3339(affected.end * MINUTE)),
            },
            attempts: episode.evidence.attempts,
            value: episode.evidence.value,
            threshold: episode.evidence.threshold,
            usual: episode.evidence.usual,
            cause: cause
                .as_ref()
                .and_then(|json| serde_json::from_str(json).ok()),
            alerted: episode.alerted.is_some(),
        }
    }
}

fn closed_at(episode: &Episode) -> Option<i64> {
    (episode.closed != NEVER).then(|| episode.closed * MINUTE)
}

/// Every incident, at one version of the table.
pub(super) struct Ledger {
    snapshot: Arc<Snapshot>,
    episodes: BTreeMap<Subject, Vec<Episode>>,
    /// Whether its file is damaged, so that it is empty and all history must be judged again.
    pub(super) is_lost: bool,
    delays: [i64; 2],
}

impl Ledger {
    pub(super) fn subjects(&self) -> impl Iterator<Item = (&Subject, &Vec<Episode>)> {
        self.episodes.iter()
    }

    pub(super) fn all(&self) -> impl Iterator<Item = (&Subject, &Episode)> {
        flatten(&self.episodes)
    }

    /// No client has `*` among its own, so a stop of all traffic is only for those with every pair.
    pub(super) fn shown_to(&self, caller: &Caller) -> impl Iterator<Item = (&Subject, &Episode)> {
        self.all()
            .filter(|(subject, _)| caller.may_touch(&subject.pair.0, Some(&subject.pair.1)))
    }

    pub(super) fn of(&self, subject: &Subject) -> &[Episode] {
        self.episodes.get(subject).map_or(&[], Vec::as_slice)
    }

    pub(super) fn has_open(&self) -> bool {
        self.all().any(|(_, episode)| episode.closed == NEVER)
    }

    pub(super) fn last_alert(&self) -> i64 {
        self.snapshot.position(LAST_ALERT).unwrap_or(0)
    }

    /// The watch's clock at the last change.
    pub(super) fn clock(&self) -> Option<i64> {
        self.snapshot.position(CLOCK)
    }
}

fn flatten(
    episodes: &BTreeMap<Subject, Vec<Episode>>,
) -> impl Iterator<Item = (&Subject, &Episode)> {
    episodes
        .iter()
        .flat_map(|(subject, episodes)| episodes.iter().map(move |episode| (subject, episode)))
}

/// The incidents of a data directory. Every call blocks.
#[derive(Clone)]
pub struct Incidents {
    table: Arc<Table>,
    newest: Arc<Mutex<Option<Arc<Ledger>>>>,
    pub(super) zone: Tz,
    /// See [`IncidentsConfig::delays`].
    delays: [i64; 2],
}

impl Incidents {
    pub fn open(lake: &Lake) -> Result<Self> {
        let table = Arc::new(open_table(lake, "incidents", encode(&[])?.schema())?);
        Ok(Self {
            table,
            newest: Arc::default(),
            zone: lake.zone(),
            delays: IncidentsConfig::default().delays(),
        })
    }

    /// For rules whose `window` or `recovery` is not the default.
    #[must_use]
    pub fn with_config(self, config: &IncidentsConfig) -> Self {
        Self {
            delays: config.delays(),
            newest: Arc::default(),
            ..self
        }
    }

    pub(crate) fn last_alert(&self) -> Result<i64> {
        Ok(self.table.snapshot()?.position(LAST_ALERT).unwrap_or(0))
    }

    pub(super) fn ledger(&self) -> Result<Arc<Ledger>> {
        let snapshot = self.table.snapshot()?;
        let known = self.newest.lock().clone();
        if let Some(ledger) = known.filter(|known| known.snapshot.version() == snapshot.version()) {
            return Ok(ledger);
        }
        let mut episodes = BTreeMap::<_, Vec<_>>::new();
        let mut is_lost = false;
        // There are several only after an entry of the log was lost.
        if let Some(file) = snapshot.files().max_by_key(|file| file.version()) {
            let batches = self.table.read(file, None).or_else(|error| {
                let Some(damage) = self.table.damage_in(&error)? else {
                    return Err(error);
                };
                tracing::warn!(
                    "{} is {}; the incidents are derived again",
                    damage.path(),
                    damage.state()
                );
                is_lost = true;
                Ok(Vec::new())
            });
            for batch in batches? {
                for row in 0..batch.num_rows() {
                    let (subject, episode) = decode(&batch, row).with_context(|| {
                        format!("row {row} of incidents/{} is damaged", file.name())
                    })?;
                    episodes.entry(subject).or_default().push(episode);
                }
            }
        }
        let ledger = Arc::new(Ledger {
            snapshot,
            episodes,
            is_lost,
            delays: self.delays,
        });
        *self.newest.lock() = Some(ledger.clone());
        Ok(ledger)
    }

    /// Replaces the episodes of these subjects, unless the table has changed since `base`.
    pub(super) fn commit(
        &self,
        base: &Ledger,
        revised: Revised,
        clock: i64,
        last_alert: i64,
    ) -> Result<()> {
        let mut episodes = base.episodes.clone();
        episodes.extend(revised);
        let mut rows: Vec<_> = flatten(&episodes).collect();
        rows.sort_by_key(|(_, episode)| episode.closed);
        let rows = &rows[rows.len().saturating_sub(MAX_INCIDENTS)..];
        let files = (!rows.is_empty()).then(|| self.table.write("incidents", &[encode(rows)?]));
        let change = Change {
            add: files.transpose()?.into_iter().collect(),
            remove: base.snapshot.files().cloned().collect(),
            positions: vec![
                (CLOCK.to_owned(), clock),
                (LAST_ALERT.to_owned(), last_alert),
            ],
            ..Change::default()
        };
        let committed = self.table.commit(&base.snapshot, &change)?;
        tidy_periodically(
            &self.table,
            &*committed.context("another publisher changed the incidents first")?,
        );
        Ok(())
    }
}

fn encode(rows: &[(&Subject, &Episode)]) -> Result<RecordBatch> {
    let text = |cell: &dyn Fn(&Subject, &Episode) -> String| -> ArrayRef {
        Arc::new(StringArray::from_iter_values(
            rows.iter().map(|(subject, episode)| cell(subject, episode)),
        ))
    };
    let integer = |cell: &dyn Fn(&Episode) -> Option<i64>| -> ArrayRef {
        Arc::new(Int64Array::from_iter(
            rows.iter().map(|(_, episode)| cell(episode)),
        ))
    };
    let time = |cell: &dyn Fn(&Episode) -> Option<i64>| -> ArrayRef {
        let times =
            TimestampMicrosecondArray::from_iter(rows.iter().map(|(_, episode)| cell(episode)));
        Arc::new(times.with_timezone("UTC"))
    };
    let fraction = |cell: &dyn Fn(&Episode) -> Option<f64>| -> ArrayRef {
        Arc::new(Float64Array::from_iter(
            rows.iter().map(|(_, episode)| cell(episode)),
        ))
    };
    let cause = |cell: &dyn Fn(&Causes) -> Option<Arc<str>>| -> ArrayRef {
        Arc::new(StringArray::from_iter(
            rows.iter().map(|(_, episode)| cell(&episode.causes)),
        ))
    };
    let columns = [
        ("id", text(&|subject, episode| subject.id(episode))),
        ("requestor_id", text(&|subject, _| subject.pair.0.clone())),
        ("mvpd", text(&|subject, _| subject.pair.1.clone())),
        ("rule", text(&|subject, _| subject.rule.name().to_owned())),
        ("opened", time(&|episode| Some(episode.opened * MINUTE))),
        ("closed", time(&closed_at)),
        (
            "attempts",
            integer(&|episode| Some(episode.evidence.attempts)),
        ),
        ("value", fraction(&|episode| Some(episode.evidence.value))),
        (
            "threshold",
            fraction(&|episode| Some(episode.evidence.threshold)),
        ),
        (
            "alerted_minute",
            time(&|episode| Some(episode.alerted?.minute * MINUTE)),
        ),
        (
            "opening_alert",
            integer(&|episode| Some(episode.alerted?.opening.number)),
        ),
        (
            "opening_raised",
            time(&|episode| Some(episode.alerted?.opening.raised)),
        ),
        (
            "closing_alert",
            integer(&|episode| Some(episode.alerted?.closing?.number)),
        ),
        (
            "closing_raised",
            time(&|episode| Some(episode.alerted?.closing?.raised)),
        ),
        ("usual", fraction(&|episode| episode.evidence.usual)),
        ("cause", cause(&|causes| causes.full.clone())),
        ("cause_for_mvpds", cause(&|causes| causes.for_mvpds.clone())),
    ];
    Ok(RecordBatch::try_from_iter_with_nullable(
        columns.map(|(name, column)| (name, column, true)),
    )?)
}

fn decode(batch: &RecordBatch, row: usize) -> Option<(Subject, Episode)> {
    let cell = |name: &str| {
        batch
            .column_by_name(name)
            .filter(|column| column.is_valid(row))
    };
    let text = |name: &str| Some(cell(name)?.as_string_opt::<i32>()?.value(row));
    let integer = |name: &str| Some(cell(name)?.as_primitive_opt::<Int64Type>()?.value(row));
    let fraction = |name: &str| Some(cell(name)?.as_primitive_opt::<Float64Type>()?.value(row));
    let time = |name: &str| {
        Some(
            cell(name)?
                .as_primitive_opt::<TimestampMicrosecondType>()?
                .value(row),
        )
    };
    let alert = |number, raised| {
        Some(Alert {
            number: integer(number)?,
            raised: time(raised)?,
        })
    };

    let rule = Rule::ALL
        .into_iter()
        .find(|rule| Some(rule.name()) == text("rule"))?;
    let pair = Arc::new((text("requestor_id")?.to_owned(), text("mvpd")?.to_owned()));
    let alerted = time("alerted_minute").zip(alert("opening_alert", "opening_raised"));
    let episode = Episode {
        opened: minute_of(time("opened")?),
        closed: time("closed").map_or(NEVER, minute_of),
        evidence: Evidence {
            attempts: integer("attempts")?,
            value: fraction("value")?,
            threshold: fraction("threshold")?,
            usual: fraction("usual"),
        },
        causes: Causes {
            full: text("cause").map(Arc::from),
            for_mvpds: text("cause_for_mvpds").map(Arc::from),
        },
        alerted: alerted.map(|(minute, opening)| Alerted {
            minute: minute_of(minute),
            opening,
            closing: alert("closing_alert", "closing_raised"),
        }),
    };
    Some((Subject { pair, rule }, episode))
}
