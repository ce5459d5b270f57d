//! A seeded run of faults against three aggregators, twelve partitions and S3, under steady traffic.
//!
//! By default it has each fault once. `ESM_FAULTS=200` is the long form; `ESM_FAULT_SEED` varies it.
//! The store is versitygw, or moto with `ESM_FAULT_S3=moto`. `ESM_FAULT_KINDS=Kill,Pause` has only those.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::thread::sleep;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rand::rngs::StdRng;
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{RngExt, SeedableRng};
use reqwest::Method;
use serde_json::Value;

use crate::stream::rig::{Rig, await_exactly, await_rejects, generator, without_ids};
use crate::support::kafka::Kafka;
use crate::support::{
    Ask, Fault as S3Fault, Generator, Proxy, Run, S3, Serve, Server, Signal, esm, eventually,
    eventually_eq, eventually_ok, flip_bit, json_lines, soon,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fault {
    Kill,
    Pause,
    RestartBroker,
    S3Errors,
    S3Delays,
    S3LostReplies,
    /// A `PUT` gets a 5xx and lands later, while its retry gets 409.
    S3LateWrites,
    S3FlippedReplies,
    FlippedSegment,
    Resend,
    /// Events with the key of a stored one, and another MVPD.
    Conflicts,
    /// JSON in Schema Registry's framing.
    FramedJson,
    Poison,
    TaskPanic,
    TaskHang,
    /// `esm compact` beside the aggregators, which compact too.
    RivalCompaction,
}

const PARTITIONS: i32 = 12;
/// The time between commits. A fault starts at a random point of it, and a delay outlasts it.
const INTERVAL: Duration = Duration::from_millis(500);

/// The faults of one round. Each round has them in a new random order.
const ROUND: [Fault; 19] = {
    use Fault::*;
    [
        Kill,
        Kill,
        Kill,
        Pause,
        Pause,
        RestartBroker,
        S3Errors,
        S3Delays,
        S3LostReplies,
        S3LateWrites,
        S3FlippedReplies,
        FlippedSegment,
        Resend,
        Conflicts,
        FramedJson,
        Poison,
        TaskPanic,
        TaskHang,
        RivalCompaction,
    ]
};

/// What the threads of a run share.
#[derive(Default)]
struct Ledger {
    acknowledged: Mutex<Vec<Value>>,
    /// The count in the reader's last report.
    seen: AtomicU64,
    is_over: AtomicBool,
}

/// Ends the other threads, however the run ends.
struct Ending<'a>(&'a Ledger);

impl Drop for Ending<'_> {
    fn drop(&mut self) {
        self.0.is_over.store(true, Relaxed);
    }
}

struct Deployment<'a> {
    kafka: Kafka,
    rig: &'a Rig,
    s3: &'a S3,
    query: &'a Server,
    /// Between the aggregators and S3. The reader bypasses it, so a failed report is always a bug.
    proxy: Proxy,
    aggregators: Vec<Server>,
    generator: Generator,
    /// How many rows `rejects` must have.
    rejects: usize,
    /// The ids of the events that have been contradicted.
    contradicted: BTreeSet<String>,
    /// The bytes of each damaged segment, before and after.
    flipped: BTreeMap<String, [Vec<u8>; 2]>,
}

