//! The public items of `esm-schemas`. What was a `const fn` is called in a constant.

use std::borrow::Cow;
use std::error::Error;
use std::fmt::Debug;
use std::hash::Hash;

use arrow::datatypes::{DataType, SchemaRef};
use chrono::NaiveDateTime;
use esm_schemas::{
    Chunk, Dimension, Event, EventKind, Field, Grain, Invalid, Kinds, Measure, Metric, Reject,
    Rollup, Set, Sink, Sum, tables,
};

const _: usize = esm_schemas::MAX_EVENT_BYTES;
const _: i64 = esm_schemas::EARLIEST_TIME;
const _: i64 = esm_schemas::MAX_TIME_AHEAD;
const _: i64 = esm_schemas::MAX_LATENCY_MS;
const _: fn() -> &'static [Metric] = || esm_schemas::METRICS;
const _: fn() -> &'static [Rollup] = || esm_schemas::ROLLUPS;
const _: fn() -> serde_json::Value = esm_schemas::json_schema;

const _: fn() -> DataType = tables::timestamp;
const _: fn() -> SchemaRef = tables::events;
const _: fn() -> SchemaRef = tables::rejects;
const _: fn() -> Vec<&'static Metric> = tables::summary_metrics;
const _: fn(Grain) -> SchemaRef = tables::summary;
const _: fn(&Metric) -> arrow::datatypes::Field = tables::metric_column;

