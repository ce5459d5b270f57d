//! A real Apache Kafka broker from `scripts/kafka`, with `kcat` as the outside producer and consumer.

use std::io::Write;
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures::executor::block_on;
use rdkafka::admin::{
    AdminClient, AdminOptions, AlterConfig, NewTopic, ResourceSpecifier, TopicReplication,
};
use rdkafka::client::DefaultClientContext;
use rdkafka::{ClientConfig, Offset, TopicPartitionList};

use super::{PATIENCE, Run, eventually, eventually_ok, lasting_port, repository};

/// Runs the broker until standard input closes, which it does however the tests end. A line that
/// says `keep` leaves the data for a restart.
const WATCHDOG: &str = r#"
    "$0" "$1" "$2" >> "$2/log" 2>&1 &
    read -r word
    kill -9 $!
    wait
    [ "$word" = keep ] || rm -rf "$2"
"#;

pub struct Kafka {
    ports: [u16; 2],
    folder: PathBuf,
    watchdog: Option<Child>,
    /// More lines for `server.properties`, from the next start on.
    pub properties: String,
}

/// Topic names that no other test uses.
pub struct Topics {
    pub events: String,
    pub rejects: String,
    pub metrics: String,
    pub alerts: String,
}

impl Topics {
    /// What `esm.toml` must say to use them. Dotted keys, so that more of `kafka.` may follow.
    pub fn config(&self) -> String {
        let Self {
            events,
            rejects,
            metrics,
            alerts,
        } = self;
        format!(
            "kafka.topics = {{ events = {events:?}, rejects = {rejects:?}, \
             metrics = {metrics:?}, alerts = {alerts:?} }}\n"
        )
    }
}

