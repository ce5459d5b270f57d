//! What one query needs from each segment.

use std::sync::atomic::Ordering;

use anyhow::{Result, bail};
use esm_schemas::{Dimension, EventKind, Field, Kinds, Measure, Sum};
use esm_time::Interval;
use esm_time::calendar::Calendar;

use super::{AggregateError, Filter, Query, Substring};
use crate::index::{CLASSES, Class, Contents, Facts, ID_FIELDS, IdList, Section, is_detail};

/// The lane of a class that nothing counts. No other has the high bit.
pub(super) const NO_LANE: u8 = u8::MAX;

/// Variations on a query that only the warehouse itself uses.
#[derive(Clone, Copy, Default)]
pub(crate) struct Method {
    /// Read `events` alone, and no segment that was stored or built before.
    pub(crate) is_recount: bool,
    /// Leave a missing value empty, in place of its placeholder.
    pub(crate) keeps_nulls: bool,
    /// Count only what was added after this version: the events of newer files, and the ids that a row
    /// gains from them.
    pub(crate) since: Option<u64>,
    /// Keep only the first number's share of the rows, if they are dealt into the second number of shares.
    pub(crate) share: Option<(u64, u64)>,
    /// In place of the query's grain.
    pub(crate) interval: Option<Interval>,
    /// The caller reads the ids of each segment itself, so a merge of them would not serve.
    pub(crate) reads_ids: bool,
}

impl Method {
    pub(super) fn interval(self, query: &Query) -> Option<Interval> {
        self.interval.or(query.grain.map(Interval::from))
    }
}

/// Classes of events that the query never tells apart share a *lane*, and are added up together.
pub(super) struct Lanes {
    /// By class.
    pub(super) of_class: [u8; 256],
    /// A class of each lane.
    pub(super) examples: Vec<&'static Class>,
}

impl Lanes {
    /// Classes with the same signature share a lane, and those without one have none.
    pub(super) fn new<S: PartialEq>(signature: impl Fn(&Class) -> Option<S>) -> Self {
        let (mut lanes, mut signatures) = (
            Self {
                of_class: [NO_LANE; 256],
                examples: Vec::new(),
            },
            Vec::new(),
        );
        for (index, class) in CLASSES.iter().enumerate() {
            let Some(signature) = signature(class) else {
                continue;
            };
            let lane = signatures
                .iter()
                .position(|other| *other == signature)
                .unwrap_or_else(|| {
                    signatures.push(signature);
                    lanes.examples.push(class);
                    signatures.len() - 1
                });
            lanes.of_class[index] = lane as u8;
        }
        lanes
    }

    pub(super) fn len(&self) -> usize {
        self.examples.len()
    }
}

/// Whether the sum takes in events of this class.
pub(super) fn includes(sum: Sum, class: &Class) -> bool {
    match sum {
        Sum::Events(kinds) | Sum::Timed(kinds) | Sum::Latency(kinds) => kinds.contains(class.kind),
        Sum::EventsWith(kinds, field) => kinds.contains(class.kind) && class.has.contains(&field),
    }
}

pub(super) struct Plan<'a> {
    pub(super) query: &'a Query,
    pub(super) measures: &'a [(String, Measure)],
    pub(super) method: Method,
    /// A bit for each kind that passes the filters.
    pub(super) kinds: u16,
    pub(super) is_by_event: bool,
    /// For profiles, and then for details.
    pub(super) sides: [Side<'a>; 2],
    pub(super) counts: Lanes,
    pub(super) latencies: Lanes,
    pub(super) histograms: Lanes,
    /// For each of [`ID_FIELDS`], the sets of kinds over which its ids are counted.
    pub(super) sets: [Vec<u16>; 3],
}

/// What a query does with the dimensions of profiles, or of details.
#[derive(Default)]
pub(super) struct Side<'a> {
    pub(super) grouped: Vec<Field>,
    pub(super) filters: Vec<(Field, &'a Filter)>,
    pub(super) substrings: Vec<&'a Substring>,
}

impl Side<'_> {
    fn fields(&self) -> impl Iterator<Item = Field> {
        self.filters
            .iter()
            .map(|(field, _)| *field)
            .chain(self.substrings.iter().map(|substring| substring.field))
            .chain(self.grouped.iter().copied())
    }

    pub(super) fn is_used(&self) -> bool {
        self.fields().next().is_some()
    }
}

