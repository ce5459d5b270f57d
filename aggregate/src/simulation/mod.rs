//! A deterministic simulation of a whole deployment in one process.
//!
//! Each simulated process runs the real code on a thread of its own: the journal's consumer, the commit
//! that a Kafka consumer makes, import, compaction, summaries, clean-up and reports. Only one thread runs
//! at a time. It gives way at every call to the store and at every sleep, and a seeded scheduler picks the
//! next by simulated time. So a seed fixes the whole run.
//!
//! Left out are librdkafka, the publisher, SQL and HTTP, which the fault run in `tests/faults/` covers.
//!
//! ```sh
//! ESM_SEEDS=0..10000 cargo test --workspace --lib simulation -- --nocapture
//! ```

mod processes;
mod run;
mod scheduler;
mod store;

use std::ops::Range;

use esm_tasks::parallel;
use parking_lot::Mutex;

const DEFAULT_SEEDS: Range<u64> = 0..150;

fn seeds() -> Range<u64> {
    std::env::var("ESM_SEEDS").map_or(DEFAULT_SEEDS, |range| {
        let (first, end) = range.split_once("..").expect("ESM_SEEDS is FIRST..END");
        first.parse().unwrap()..end.parse().unwrap()
    })
}

#[test]
fn every_acknowledged_event_is_counted_once_whatever_fails() {
    let totals = Mutex::new(store::Tally::new());
    let outcome = parallel::for_each(usize::MAX, seeds(), |seed| {
        let summary = run::run(seed)
            .map_err(|error| format!("{error:#}\nreplay it with ESM_SEEDS={seed}..{}", seed + 1))?;
        let mut totals = totals.lock();
        summary
            .tally
            .into_iter()
            .for_each(|(what, count)| *totals.entry(what).or_default() += count);
        Ok::<_, String>(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
    let totals = totals.into_inner();
    println!("seeds {:?}: {totals:#?}", seeds());
    if seeds().count() >= 100 {
        let expected = [
            store::FAULTS.as_slice(),
            &[
                "crash",
                "copied journal",
                "report",
                "compaction",
                "checkpoint",
            ],
        ]
        .concat();
        let never: Vec<_> = expected
            .into_iter()
            .filter(|what| !totals.contains_key(what))
            .collect();
        assert!(never.is_empty(), "the simulation never had {never:?}");
    }
}

#[test]
fn a_seed_replays_exactly() {
    let traces =
        [1, 2, 3, 4].map(|seed| [run::run(seed).unwrap().trace, run::run(seed).unwrap().trace]);
    assert!(
        traces.iter().all(|[first, second]| first == second),
        "{traces:?}"
    );
    assert_ne!(traces[0], traces[1]);
}