impl Kafka {
    /// One broker for all the tests that leave it running.
    pub fn shared() -> &'static Self {
        static SHARED: LazyLock<Kafka> = LazyLock::new(Kafka::start);
        &SHARED
    }

    /// A broker of the test's own.
    pub fn start() -> Self {
        let mut kafka = Self::stopped();
        kafka.restart();
        kafka
    }

    /// A broker that has its address, and waits for [`restart`](Self::restart).
    pub fn stopped() -> Self {
        let folder = tempfile::tempdir().unwrap().keep();
        Self {
            ports: [lasting_port(), lasting_port()],
            folder,
            watchdog: None,
            properties: String::new(),
        }
    }

    pub fn brokers(&self) -> String {
        format!("127.0.0.1:{}", self.ports[0])
    }

    /// It is removed with the broker.
    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn controller(&self) -> String {
        format!("127.0.0.1:{}", self.ports[1])
    }

    /// `kill -9`. The data stays.
    pub fn kill(&mut self) {
        if let Some(mut watchdog) = self.watchdog.take() {
            watchdog
                .stdin
                .as_ref()
                .unwrap()
                .write_all(b"keep\n")
                .unwrap();
            watchdog.wait().unwrap();
        }
    }

    /// Kills it if it runs, starts it on the same port and data, and waits until it answers.
    pub fn restart(&mut self) {
        self.kill();
        let script = repository().join("scripts/kafka");
        Command::new(&script)
            .arg("--fetch")
            .run_within(5 * PATIENCE);
        let watchdog = Command::new("sh")
            .args(["-c", WATCHDOG])
            .arg(script)
            .arg(self.ports[0].to_string())
            .arg(&self.folder)
            .env("KAFKA_CONTROLLER_PORT", self.ports[1].to_string())
            .env("KAFKA_PROPERTIES", &self.properties)
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::null())
            .spawn();
        self.watchdog = Some(watchdog.unwrap());
        let log = || std::fs::read_to_string(self.folder.join("log")).unwrap_or_default();
        eventually_ok("Kafka to listen", || {
            TcpStream::connect(self.brokers()).map_err(|_| log())
        });
        eventually("Kafka to answer", || {
            self.kcat(&["-L"]).run().stdout.contains("broker 1")
        });
    }

    pub fn topics(&self) -> Topics {
        static NEXT: AtomicUsize = AtomicUsize::new(0);
        let test = NEXT.fetch_add(1, Ordering::Relaxed);
        let [events, rejects, metrics, alerts] =
            ["events", "rejects", "metrics", "alerts"].map(|name| format!("test{test}.{name}"));
        Topics {
            events,
            rejects,
            metrics,
            alerts,
        }
    }

    pub fn kcat(&self, args: &[&str]) -> Command {
        let mut command = Command::new("kcat");
        command
            .args(["-b", &self.brokers()])
            .args(args)
            .stdin(Stdio::null());
        command
    }

    /// Produces each line as a message without a key. The topic must exist.
    #[track_caller]
    pub fn produce(&self, topic: &str, lines: impl AsRef<[u8]>) {
        let spread = "sticky.partitioning.linger.ms=0";
        self.kcat(&["-P", "-t", topic, "-X", spread])
            .input(lines)
            .succeeds();
    }

    /// The key and value of every message in the topic; none if there is no such topic yet.
    pub fn consume(&self, topic: &str) -> Vec<(String, String)> {
        let args = [
            "-C",
            "-e",
            "-q",
            "-X",
            "fetch.wait.max.ms=10",
            "-f",
            "%k\x1f%s\x1e",
            "-t",
            topic,
        ];
        let output = self.kcat(&args).run().stdout;
        let messages = output
            .split_terminator('\x1e')
            .filter_map(|message| message.split_once('\x1f'));
        messages
            .map(|(key, value)| (key.to_owned(), value.to_owned()))
            .collect()
    }

    pub fn client_config(&self) -> ClientConfig {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", self.brokers());
        config
    }

    pub fn create_topic(&self, topic: &str, partitions: i32) {
        let new = NewTopic::new(topic, partitions, TopicReplication::Fixed(1));
        let results = block_on(self.admin().create_topics([&new], &admin_options()));
        results.unwrap().remove(0).unwrap();
        eventually("the topic to have its leaders", || {
            let listing = self.kcat(&["-L", "-t", topic]).run().stdout;
            listing.matches("leader 1").count() == partitions as usize
        });
    }

    /// Makes this the topic's only setting of its own, and waits until the broker has it.
    pub fn configure_topic(&self, topic: &str, name: &str, value: &str) {
        let (admin, resource) = (self.admin(), ResourceSpecifier::Topic(topic));
        let change = AlterConfig::new(resource).set(name, value);
        let results = block_on(admin.alter_configs([&change], &admin_options()));
        results.unwrap().remove(0).unwrap();
        eventually("the setting", || self.topic_setting(topic, name) == value);
    }

    pub fn topic_setting(&self, topic: &str, name: &str) -> String {
        let (admin, resource) = (self.admin(), ResourceSpecifier::Topic(topic));
        let results = block_on(admin.describe_configs([&resource], &admin_options()));
        let settings = results.unwrap().remove(0).unwrap();
        settings.get(name).unwrap().value.clone().unwrap()
    }

    /// Produces each of `values`, which may be any bytes, to one partition.
    pub fn produce_bytes(&self, topic: &str, partition: i32, values: &[Vec<u8>]) {
        const BETWEEN: &str = "<next message>";
        self.kcat(&[
            "-P",
            "-t",
            topic,
            "-p",
            &partition.to_string(),
            "-D",
            BETWEEN,
        ])
        .input(values.join(BETWEEN.as_bytes()))
        .succeeds();
    }

    /// Gives producers with this `client.id` a quota.
    pub fn limit_producer(&self, client: &str, bytes_per_second: u32) {
        Command::new("java")
            .args(["-Xmx128m", "-XX:TieredStopAtLevel=1", "-cp"])
            .arg(super::command::installed("kafka-4.2.1").join("*"))
            .args([
                "kafka.admin.ConfigCommand",
                "--bootstrap-server",
                &self.brokers(),
                "--alter",
            ])
            .args([
                "--add-config",
                &format!("producer_byte_rate={bytes_per_second}"),
            ])
            .args(["--entity-type", "clients", "--entity-name", client])
            .succeeds();
    }

    pub fn delete_topic(&self, topic: &str) {
        let results = block_on(self.admin().delete_topics(&[topic], &admin_options()));
        results.unwrap().remove(0).unwrap();
    }

    /// Deletes a partition's records below `offset`, as retention does.
    pub fn expire(&self, topic: &str, partition: i32, offset: i64) {
        let mut list = TopicPartitionList::new();
        list.add_partition_offset(topic, partition, Offset::Offset(offset))
            .unwrap();
        let left = block_on(self.admin().delete_records(&list, &admin_options())).unwrap();
        assert_eq!(left.elements()[0].offset(), Offset::Offset(offset));
    }

    /// Where a partition's log is on disk.
    pub fn partition_folder(&self, topic: &str, partition: i32) -> PathBuf {
        self.folder.join(format!("logs/{topic}-{partition}"))
    }

    fn admin(&self) -> AdminClient<DefaultClientContext> {
        self.client_config().create().unwrap()
    }
}

impl Drop for Kafka {
    fn drop(&mut self) {
        self.kill();
        let _ = std::fs::remove_dir_all(&self.folder);
    }
}

fn admin_options() -> AdminOptions {
    AdminOptions::new()
        .request_timeout(Some(PATIENCE))
        .operation_timeout(Some(Duration::from_secs(60)))
}