impl Deployment<'_> {
    fn aggregator(&self, more_config: &str) -> Serve {
        let config = format!("{}\n{more_config}", self.rig.toml());
        let serve = Server::with()
            .config(&config)
            .s3(self.s3)
            .roles("aggregate");
        serve.env("AWS_ENDPOINT_URL", self.proxy.url())
    }

    fn replace(&mut self, victim: usize, next: Serve) {
        assert!(
            self.aggregators[victim].is_running(),
            "an aggregator died by itself"
        );
        self.aggregators[victim].kill();
        self.aggregators[victim] = next.start_unready();
    }

    fn inject(&mut self, fault: Fault, ledger: &Ledger) {
        let (victim, topic) = (
            self.generator.rng.random_range(0..3),
            &self.rig.topics.events,
        );
        match fault {
            Fault::Kill => self.replace(victim, self.aggregator("")),
            Fault::Pause => self.pause_until_replaced(victim),
            Fault::RestartBroker => self.kafka.restart(),
            Fault::S3Errors => self.disturb_s3("", |_| S3Fault::Error(503)),
            Fault::S3Delays => self.disturb_s3("", |_| S3Fault::Delay(INTERVAL * 3 / 2)),
            Fault::S3LostReplies => self.disturb_s3("PUT", |_| S3Fault::LoseReply),
            Fault::S3LateWrites => self.disturb_s3("PUT", |random| {
                S3Fault::LandLate(Duration::from_millis(random.random_range(200..2000)))
            }),
            Fault::S3FlippedReplies => self.disturb_s3("GET", |random| {
                S3Fault::FlipBit(random.random::<u32>() as usize)
            }),
            Fault::FlippedSegment => self.flip_segment(),
            Fault::Conflicts => self.contradict_stored_events(ledger),
            Fault::FramedJson => {
                let events = self.generator.events(50);
                // A zero, and the schema's id in four bytes.
                let framed = events.iter().map(|event| format!("\0\0\0\0\x07{event}\n"));
                self.kafka.produce(topic, framed.collect::<String>());
                ledger.acknowledged.lock().extend(events);
            }
            Fault::TaskPanic => self.break_task(victim, "panic", "panic"),
            // It wakes soon after it was replaced, and must then do no harm.
            Fault::TaskHang => self.break_task(victim, "hang", "sleep(4500)"),
            Fault::Resend => {
                // Without their keys, so most reach another partition than the first time.
                let sent = ledger.acknowledged.lock();
                let start = self.generator.rng.random_range(0..sent.len());
                let again = sent[start..]
                    .iter()
                    .take(200)
                    .chain(sent.iter().rev().take(100));
                let named: Vec<_> = again
                    .filter(|event| event["via"] != "kcat")
                    .cloned()
                    .collect();
                drop(sent);
                self.kafka.produce(topic, json_lines(&named));
            }
            Fault::Poison => {
                let mut events = self.generator.events(50);
                events
                    .iter_mut()
                    .for_each(|event| event["via"] = "kcat".into());
                let lines =
                    json_lines(&without_ids(&events)) + "{\"time\":\n{}\n" + &"[".repeat(100_000);
                self.kafka
                    .kcat(&["-P", "-t", topic, "-X", "enable.idempotence=true"])
                    .input(lines)
                    .succeeds();
                ledger.acknowledged.lock().extend(events);
                self.rejects += 3;
            }
            Fault::RivalCompaction => {
                esm()
                    .args(["compact", "--data", &self.s3.location()])
                    .envs(self.s3.env())
                    .succeeds();
            }
        }
    }

    /// Starts an aggregator in which one task fails once, and waits until that task is restarted.
    fn break_task(&mut self, victim: usize, cause: &str, action: &str) {
        let rng = &mut self.generator.rng;
        let (task, failpoint, passes) = *[
            ("stream", "append-before-commit", 2),
            ("stream", "append-after-commit", 2),
            ("upkeep", "task-upkeep", 40),
            ("publisher", "task-publisher", 40),
        ]
        .choose(rng)
        .unwrap();
        let failpoints = format!(
            "{failpoint}={}*off->1*{action}",
            rng.random_range(1..=passes)
        );
        let serve = self.aggregator("tasks.hang_timeout = '3s'");
        self.replace(victim, serve.survivable(&failpoints));
        self.aggregators[victim].await_restart(task, cause);
    }

    fn flip_segment(&mut self) {
        let (key, whole) = eventually_ok("a stored segment", || {
            let mut keys = self.s3.keys("index");
            keys.retain(|key| !self.flipped.contains_key(key));
            let key = keys
                .choose(&mut self.generator.rng)
                .ok_or("there is none")?;
            let reply = self.s3.request(Method::GET, key).reply();
            (reply.status == 200)
                .then(|| (key.clone(), reply.bytes))
                .ok_or("it was swept")
        });
        let mut damaged = whole.clone();
        flip_bit(&mut damaged, self.generator.rng.random::<u32>() as usize);
        self.s3
            .request(Method::PUT, &key)
            .body(damaged.clone())
            .reply()
            .expect(200);
        self.flipped.insert(key, [whole, damaged]);
    }

    /// Undoes the damage to segments that nothing has read, which `esm verify` would rightly report.
    fn restore_unread_segments(&self) {
        for (key, [whole, damaged]) in &self.flipped {
            if self.s3.request(Method::GET, key).reply().bytes == *damaged {
                self.s3
                    .request(Method::PUT, key)
                    .body(whole.clone())
                    .reply()
                    .expect(200);
            }
        }
    }

    /// Only events that are stored: of two that race, either could be the one that counts.
    fn contradict_stored_events(&mut self, ledger: &Ledger) {
        let id = |event: &Value| event["id"].as_str().unwrap().to_owned();
        let mut events: Vec<_> = ledger
            .acknowledged
            .lock()
            .sample(&mut self.generator.rng, 30)
            .cloned()
            .collect();
        let ids: Vec<_> = events
            .iter()
            .map(|event| format!("'{}'", id(event)))
            .collect();
        let sql = format!("SELECT id FROM events WHERE id IN ({})", ids.join(", "));
        let stored: BTreeSet<_> = self.query.sql(&sql).iter().map(id).collect();
        events.retain(|event| stored.contains(&id(event)) && self.contradicted.insert(id(event)));
        events
            .iter_mut()
            .for_each(|event| event["mvpd"] = "Contradicted".into());
        self.kafka
            .produce(&self.rig.topics.events, json_lines(&events));
        self.rejects += events.len();
    }

    /// Pauses an aggregator that holds partitions, until the others have taken them over.
    fn pause_until_replaced(&mut self, victim: usize) {
        eventually("the victim to hold a partition", || {
            !self.partitions_of(victim).is_empty()
        });
        self.aggregators[victim].signal(Signal::Stop);
        eventually_eq("the others to hold every partition", PARTITIONS, || {
            let others = (0..self.aggregators.len()).filter(|other| *other != victim);
            let held = BTreeSet::from_iter(others.flat_map(|other| self.partitions_of(other)));
            held.len() as i32
        });
        self.aggregators[victim].signal(Signal::Cont);
    }

    /// The partitions of the events topic for which an aggregator reports its lag.
    fn partitions_of(&self, aggregator: usize) -> Vec<i32> {
        let topic = &self.rig.topics.events;
        let metrics = self.aggregators[aggregator]
            .get("/metrics")
            .expect(200)
            .text;
        let series =
            |partition| format!(r#"esm_lag_records{{log="{topic}",partition="{partition}"}}"#);
        (0..PARTITIONS)
            .filter(|partition| metrics.contains(&series(*partition)))
            .collect()
    }

    /// Injects the fault into half of the requests whose method starts with `methods`, ten times.
    fn disturb_s3(&mut self, methods: &'static str, fault: fn(&mut StdRng) -> S3Fault) {
        let (mut random, before) = (
            StdRng::seed_from_u64(self.generator.rng.random()),
            self.proxy.faults(),
        );
        self.proxy.inject(move |method, path| {
            // A listing is not a file, and has no checksum but that of TCP and TLS.
            let fault = fault(&mut random);
            let is_spared = matches!(fault, S3Fault::FlipBit(_)) && path.contains('?');
            (method.starts_with(methods) && !is_spared && random.random_bool(0.5)).then_some(fault)
        });
        soon("S3 to be used", || self.proxy.faults() >= before + 10);
        self.proxy.heal();
    }
}

