//! What counts as standing out, and as mattering.

/// The standard errors by which a cause stands out. Thousands of slices are tried, and their noise
/// is only an estimate.
pub(crate) const SIGMAS: f64 = 5.0;
/// The standard errors by which the overall change is more than noise. It is a single test.
pub(crate) const CHANGE_SIGMAS: f64 = 3.0;
/// A cause moves the overall metric by this many of its standard errors. Small slices are the most
/// numerous, and their noise has the longest tails.
pub(crate) const TOTAL_SIGMAS: f64 = 0.75;
/// A slice with less of the overall change is not why it happened.
pub(crate) const LEAST_SHARE: f64 = 0.1;
/// A slice with this much of a change that is far beyond noise need only stand out from the noise within it.
pub(crate) const MAIN_SHARE: f64 = 0.5;
/// A slice with more than this was cancelled by the others, as when viewers only moved to a new title.
pub(crate) const MOST_SHARE: f64 = 4.0;
/// A cause does not rest on any one value that has this little of its traffic.
pub(crate) const LUMP: f64 = 0.1;
/// A cause less one condition is worth naming too if the change is this strong there, per event.
pub(crate) const VARIANT_STRENGTH: f64 = 0.5;

/// A condition must improve the fit by this factor...
pub(crate) const CONDITION_GAIN: f64 = 1.01;
/// ...and what it keeps must differ from what it leaves out by this many standard errors, if
/// events were independent.
pub(crate) const CONDITION_SIGMAS: f64 = 2.0;
/// If another value of its dimension moved this much as far the other way, a slice only traded
/// places with it, as an app's new version does with the old one.
pub(crate) const TRADE: f64 = 0.5;
