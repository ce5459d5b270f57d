//! Random events, written in random forms, read back as they were.

use chrono::{DateTime, SecondsFormat};
use chrono_tz::America::Los_Angeles;
use esm_schemas::{Event, EventKind, Field};
use esm_time::micros::{MILLISECOND, SECOND};
use esm_time::seconds;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};

use super::{gzip, options, read, try_read};

const TEXTS: [&str; 14] = [
    "007",
    "7",
    "NEWS",
    "a,b",
    "a;b",
    "a\tb",
    "a|b",
    "say \"hi\"",
    "two\nlines",
    "Vidéo €",
    "{\"a\":[",
    "back\\slash",
    "3/4/2026",
    "",
];

struct Form {
    random: StdRng,
    columns: Vec<&'static str>,
    time_spelling: u8,
    name_spelling: u8,
}

impl Form {
    fn new(seed: u64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let optional =
            Field::all().filter(|field| ![Field::ID, Field::REQUESTOR_ID].contains(field));
        let mut columns = vec!["id", "time", "event", "requestor_id", "latency_ms"];
        columns.extend(
            optional
                .filter(|_| random.random_bool(0.2))
                .map(Field::name),
        );
        columns.shuffle(&mut random);
        let (time_spelling, name_spelling) =
            (random.random_range(0..13), random.random_range(0..5));
        Self {
            random,
            columns,
            time_spelling,
            name_spelling,
        }
    }

    fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        *choices.choose(&mut self.random).unwrap()
    }

    /// The first falls on 20 March, which settles the date order. All avoid the hour that is
    /// repeated when clocks go back in November.
    fn events(&mut self) -> Vec<Event<'static>> {
        let count = self.random.random_range(1..30);
        let event = |index: usize| {
            let second = if index == 0 {
                1_742_500_000
            } else {
                self.random.random_range(1_735_800_000..1_761_000_000)
            };
            let mut event = Event::new(
                second * SECOND,
                self.pick(&EventKind::ALL),
                self.pick(&TEXTS[..13]),
            );
            event.latency_ms = self
                .random
                .random_bool(0.5)
                .then(|| self.random.random_range(0..99_999));
            for field in self.columns.clone().into_iter().filter_map(Field::named) {
                if field != Field::REQUESTOR_ID {
                    event.set(field, self.pick(&TEXTS));
                }
            }
            event.with(Field::ID, format!("{index:03}"))
        };
        (0..count).map(event).collect()
    }

    fn name(&self, name: &str) -> String {
        let capital = |word: &str| word[..1].to_uppercase() + &word[1..];
        let capitals = || name.split('_').map(capital).collect::<Vec<_>>();
        match self.name_spelling {
            0 => name.to_owned(),
            1 => name.to_uppercase(),
            2 => name.replace('_', "-"),
            3 => capitals().join(" "),
            _ => name[..1].to_owned() + &capitals().concat()[1..],
        }
    }

    fn time(&self, micros: i64) -> String {
        let utc = DateTime::from_timestamp_micros(micros).unwrap();
        let local = utc.with_timezone(&Los_Angeles);
        match self.time_spelling {
            0 => utc.to_rfc3339_opts(SecondsFormat::Millis, true),
            1 => local.format("%F %T%z").to_string(),
            2 => utc.format("%F %T UTC").to_string(),
            3 => local.to_rfc2822(),
            4 => (micros / SECOND).to_string(),
            5 => (micros / MILLISECOND).to_string(),
            6 => micros.to_string(),
            7 => (micros * 1_000).to_string(),
            8 => local.format("%F %T").to_string(),
            9 => local.format("%-m/%-d/%Y %-I:%M:%S %p").to_string(),
            10 => local.format("%d.%m.%Y %T").to_string(),
            11 => local.format("%B %-d, %Y %T").to_string(),
            _ => (local.naive_local().and_utc().timestamp() as f64 / seconds::DAY as f64
                + 25_569.0)
                .to_string(),
        }
    }

    fn cell(&self, event: &Event<'_>, column: &str) -> String {
        match column {
            "time" => self.time(event.time),
            "event" => self.name(event.kind.name()),
            "latency_ms" => event
                .latency_ms
                .map(|ms| ms.to_string())
                .unwrap_or_default(),
            _ => event
                .get(Field::named(column).unwrap())
                .unwrap_or_default()
                .to_owned(),
        }
    }

    fn json(&mut self, events: &[Event<'_>]) -> String {
        let object = |event| {
            let member = |column: &&str| {
                let text = self.cell(event, column);
                let number = text
                    .parse::<serde_json::Number>()
                    .ok()
                    .filter(|_| Field::named(column).is_none());
                (
                    self.name(column),
                    number.map_or(text.into(), serde_json::Value::Number),
                )
            };
            serde_json::Value::Object(self.columns.iter().map(member).collect())
        };
        let array: serde_json::Value = events.iter().map(object).collect();
        let objects = array.as_array().unwrap().iter();
        match self.random.random_range(0..4) {
            0 => objects.map(|object| format!("{object}\n")).collect(),
            1 => objects.map(|object| format!("{object:#}\n")).collect(),
            2 => format!("{array}\n"),
            _ => format!("{array:#}\n"),
        }
    }

    fn delimited(&mut self, events: &[Event<'_>]) -> String {
        let delimiter = self.pick(&[",", ";", "\t", "|"]);
        let (padding, quote_all) = (self.pick(&["", "", "  "]), self.random.random_bool(0.3));
        let line = |cells: Vec<String>| {
            let quoted = cells.into_iter().map(|cell| {
                let needs_quotes =
                    quote_all || cell.contains(delimiter) || cell.contains(['"', '\n']);
                let cell = if needs_quotes {
                    format!("\"{}\"", cell.replace('"', "\"\""))
                } else {
                    cell
                };
                format!("{padding}{cell}{padding}")
            });
            quoted.collect::<Vec<_>>().join(delimiter) + "\n"
        };
        let separator = format!("sep={delimiter}\n");
        let mut text = self
            .pick(&[
                "",
                &separator,
                "#TYPE System.Object\n",
                "Events, March; final\n\n",
            ])
            .to_owned();
        text += &line(
            self.columns
                .iter()
                .map(|column| self.name(column))
                .collect(),
        );
        for event in events {
            text += &line(
                self.columns
                    .iter()
                    .map(|column| self.cell(event, column))
                    .collect(),
            );
            text += self.pick(&["", "", "", "\n", &line(vec![String::new(); 3])]);
        }
        text
    }

    fn save(&mut self, events: &[Event<'_>]) -> Vec<u8> {
        let text = if self.random.random_bool(0.4) {
            self.json(events)
        } else {
            self.delimited(events)
        };
        let text = text.replace('\n', self.pick(&["\n", "\r\n", "\r"]));
        let marked = format!("\u{feff}{text}");
        let bytes = match self.random.random_range(0..6) {
            0 => marked.into_bytes(),
            1 => marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            2 => marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            3 => text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            4 => encoding_rs::WINDOWS_1252.encode(&text).0.into_owned(),
            _ => text.into_bytes(),
        };
        let (first, second) = bytes.split_at(self.random.random_range(0..bytes.len()));
        match self.random.random_range(0..4) {
            0 => [gzip(first), gzip(second)].concat(),
            1 => [first, second]
                .map(|part| zstd::encode_all(part, 1).unwrap())
                .concat(),
            _ => bytes,
        }
    }
}

#[test]
fn random_events_in_random_forms_read_back_as_they_were() {
    for seed in 0..400 {
        let mut form = Form::new(seed);
        let events = form.events();
        let read = read(form.save(&events));
        assert_eq!(read.rejects, [], "seed {seed}");
        assert_eq!(read.events, events, "seed {seed}");
    }
}

#[test]
fn a_damaged_file_gives_sound_events_rejects_or_an_error() {
    for seed in 0..400 {
        let mut form = Form::new(seed);
        let events = form.events();
        let mut file = form.save(&events);
        for _ in 0..form.random.random_range(1..20) {
            let at = form.random.random_range(0..file.len());
            file[at] = form.pick(b"\0\n\r\t\"\\,;:[]{}-+/.9eE \xc3\xef\xff");
        }
        for event in try_read(file, options())
            .map(|read| read.events)
            .unwrap_or_default()
        {
            let mut json = Vec::new();
            event.write_json(&mut json);
            assert_eq!(
                Event::decode(&json, event.time).map(|again| again.time),
                Ok(event.time),
                "seed {seed}"
            );
        }
    }
}