fn produce(ingest: &Server, seed: u64, ledger: &Ledger) {
    let mut generator = generator(seed).users(2000);
    while !ledger.is_over.load(Relaxed) {
        let events = generator.events(25);
        let post = || {
            ingest
                .post("/v1/events", "application/x-ndjson", json_lines(&events))
                .status
        };
        eventually_eq("a 202", 202, post);
        ledger.acknowledged.lock().extend(events);
        sleep(Duration::from_millis(200));
    }
}

/// Returns how many reports it read.
fn read(query: &Server, ledger: &Ledger) -> u64 {
    let mut reports = 0;
    while !ledger.is_over.load(Relaxed) {
        let rows = query.report("/event");
        let count = rows
            .iter()
            .map(|row| row["count"].as_str().unwrap().parse::<u64>().unwrap())
            .sum();
        let before = ledger.seen.swap(count, Relaxed);
        assert!(
            count >= before,
            "the count went down from {before} to {count}"
        );
        reports += 1;
        sleep(Duration::from_millis(250));
    }
    reports
}

/// The faults of a round, less those that were not asked for or that the binary cannot have.
fn round() -> Vec<Fault> {
    let kinds = std::env::var("ESM_FAULT_KINDS").ok();
    // Another binary is taken for a release build, which has no failpoints.
    let has_failpoints = cfg!(debug_assertions) && std::env::var_os("ESM_TEST_BINARY").is_none();
    let is_wanted = |fault: &Fault| match &kinds {
        Some(kinds) => kinds.split(',').any(|kind| kind == format!("{fault:?}")),
        None => has_failpoints || !matches!(fault, Fault::TaskPanic | Fault::TaskHang),
    };
    ROUND.into_iter().filter(is_wanted).collect()
}

