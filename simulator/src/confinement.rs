//! The devices to which an outage is confined, and the crowd that makes that plain.

use std::collections::BTreeSet;

use anyhow::{Context, Result, ensure};
use esm_schemas::Field;

use crate::market::PLATFORMS;
use crate::rng::KeyedRng;
use crate::software::{SETUP_FIELDS, setup_fields};

/// The share of the crowd that meets every condition.
const AFFECTED_SHARE: f64 = 0.7;

/// A platform, and one of its setups.
pub(crate) type Model = (u8, u8);

#[derive(Debug)]
pub(crate) struct Confinement {
    /// Sorted.
    affected: Vec<Model>,
    /// The models that miss one condition alone, a group for each. They show that each one matters.
    spared: Vec<Vec<Model>>,
}

impl Confinement {
    /// Each condition is a dimension's name in the API, and its value.
    pub(crate) fn new(conditions: &[(&str, &str)]) -> Result<Self> {
        let mut wanted: Vec<(Field, &str)> = Vec::new();
        for &(name, value) in conditions {
            let field = field_named(name)?;
            ensure!(
                wanted.iter().all(|(other, _)| *other != field),
                "an outage has two conditions on {name}; keep one"
            );
            let known: BTreeSet<_> = models().filter_map(|model| get(model, field)).collect();
            ensure!(
                known.contains(value),
                "no simulated device has the {name} {value:?}; choose from {}",
                Vec::from_iter(known).join(", ")
            );
            wanted.push((field, value));
        }
        let missing_only = |missed: Option<Field>| -> Vec<Model> {
            let fits = |model: &Model| {
                wanted.iter().all(|&(field, value)| {
                    (get(*model, field) == Some(value)) != (Some(field) == missed)
                })
            };
            models().filter(fits).collect()
        };
        let affected = missing_only(None);
        ensure!(
            !affected.is_empty(),
            "no simulated device meets all of the outage's conditions; drop one"
        );
        let spared = wanted.iter().map(|(field, _)| missing_only(Some(*field)));
        Ok(Self {
            affected,
            spared: spared.filter(|group| !group.is_empty()).collect(),
        })
    }

    pub(crate) fn affects(&self, model: Model) -> bool {
        self.affected.binary_search(&model).is_ok()
    }

    /// The model of one of the crowd, or `None` if it keeps its own.
    pub(crate) fn draw(&self, mut rng: KeyedRng) -> Option<Model> {
        let group = if rng.chance(AFFECTED_SHARE) {
            &self.affected
        } else {
            self.spared
                .get(rng.between(0, self.spared.len() as i64 + 1) as usize)?
        };
        Some(group[rng.between(0, group.len() as i64) as usize])
    }
}

fn field_named(name: &str) -> Result<Field> {
    let fields = || [Field::PLATFORM].into_iter().chain(SETUP_FIELDS);
    let api_name = |field: Field| field.name().replace('_', "-");
    let found = fields().find(|field| api_name(*field) == name);
    found.with_context(|| {
        let names: Vec<_> = fields().map(api_name).collect();
        format!(
            "an outage cannot be confined by {name:?}; choose from {}",
            names.join(", ")
        )
    })
}

fn models() -> impl Iterator<Item = Model> {
    (0..PLATFORMS.len() as u8)
        .flat_map(|platform| (0..=u8::MAX).map(move |setup| (platform, setup)))
}

fn get((platform, setup): Model, field: Field) -> Option<&'static str> {
    let own = (Field::PLATFORM, PLATFORMS[usize::from(platform)].name);
    let mut fields = setup_fields(platform, setup).chain([own]);
    let (_, value) = fields.find(|(other, value)| *other == field && !value.is_empty())?;
    Some(value)
}