impl<'a> Plan<'a> {
    pub(super) fn new(
        query: &'a Query,
        measures: &'a [(String, Measure)],
        method: Method,
    ) -> Result<Self> {
        let (mut sides, mut kinds) = (<[Side<'_>; 2]>::default(), Kinds::ALL);
        for filter in &query.filters {
            match filter.dimension {
                Dimension::Field(field) => sides[usize::from(is_detail(field))]
                    .filters
                    .push((field, filter)),
                Dimension::Event => {
                    let dropped = EventKind::ALL
                        .into_iter()
                        .filter(|kind| !filter.keeps(kind.code().as_bytes()));
                    kinds = dropped.fold(kinds, Kinds::without);
                }
            }
        }
        for dimension in &query.group_by {
            if let Dimension::Field(field) = *dimension {
                sides[usize::from(is_detail(field))].grouped.push(field);
            }
        }
        let is_by_event = query.group_by.contains(&Dimension::Event);

        let (mut sums, mut percentiles, mut wanted_sets) = (Vec::new(), Vec::new(), Vec::new());
        for (_, measure) in measures {
            match *measure {
                Measure::Total(sum) => sums.push(sum),
                Measure::Shortfall(a, b) | Measure::Ratio(a, b) => sums.extend([a, b]),
                Measure::Percentile(kinds, _) => percentiles.push(Sum::Timed(kinds)),
                Measure::Distinct(set) => wanted_sets.push((set.field, set.kinds.bits())),
                Measure::Overlap(a, b) => {
                    let (in_a, in_b) = (a.kinds.bits(), b.kinds.bits());
                    wanted_sets.extend([in_a, in_b, in_a | in_b].map(|kinds| (a.field, kinds)));
                }
            }
        }
        let (timed, counted): (Vec<_>, Vec<_>) = sums
            .into_iter()
            .partition(|sum| matches!(sum, Sum::Timed(_) | Sum::Latency(_)));
        // Every event is counted, if only to show that its row exists.
        let lanes = |sums: &[Sum], takes_all: bool| {
            Lanes::new(|class| {
                let signature: Vec<_> = sums.iter().map(|sum| includes(*sum, class)).collect();
                let is_needed =
                    kinds.contains(class.kind) && (takes_all || signature.contains(&true));
                is_needed.then(|| (is_by_event.then_some(class.kind), signature))
            })
        };

        let mut sets = <[Vec<u16>; 3]>::default();
        for (field, of_kinds) in wanted_sets {
            let Some(index) = ID_FIELDS.iter().position(|id| *id == field) else {
                bail!("distinct values of {} cannot be counted", field.name());
            };
            let masks = match is_by_event {
                true => EventKind::ALL.map(|kind| 1 << kind as u16).into(),
                false => vec![u16::MAX],
            };
            for set in masks.into_iter().map(|mask| mask & of_kinds & kinds.bits()) {
                if set != 0 && !sets[index].contains(&set) {
                    sets[index].push(set);
                }
            }
        }
        Ok(Self {
            counts: lanes(&counted, true),
            latencies: lanes(&timed, false),
            histograms: lanes(&percentiles, false),
            kinds: kinds.bits(),
            query,
            measures,
            method,
            is_by_event,
            sides,
            sets,
        })
    }

    pub(super) fn narrowed_by(mut self, substrings: &'a [Substring]) -> Self {
        for substring in substrings {
            self.sides[usize::from(is_detail(substring.field))]
                .substrings
                .push(substring);
        }
        self
    }

    pub(super) fn interval(&self) -> Option<Interval> {
        self.method.interval(self.query)
    }

    /// The bucket of an instant. Without an interval, all are in one.
    pub(super) fn bucket(&self, calendar: &mut Calendar, time: i64) -> i64 {
        self.interval()
            .map_or(0, |interval| calendar.bucket(time, interval))
    }

    pub(super) fn has_latencies(&self) -> bool {
        self.latencies.len() + self.histograms.len() > 0
    }

    /// Indexes into [`ID_FIELDS`].
    pub(super) fn id_fields(&self) -> impl Iterator<Item = usize> {
        (0..ID_FIELDS.len()).filter(|&index| !self.sets[index].is_empty())
    }

    pub(super) fn contents(&self) -> Contents {
        let dimensions = self.sides.iter().flat_map(Side::fields);
        let mut fields: Vec<_> = dimensions
            .chain(self.id_fields().map(|index| ID_FIELDS[index]))
            .collect();
        fields.sort_unstable();
        fields.dedup();
        Contents {
            fields,
            has_latencies: self.has_latencies(),
        }
    }

    /// `is_by_minute` says that a segment's events are not all in one bucket and within the range.
    pub(super) fn sections(&self, is_by_minute: bool, is_baseline: bool) -> Vec<Section> {
        let is_fine = is_by_minute || self.sides[1].is_used();
        let dimensions = self
            .contents()
            .fields
            .into_iter()
            .filter(|field| field.is_dimension());
        let mut sections: Vec<_> = dimensions.map(Section::Dimension).collect();
        sections.extend(is_by_minute.then_some(Section::Minutes));
        if !is_baseline {
            sections.push(
                match (is_by_minute, self.sides.each_ref().map(Side::is_used)) {
                    (false, [_, false]) => Section::ProfileTotals,
                    (false, [false, true]) => Section::DetailTotals,
                    _ => Section::Facts(Facts::Events),
                },
            );
            sections.extend(
                self.has_latencies()
                    .then_some(Section::Facts(Facts::Latencies)),
            );
        }
        for field in self.id_fields() {
            let list = if is_fine {
                IdList::Steps
            } else {
                IdList::Visits
            };
            sections.extend(Section::of_ids(field, list));
        }
        sections
    }

    /// The error that is due, if the query holds this much memory.
    pub(super) fn check(&self, bytes: usize) -> Result<(), AggregateError> {
        if self.query.cancel.load(Ordering::Relaxed) {
            return Err(AggregateError::Cancelled);
        }
        if bytes > self.query.max_bytes {
            return Err(AggregateError::TooWide);
        }
        Ok(())
    }
}
