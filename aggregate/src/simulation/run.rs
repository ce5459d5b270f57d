//! One run: events are sent while processes crash and the store misbehaves; then all is checked.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use esm_producer::{Journal, JournalConfig, Producer};
use esm_schemas::{Event, EventKind, Field};
use esm_tasks::parallel;
use esm_time::{TimeSource, micros};
use esm_warehouse::repair::{Sources, repair};
use esm_warehouse::{Upkeep, Warehouse};
use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use tokio_util::sync::CancellationToken;

use super::processes::{Role, World, consume_journal, consume_partition, options, report};
use super::scheduler::{START, Scheduler, Task};
use super::store::{Bucket, FAULTS, Tally};

const STEPS: usize = 12;

pub(super) struct Summary {
    pub(super) tally: Tally,
    pub(super) trace: u64,
}

struct Process {
    role: Role,
    crashed: CancellationToken,
}

struct Run {
    world: Arc<World>,
    random: StdRng,
    journals: Vec<Journal>,
    processes: Vec<Process>,
    tasks: Vec<Task>,
    acknowledged: Vec<Event<'static>>,
}

pub(super) fn run(seed: u64) -> Result<Summary> {
    let thread = std::thread::spawn(move || {
        parallel::run_serially_on_this_thread();
        // The journals are real SQLite files, whose syncs cost nothing in memory.
        let state = tempfile::tempdir_in("/dev/shm").or_else(|_| tempfile::tempdir())?;
        let mut run = Run::new(seed);
        run.disturb(state.path())?;
        run.check()?;
        let bucket = run.world.bucket.lock();
        Ok(Summary {
            tally: bucket.tally.clone(),
            trace: bucket.trace,
        })
    });
    thread.join().map_err(|_| anyhow!("the run panicked"))?
}

impl Run {
    fn new(seed: u64) -> Self {
        let mut random = StdRng::seed_from_u64(seed);
        let mut bucket = Bucket::new(random.random());
        // Each run has only some of the faults, so that one does not always mask another.
        bucket.faults = FAULTS
            .into_iter()
            .filter(|_| random.random_bool(0.6))
            .collect();
        bucket.fault_rate = *[0.005, 0.02, 0.05].choose(&mut random).unwrap();
        let world = World {
            scheduler: Scheduler::new(),
            bucket: Arc::new(Mutex::new(bucket)),
            partition: Mutex::default(),
            violations: Mutex::default(),
            highest_count: 0.into(),
            next_seed: (seed << 20).into(),
        };
        Self {
            world: Arc::new(world),
            random,
            journals: Vec::new(),
            processes: Vec::new(),
            tasks: Vec::new(),
            acknowledged: Vec::new(),
        }
    }

    fn start(&mut self, role: Role) {
        let crashed = CancellationToken::new();
        self.processes.push(Process {
            role: role.clone(),
            crashed: crashed.clone(),
        });
        let world = self.world.clone();
        self.tasks.push(
            self.world
                .scheduler
                .spawn(move || world.run(&role, &crashed)),
        );
    }

    fn start_journal(&mut self, state: &Path) -> Result<()> {
        let journal =
            Journal::open_with_clock(state, &JournalConfig::default(), self.world.clock())?;
        self.journals.push(journal.clone());
        self.start(Role::Journal(journal));
        Ok(())
    }

    fn disturb(&mut self, state: &Path) -> Result<()> {
        self.start_journal(&state.join("first"))?;
        for role in [
            Role::Partition,
            Role::Partition,
            Role::Upkeep(Upkeep::Derive),
            Role::Upkeep(Upkeep::CleanUp),
            Role::Compact,
            Role::Import,
            Role::Reader,
        ] {
            self.start(role);
        }
        let copy_at = self.random.random_range(0..2 * STEPS);
        for step in 0..STEPS {
            if step == copy_at {
                let copy = state.join("copy");
                std::fs::create_dir(&copy)?;
                for name in ["journal.sqlite", "journal.sqlite-wal"] {
                    std::fs::copy(state.join("first").join(name), copy.join(name))?;
                }
                self.start_journal(&copy)?;
                self.world.bucket.lock().note("copied journal");
            }
            self.send()?;
            self.world
                .scheduler
                .sleep(Duration::from_millis(self.random.random_range(1..1500)));
            if self.random.random_bool(0.5) {
                let process = self
                    .processes
                    .swap_remove(self.random.random_range(0..self.processes.len()));
                process.crashed.cancel();
                self.world.bucket.lock().note("crash");
                self.start(process.role);
            }
        }
        self.processes
            .iter()
            .for_each(|process| process.crashed.cancel());
        let ended: Vec<_> = self
            .tasks
            .drain(..)
            .map(|task| self.world.scheduler.join(task))
            .collect();
        ensure!(ended.iter().all(|is_clean| *is_clean), "a process panicked");
        Ok(())
    }