implements!(Event<'static>: Clone + Debug + Eq);
has_fields! { Event<'static> { time: i64, kind: EventKind, latency_ms: Option<i64>, extra: Option<String> } }
const _: fn(&[u8], i64) -> Result<Event<'_>, Invalid> = |json, at| Event::decode(json, at);
const _: fn(i64, EventKind, &str) -> Event<'_> = |time, kind, id| Event::new(time, kind, id);
const _: fn(Event<'static>, Field, String) -> Event<'static> = Event::with;
const _: fn(&mut Event<'static>, Field, Cow<'static, str>) = Event::set;
const _: for<'a> fn(&'a Event<'static>, Field) -> Option<&'a str> = Event::get;
const _: for<'a> fn(&'a Event<'a>) -> Vec<(Field, &'a str)> = |event| event.fields().collect();
const _: fn(Event<'_>) -> Event<'static> = |event| event.into_owned();
const _: fn(&Event<'static>, i64) -> Result<(), Invalid> = Event::check;
const _: fn(&Event<'static>, &mut Vec<u8>) = Event::write_json;

implements!(Invalid: Clone + Eq + Error);
const _: fn(usize) -> Invalid = Invalid::TooLarge;
const _: Invalid = Invalid::NotUtf8;
const _: [fn(&'static str) -> Invalid; 2] = [Invalid::Missing, Invalid::Twice];
const _: [fn(String) -> Invalid; 4] = [
    Invalid::NotJson,
    Invalid::UnknownEvent,
    Invalid::TooEarly,
    Invalid::TooLate,
];
const _: fn(&'static str, String, &'static str) -> Invalid =
    |field, found, wanted| Invalid::WrongValue {
        field,
        found,
        wanted,
    };

implements!(Dimension, Field, Grain, EventKind: Copy + Debug + Hash + Ord);
implements!(Dimension: From<Field>);
const _: fn() -> Vec<Dimension> = || Dimension::all().cycle().take(1).collect();
const _: fn(&str) -> Option<Dimension> = Dimension::from_api_name;
const _: fn(Dimension) -> &'static str = Dimension::api_name;
const _: [&str; 3] = [
    Dimension::Event.column(),
    Dimension::Event.missing(),
    Dimension::Event.doc(),
];
const _: bool = Dimension::Event.hidden_from_mvpds();
const _: fn(Dimension) -> Option<Field> = |dimension| match dimension {
    Dimension::Event => None,
    Dimension::Field(field) => Some(field),
};

const _: [Field; 16] = [
    Field::ID,
    Field::USER_ID,
    Field::DEVICE_ID,
    Field::SESSION_ID,
    Field::MEDIA_COMPANY,
    Field::REQUESTOR_ID,
    Field::MVPD,
    Field::PROXY,
    Field::DC,
    Field::CHANNEL,
    Field::RESOURCE_ID,
    Field::PLATFORM,
    Field::CDT,
    Field::SSO_TYPE,
    Field::REASON,
    Field::declared("os_family"),
];
const _: [usize; 2] = [Field::COUNT, Field::ID.index()];
const _: [&str; 3] = [Field::DC.name(), Field::DC.doc(), Field::DC.missing()];
const _: [bool; 2] = [Field::DC.is_dimension(), Field::DC.hidden_from_mvpds()];
const _: fn(&str) -> Option<Field> = Field::named;
const _: fn() -> Vec<Field> = || Field::all().cycle().take(1).collect();

const _: [Grain; 5] = Grain::ALL;
const _: &str = Grain::Day.name();
const _: fn(&str) -> Option<Grain> = Grain::named;
const _: [fn(Grain, NaiveDateTime) -> NaiveDateTime; 2] = [Grain::floor, Grain::next];
const _: fn(Grain) = |grain| match grain {
    Grain::Year | Grain::Month | Grain::Day | Grain::Hour | Grain::Minute => {}
};

const PLAY: EventKind = EventKind::PlayRequest;
const _: [EventKind; 9] = EventKind::ALL;
const _: [&str; 3] = [PLAY.name(), PLAY.code(), PLAY.doc()];
const _: fn(&str) -> Option<EventKind> = EventKind::parse;
const _: fn(EventKind) = |kind| match kind {
    EventKind::AuthnAttempt | EventKind::AuthnPending | EventKind::AuthnGranted => {}
    EventKind::AuthnFailed | EventKind::AuthzAttempt | EventKind::AuthzGranted => {}
    EventKind::AuthzDenied | EventKind::AuthzRejected | EventKind::PlayRequest => {}
};

implements!(Kinds, Sum, Set, Measure: Copy + Debug + Eq + Hash);
const _: [Kinds; 2] = [Kinds::of(&[PLAY]), Kinds::ALL.without(PLAY)];
const _: bool = Kinds::ALL.contains(PLAY);
literal! { Set { field: Field, kinds: Kinds } }
const _: fn(Sum) -> (Kinds, Option<Field>) = |sum| match sum {
    Sum::Events(kinds) | Sum::Timed(kinds) | Sum::Latency(kinds) => (kinds, None),
    Sum::EventsWith(kinds, field) => (kinds, Some(field)),
};
const _: fn(Sum) -> Measure = Measure::Total;
const _: [fn(Sum, Sum) -> Measure; 2] = [Measure::Shortfall, Measure::Ratio];
const _: fn(Set) -> Measure = Measure::Distinct;
const _: fn(Set, Set) -> Measure = Measure::Overlap;
const _: fn(Kinds, u8) -> Measure = Measure::Percentile;
const _: fn(Measure) = |measure| match measure {
    Measure::Total(..) | Measure::Shortfall(..) | Measure::Ratio(..) => {}
    Measure::Distinct(..) | Measure::Overlap(..) | Measure::Percentile(..) => {}
};

implements!(Metric: Debug + Eq + Hash);
has_fields! { Metric { name: &'static str, measure: Measure, doc: &'static str } }
const _: fn(&str) -> Option<&'static Metric> = Metric::named;
const _: fn(&Metric) -> String = Metric::column;
const _: [bool; 2] = [
    esm_schemas::METRICS[0].is_integer(),
    esm_schemas::METRICS[0].is_additive(),
];

implements!(Rollup: Debug);
has_fields! { Rollup { name: &'static str, dimensions: &'static [Dimension], has_users: bool } }

implements!(Reject: Clone + Debug + Eq);
literal! { Reject { id: String, arrived: i64, source: String, position: i64, reason: String, raw: Vec<u8> } }

/// Another program can implement both traits with just these methods.
struct Outsider;

impl Sink for Outsider {
    fn event(&mut self, _: &Event<'_>) {}
    fn reject(&mut self, _: Reject) {}
}

impl Chunk for Outsider {
    fn decode(&self, _: &mut dyn Sink) {}
}

const _: fn() -> Box<dyn Send> = || {
    let chunk: Box<dyn Chunk> = Box::new(Outsider);
    chunk.decode(&mut Outsider);
    chunk
};
