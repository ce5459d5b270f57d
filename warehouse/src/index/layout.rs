//! The bytes of a segment: a header of fixed size, then its sections end to end.
//!
//! The header has the length and the checksum of each section. Its own checksum is seeded with the data
//! directory and the name of the file of events, so a segment in the wrong place counts as damaged.

use std::ops::Range;
use std::sync::LazyLock;

use anyhow::{Result, ensure};
use esm_schemas::{EventKind, Field, Kinds, METRICS, Measure, Sum};
use xxhash_rust::xxh3::{xxh3_64, xxh3_64_with_seed};

use super::packed::{bits_of, width_of};

/// Raise it with any change to how segments are built or encoded.
const FORMAT: u32 = 3;
pub(crate) const SHARDS: usize = 128;
pub(crate) const ID_FIELDS: [Field; 3] = [Field::USER_ID, Field::DEVICE_ID, Field::SESSION_ID];
const DETAIL_FIELDS: [Field; 4] = [
    Field::RESOURCE_ID,
    Field::CHANNEL,
    Field::declared("content_category"),
    Field::REASON,
];

/// Whether the dimension is part of an event's detail, and not of its profile.
pub(crate) fn is_detail(field: Field) -> bool {
    DETAIL_FIELDS.contains(&field)
}

/// A kind of event, with which of the fields that metrics test for that kind it has.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Class {
    pub(crate) kind: EventKind,
    pub(crate) has: Vec<Field>,
}

/// The fields that a metric tests on events of this kind.
pub(super) fn tested_fields(kind: EventKind) -> Vec<Field> {
    let sums = METRICS.iter().flat_map(|metric| match metric.measure {
        Measure::Total(sum) => vec![sum],
        Measure::Shortfall(a, b) | Measure::Ratio(a, b) => vec![a, b],
        _ => Vec::new(),
    });
    let mut fields: Vec<_> = sums
        .filter_map(|sum| match sum {
            Sum::EventsWith(kinds, field) if kinds.contains(kind) => Some(field),
            _ => None,
        })
        .collect();
    fields.sort_unstable();
    fields.dedup();
    fields
}

/// By kind; within a kind, with a bit for each of its [`tested_fields`].
pub(crate) static CLASSES: LazyLock<Vec<Class>> = LazyLock::new(|| {
    let of_kind = |kind| {
        let fields = tested_fields(kind);
        (0..1 << fields.len()).map(move |bits| Class {
            kind,
            has: (0..fields.len())
                .filter(|bit| bits >> bit & 1 == 1)
                .map(|bit| fields[bit])
                .collect(),
        })
    };
    EventKind::ALL.into_iter().flat_map(of_kind).collect()
});

/// The end of the names of segments of this definition. Those of another are ignored, and built anew.
pub(super) static SUFFIX: LazyLock<String> = LazyLock::new(|| {
    let mut definition = format!("{FORMAT} {SHARDS}");
    for field in Field::all() {
        definition += &format!(" {}:{}", field.name(), is_detail(field));
    }
    for class in CLASSES.iter() {
        definition += &format!(" {}", class.kind.name());
        definition.extend(class.has.iter().map(|field| field.name()));
    }
    format!(".{:08x}.segment", xxh3_64(definition.as_bytes()) as u32)
});

/// The sections that hold records of events. Each is three arrays: where each detail's records start,
/// the records, and a value for each or none.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Facts {
    Events,
    /// The value is the latency.
    Latencies,
}

/// The sections of one field of ids. Each is a page for each shard, which ends in its own checksum.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum IdList {
    /// 12 bytes for each id.
    Hashes,
    /// For each id in turn, a record for each of its profiles.
    Visits,
    /// For each id in turn, a record for each of its profiles, details and minutes.
    Steps,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Section {
    /// Minutes since 1970, in order; then the first row of the file that each has, and the last.
    Minutes,
    /// See [`totals`](super::totals).
    ProfileTotals,
    DetailTotals,
    Facts(Facts),
    /// The code of each profile or detail, where each string ends, and the strings. Empty if all are null.
    Dimension(Field),
    /// By the index in [`ID_FIELDS`]: where each page of each [`IdList`] starts.
    Pages(usize),
    Ids(usize, IdList),
}

pub(super) const SECTIONS: usize = 5 + Field::COUNT + 4 * ID_FIELDS.len();

impl Section {
    /// What it takes to read one list of a field.
    pub(crate) fn of_ids(field: usize, list: IdList) -> [Self; 3] {
        [
            Self::Pages(field),
            Self::Ids(field, IdList::Hashes),
            Self::Ids(field, list),
        ]
    }

    pub(super) fn index(self) -> usize {
        match self {
            Self::Minutes => 0,
            Self::Dimension(field) => 1 + field.index(),
            Self::ProfileTotals => 1 + Field::COUNT,
            Self::DetailTotals => 2 + Field::COUNT,
            Self::Facts(facts) => 3 + Field::COUNT + facts as usize,
            Self::Pages(field) => 5 + Field::COUNT + 4 * field,
            Self::Ids(field, list) => Self::Pages(field).index() + 1 + list as usize,
        }
    }
}

/// What a segment is built from.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Contents {
    /// Dimensions and ids, in order.
    pub(crate) fields: Vec<Field>,
    pub(crate) has_latencies: bool,
}

impl Contents {
    pub(super) fn all() -> Self {
        let fields = Field::all().filter(|field| field.is_dimension() || ID_FIELDS.contains(field));
        Self {
            fields: fields.collect(),
            has_latencies: true,
        }
    }
}

/// The place of one number in a record.
#[derive(Clone, Copy, Default)]
pub(crate) struct Bits {
    shift: u32,
    mask: u64,
}