    /// Sends a few new events, mostly of one day, and some that have been sent before.
    fn send(&mut self) -> Result<()> {
        let mut events: Vec<_> = self
            .acknowledged
            .sample(&mut self.random, 2)
            .cloned()
            .collect();
        for _ in 0..3 {
            let day = if self.random.random_bool(0.1) { 2 } else { 1 };
            let time = START - day * micros::DAY + self.random.random_range(0..micros::DAY);
            let event = Event::new(
                time,
                EventKind::PlayRequest,
                *["NEWS", "SPORT"].choose(&mut self.random).unwrap(),
            )
            .with(Field::ID, self.acknowledged.len().to_string())
            .with(Field::USER_ID, self.random.random_range(0..20).to_string());
            self.acknowledged.push(event.clone());
            events.push(event);
        }
        match self
            .journals
            .get(self.random.random_range(0..=self.journals.len()))
        {
            Some(journal) => {
                futures::executor::block_on(Producer::journal(journal.clone()).send(&events))?
            }
            None => self.world.partition.lock().extend(events),
        }
        Ok(())
    }

    /// With the faults over, does what an operator would, and compares with a plain recount.
    fn check(&self) -> Result<()> {
        let (world, alive) = (&*self.world, CancellationToken::new());
        world.bucket.lock().fault_rate = 0.0;
        // Until every write that was in flight has landed.
        world.scheduler.sleep(Duration::from_secs(6));
        let lake = || world.lake_on(&world.bucket, &alive);

        // Where nothing has rotted and no event was held, no repair may be needed.
        let needs_repair = world
            .bucket
            .lock()
            .tally
            .keys()
            .any(|what| what.starts_with("bit flipped"));
        if needs_repair {
            lake()?;
            let mut saved = Bucket::new(0);
            let bucket = world.bucket.lock();
            saved.files = bucket.originals.clone();
            saved
                .files
                .insert("esm.json".to_owned(), bucket.files["esm.json"].clone());
            drop(bucket);
            let backup = world.lake_on(&Arc::new(Mutex::new(saved)), &alive)?;
            repair(
                lake()?,
                options(),
                Sources {
                    backup: Some(&backup),
                    log: None,
                },
                &mut drop,
            )
            .context("repair")?;
        }

        let warehouse = Warehouse::open(lake()?, options())?;
        let stopping = CancellationToken::new();
        stopping.cancel();
        for journal in &self.journals {
            let failure = consume_journal(warehouse.clone(), journal, stopping.clone());
            ensure!(
                journal.waiting()? == 0,
                "a journal does not drain: {failure:?}"
            );
        }
        consume_partition(world, &warehouse)?;

        let violations = world.violations.lock().join("; ");
        ensure!(violations.is_empty(), violations);
        for (name, table) in [
            ("events", warehouse.events()),
            ("rejects", warehouse.rejects()),
        ] {
            for file in table.snapshot()?.files() {
                let path = format!("{name}/{}", file.name());
                ensure!(
                    world.bucket.lock().files.contains_key(&path),
                    "the log names {path}, which is gone"
                );
            }
        }

        let mut users = BTreeMap::<String, Vec<&str>>::new();
        for event in &self.acknowledged {
            let requestor = event.get(Field::REQUESTOR_ID).unwrap().to_owned();
            users
                .entry(requestor)
                .or_default()
                .extend(event.get(Field::USER_ID));
        }
        let figures = |users: &[&str]| {
            [users.len(), BTreeSet::from_iter(users).len()].map(|count| count as i64)
        };
        let expected: BTreeMap<_, _> = users
            .iter()
            .map(|(requestor, users)| (requestor.clone(), figures(users)))
            .collect();
        let counted = report(&warehouse)?;
        ensure!(
            counted == expected,
            "{expected:?} were acknowledged, and {counted:?} counted"
        );
        let highest = world.highest_count.load(Ordering::Relaxed);
        ensure!(
            highest <= self.acknowledged.len() as u64,
            "a reader saw {highest} events, more than were sent"
        );
        let differences = warehouse.verify()?;
        ensure!(differences.is_empty(), "verify found {differences:?}");
        Ok(())
    }
}