fn setting(name: &str, default: u64) -> u64 {
    std::env::var(name).map_or(default, |value| value.parse().unwrap())
}

#[test]
fn a_seeded_run_of_faults_loses_nothing_and_doubles_nothing() {
    let mut round = round();
    let (count, seed) = (
        setting("ESM_FAULTS", round.len() as u64),
        setting("ESM_FAULT_SEED", 1),
    );
    let s3 = match std::env::var("ESM_FAULT_S3").as_deref() {
        Ok("moto") => S3::start(),
        _ => S3::versitygw(),
    };
    let (kafka, began) = (Kafka::start(), Instant::now());
    let mut rig = Rig::with_partitions(&kafka, PARTITIONS);
    (rig.interval, rig.session) = (INTERVAL, Duration::from_secs(2));
    // So that superseded files are deleted while the reader is at work.
    rig.config = "storage.grace = '30s'".into();
    let (ingest, query) = (
        rig.serve("ingest").start(),
        rig.serve_on(&s3, "query").start(),
    );
    let proxy = Proxy::to(
        s3.proxy
            .url()
            .trim_start_matches("http://")
            .parse()
            .unwrap(),
    );
    let generator = generator(2 * seed);
    let mut deployment = Deployment {
        kafka,
        rig: &rig,
        s3: &s3,
        query: &query,
        proxy,
        aggregators: vec![],
        generator,
        rejects: 0,
        contradicted: BTreeSet::new(),
        flipped: BTreeMap::new(),
    };
    deployment.aggregators = (0..3)
        .map(|_| deployment.aggregator("").start_unready())
        .collect();
    let (ledger, mut injected) = (Ledger::default(), BTreeMap::<Fault, u64>::new());

    let reports = std::thread::scope(|scope| {
        let ending = Ending(&ledger);
        let producer = scope.spawn(|| produce(&ingest, 2 * seed + 1, &ledger));
        let reader = scope.spawn(|| read(&query, &ledger));

        for index in 0..count as usize {
            // Wait for progress, so that each fault hits a working pipeline. Parts may still be recovering.
            let before = ledger.seen.load(Relaxed);
            soon("progress", || {
                ledger.seen.load(Relaxed) > before || reader.is_finished() || producer.is_finished()
            });
            if reader.is_finished() || producer.is_finished() {
                break;
            }
            if index % round.len() == 0 {
                round.shuffle(&mut deployment.generator.rng);
            }
            let fault = round[index % round.len()];
            // Varies the point in the commit cycle at which the fault hits.
            sleep(INTERVAL.mul_f64(deployment.generator.rng.random()));
            eprintln!("{:>5.0?} fault {}: {fault:?}", began.elapsed(), index + 1);
            deployment.inject(fault, &ledger);
            *injected.entry(fault).or_default() += 1;
        }
        drop(ending);
        reader.join().unwrap()
    });

    let events = ledger.acknowledged.into_inner();
    await_exactly(&query, &events);
    await_rejects(&query, deployment.rejects);
    for aggregator in &mut deployment.aggregators {
        aggregator.wait_ready();
        eventually_eq("the lag", Some(0.0), || {
            aggregator.metric("esm_lag_records")
        });
    }
    let stored = query.sql("SELECT id FROM events");
    let ids: BTreeSet<_> = stored
        .iter()
        .map(|row| row["id"].as_str().unwrap())
        .collect();
    let is_lost =
        |event: &&Value| event["via"] != "kcat" && !ids.contains(event["id"].as_str().unwrap());
    let (lost, doubled) = (
        events.iter().filter(is_lost).count(),
        stored.len() - ids.len(),
    );
    eprintln!(
        "seed {seed}: {count} faults in {:.0?} {injected:?}; {} S3 requests disturbed; {} events acknowledged, \
         {} stored, {lost} lost, {doubled} doubled; {} rejects; {reports} reports without an error or a drop",
        began.elapsed(),
        deployment.proxy.faults(),
        events.len(),
        stored.len(),
        deployment.rejects,
    );
    assert_eq!((lost, doubled, stored.len()), (0, 0, events.len()));
    // A new process, which has no segment in memory and so reads the damaged ones.
    await_exactly(&rig.serve_on(&s3, "query").start(), &events);
    deployment.restore_unread_segments();
    esm()
        .args(["verify", "--data", &s3.location()])
        .envs(s3.env())
        .succeeds();
}