impl Bits {
    /// The next bits of a record, for numbers below `count`.
    fn next(used: &mut u32, count: usize) -> Self {
        let bits = bits_of(count.saturating_sub(1) as u64);
        let shift = std::mem::replace(used, *used + bits);
        // Numbers that would not fit are refused before any is written.
        Self {
            shift: shift.min(63),
            mask: (1 << bits) - 1,
        }
    }

    #[inline(always)]
    pub(crate) fn get(self, record: u64) -> usize {
        (record >> self.shift & self.mask) as usize
    }

    #[inline(always)]
    pub(super) fn put(self, number: u32) -> u64 {
        (u64::from(number) & self.mask) << self.shift
    }
}

/// How the numbers of a record are packed. One that it lacks reads as 0.
#[derive(Clone, Copy, Default)]
pub(crate) struct Record {
    /// In [`Facts`] the class. In an [`IdList`] a bit for each kind, and above them [`Record::FIRST`].
    pub(crate) tag: Bits,
    pub(crate) profile: Bits,
    pub(crate) detail: Bits,
    pub(crate) minute: Bits,
    pub(super) bits: u32,
}

impl Record {
    /// Marks the first record of an id.
    pub(crate) const FIRST: usize = Kinds::ALL.bits() as usize + 1;

    fn new(tags: usize, [profiles, details, minutes]: [usize; 3]) -> Self {
        let mut bits = 0;
        let [tag, profile, detail, minute] =
            [tags, profiles, details, minutes].map(|count| Bits::next(&mut bits, count));
        Self {
            tag,
            profile,
            detail,
            minute,
            bits,
        }
    }

    pub(super) fn width(self) -> usize {
        width_of(self.bits)
    }
}

/// How many of each thing a segment has.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub(crate) struct Shape {
    pub(crate) events: usize,
    pub(crate) profiles: usize,
    pub(crate) details: usize,
    pub(crate) minutes: usize,
}

impl Shape {
    pub(crate) fn of_facts(self) -> Record {
        Record::new(CLASSES.len(), [self.profiles, 0, self.minutes])
    }

    pub(crate) fn of_ids(self, list: IdList) -> Record {
        match list {
            IdList::Steps => Record::new(
                2 * Record::FIRST,
                [self.profiles, self.details, self.minutes],
            ),
            _ => Record::new(2 * Record::FIRST, [self.profiles, 0, 0]),
        }
    }
}

/// In place of the length of a section that was left out.
const ABSENT: u64 = u64::MAX;
pub(super) const HEADER_BYTES: usize = 8 * (4 + 2 * SECTIONS + 1);

pub(super) struct Header {
    pub(super) shape: Shape,
    /// The place in the file, and the checksum.
    sections: Vec<Option<(Range<u64>, u64)>>,
}

/// Which file of which data directory a segment is of.
#[derive(Clone, Copy)]
pub(super) struct Origin<'a> {
    pub(super) file: &'a str,
    /// For the hashes of ids.
    pub(super) seed: u64,
}

fn header_checksum(bytes: &[u8], origin: Origin<'_>) -> [u8; 8] {
    xxh3_64_with_seed(
        bytes,
        xxh3_64_with_seed(origin.file.as_bytes(), origin.seed),
    )
    .to_le_bytes()
}

/// The whole segment. `sections` are by [`Section::index`].
pub(super) fn encode(origin: Origin<'_>, shape: Shape, sections: &[Option<Vec<u8>>]) -> Vec<u8> {
    let mut bytes =
        Vec::with_capacity(HEADER_BYTES + sections.iter().flatten().map(Vec::len).sum::<usize>());
    let counts =
        [shape.events, shape.profiles, shape.details, shape.minutes].map(|count| count as u64);
    let places = sections.iter().flat_map(|section| {
        section
            .as_ref()
            .map_or([ABSENT, 0], |bytes| [bytes.len() as u64, xxh3_64(bytes)])
    });
    bytes.extend(counts.into_iter().chain(places).flat_map(u64::to_le_bytes));
    bytes.extend(header_checksum(&bytes, origin));
    sections
        .iter()
        .flatten()
        .for_each(|section| bytes.extend_from_slice(section));
    bytes
}

impl Header {
    /// An error means damage.
    pub(super) fn parse(bytes: &[u8], origin: Origin<'_>) -> Result<Self> {
        ensure!(bytes.len() >= HEADER_BYTES, "it is cut short");
        let (words, checksum) = bytes[..HEADER_BYTES].split_at(HEADER_BYTES - 8);
        ensure!(
            header_checksum(words, origin) == checksum,
            "its header fails its checksum"
        );
        let words: Vec<_> = words
            .as_chunks()
            .0
            .iter()
            .map(|word| u64::from_le_bytes(*word))
            .collect();
        let [events, profiles, details, minutes] =
            std::array::from_fn(|index| words[index] as usize);
        let mut end = HEADER_BYTES as u64;
        let sections = words[4..].as_chunks().0.iter().map(|&[length, checksum]| {
            (length != ABSENT).then(|| {
                end += length;
                (end - length..end, checksum)
            })
        });
        Ok(Self {
            shape: Shape {
                events,
                profiles,
                details,
                minutes,
            },
            sections: sections.collect(),
        })
    }

    pub(super) fn place(&self, section: Section) -> Option<(Range<u64>, u64)> {
        self.sections[section.index()].clone()
    }

    /// Whether these are all of the segment's bytes, unchanged.
    pub(super) fn matches(&self, bytes: &[u8]) -> bool {
        let mut places = self.sections.iter().flatten();
        places
            .clone()
            .last()
            .is_some_and(|(place, _)| place.end == bytes.len() as u64)
            && places.all(|(place, checksum)| {
                xxh3_64(&bytes[place.start as usize..place.end as usize]) == *checksum
            })
    }
}
