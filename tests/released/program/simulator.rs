//! The public items of `esm-simulator`.

use std::fmt::Debug;
use std::ops::Range;
use std::str::FromStr;

use anyhow::Result;
use esm_schemas::{Chunk, Event};
use esm_simulator::{Audience, Fault, Feed, Outage, Scene};

implements!(Audience: Clone);
const _: fn(u64, u64) -> Audience = Audience::new;
const _: fn(Audience, Vec<Outage>) -> Audience = Audience::with_outages;
const _: fn(Audience, f64) -> Audience = Audience::with_repeats;
const _: fn(Audience, i64) -> Feed = Audience::live;
const _: fn(&Audience, Range<i64>) -> Box<dyn Iterator<Item = Scene> + Send + '_> =
    |audience, range| Box::new(audience.between(range));
const _: fn(&Audience, Range<i64>) -> Box<dyn Iterator<Item = Scene> + Send + '_> =
    |audience, range| Box::new(audience.shuffled(range));

implements!(Feed: Sized);
const _: fn(&mut Feed, i64) -> Option<Scene> = Feed::take_until;

implements!(Scene: Chunk);
const _: fn(&Scene, &mut dyn FnMut(&Event<'_>)) = |scene, take| scene.for_each(take);

implements!(Outage: Clone + Debug);
const _: fn(Fault, &str, Range<i64>) -> Result<Outage> = Outage::new;

implements!(Fault: Copy + Debug + Eq + FromStr<Err = anyhow::Error>);
const _: fn(Fault) = |fault| match fault {
    Fault::Logins | Fault::Authorizations | Fault::Slow => {}
};
