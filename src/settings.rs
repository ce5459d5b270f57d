//! The configuration: a flag wins over its `ESM_*` variable, which wins over `esm.toml`.

use std::net::{Ipv4Addr, SocketAddr, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, anyhow, ensure};
use chrono_tz::Tz;
use esm_access::{AccessConfig, ClientConfig, Permission};
use esm_aggregate::{SchemaRegistry, SchemaRegistryConfig, StreamConfig};
use esm_entitlement::{MvpdConfig, RequestorConfig, ServiceConfig};
use esm_lake::Lake;
use esm_producer::{JournalConfig, KafkaConfig, Producer};
use esm_publish::{IncidentsConfig, PublishConfig};
use esm_query_api::{PostgresConfig, QueryConfig};
use esm_time::Clock;
use esm_warehouse::{Options, Warehouse};
use serde::{Deserialize, Deserializer};

use crate::logging::{self, LogFormat};

const DEFAULT_FILE: &str = "esm.toml";
const MAX_FILE_BYTES: u64 = 16 << 20;

/// The flags of every command that works on a data directory.
#[derive(clap::Args, Clone, Debug, Default)]
pub(crate) struct DataArgs {
    /// Where the tables are: a directory or s3://BUCKET/PREFIX [default: ./data]
    #[arg(long, env = "ESM_DATA", value_name = "DIR")]
    pub(crate) data: Option<String>,
    /// The configuration file [default: ./esm.toml, if it exists]
    #[arg(long, env = "ESM_CONFIG", value_name = "FILE")]
    pub(crate) config: Option<PathBuf>,
    /// The report zone of a new data directory [default: America/Los_Angeles]
    #[arg(long, env = "ESM_TIMEZONE", value_name = "ZONE", value_parser = parse_zone)]
    pub(crate) timezone: Option<Tz>,
    /// A local directory for the journal and the keys [default: state/ in the data directory]
    #[arg(long, env = "ESM_STATE", value_name = "DIR")]
    pub(crate) state: Option<PathBuf>,
}

#[derive(clap::Args, Clone, Debug, Default)]
pub(crate) struct KafkaArgs {
    /// Kafka's brokers, as HOST:PORT,HOST:PORT
    #[arg(long, env = "ESM_KAFKA", value_name = "BROKERS")]
    pub(crate) kafka: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum RoleName {
    Ingest,
    Aggregate,
    Query,
    Entitlement,
}

impl RoleName {
    pub(crate) const ALL: [Self; 4] = [
        Self::Ingest,
        Self::Aggregate,
        Self::Query,
        Self::Entitlement,
    ];
}

#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Settings {
    #[serde(deserialize_with = "address")]
    pub(crate) listen: SocketAddr,
    pub(crate) data: String,
    #[serde(deserialize_with = "zone")]
    pub(crate) timezone: Option<Tz>,
    state: Option<PathBuf>,
    pub(crate) roles: Vec<RoleName>,
    pub(crate) no_auth: bool,
    pub(crate) log_format: LogFormat,
    pub(crate) clients: Vec<ClientConfig<Permission>>,
    pub(crate) access: AccessConfig,
    pub(crate) kafka: KafkaConfig,
    schema_registry: SchemaRegistryConfig,
    pub(crate) journal: JournalConfig,
    pub(crate) stream: StreamConfig,
    pub(crate) storage: Options,
    pub(crate) tasks: TasksConfig,
    pub(crate) query: QueryConfig,
    pub(crate) postgres: PostgresConfig,
    pub(crate) publish: PublishConfig,
    pub(crate) incidents: IncidentsConfig,
    pub(crate) entitlement: ServiceConfig,
    pub(crate) requestors: Vec<RequestorConfig>,
    pub(crate) mvpds: Vec<MvpdConfig>,
    /// The folder of the configuration file, from which its relative paths start.
    #[serde(skip)]
    pub(crate) folder: PathBuf,
    /// The clock of all that is opened with these settings.
    #[serde(skip)]
    pub(crate) clock: Clock,
    /// Whether this is the demo.
    #[serde(skip)]
    pub(crate) is_simulated: bool,
}

/// The `[tasks]` section.
#[derive(Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TasksConfig {
    #[serde(deserialize_with = "hang_timeout")]
    pub(crate) hang_timeout: Duration,
}

impl Default for TasksConfig {
    fn default() -> Self {
        Self {
            hang_timeout: esm_tasks::supervisor::DEFAULT_HANG_TIMEOUT,
        }
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            listen: (Ipv4Addr::LOCALHOST, 8080).into(),
            data: "data".to_owned(),
            timezone: None,
            state: None,
            roles: RoleName::ALL.to_vec(),
            no_auth: false,
            log_format: LogFormat::default(),
            clients: Vec::new(),
            is_simulated: false,
            access: Default::default(),
            kafka: Default::default(),
            schema_registry: Default::default(),
            journal: Default::default(),
            stream: Default::default(),
            storage: Default::default(),
            tasks: Default::default(),
            query: Default::default(),
            postgres: Default::default(),
            publish: Default::default(),
            incidents: Default::default(),
            entitlement: Default::default(),
            requestors: Vec::new(),
            mvpds: Vec::new(),
            folder: PathBuf::new(),
            clock: Clock::system(),
        }
    }
}

impl Settings {
    /// Reads the settings and starts the logs.
    pub(crate) fn load(args: &DataArgs) -> Result<Self> {
        let settings = Self::read(args)?;
        logging::start(settings.log_format);
        Ok(settings)
    }

    pub(crate) fn read(args: &DataArgs) -> Result<Self> {
        let default = Some(Path::new(DEFAULT_FILE)).filter(|path| path.exists());
        let mut settings = match args.config.as_deref().or(default) {
            Some(path) => Self::from_file(path).with_context(|| path.display().to_string())?,
            None => Self::default(),
        };
        settings.data = args.data.clone().unwrap_or(settings.data);
        settings.timezone = args.timezone.or(settings.timezone);
        settings.state = args.state.clone().or(settings.state);
        // A variable but no flag, since anyone on the machine can read a command line.
        if let Some(key) = std::env::var("ESM_KEY").ok().filter(|key| !key.is_empty()) {
            settings.access.key = Some(key.into());
        }
        Ok(settings)
    }

    fn from_file(path: &Path) -> Result<Self> {
        ensure!(
            std::fs::metadata(path)?.len() <= MAX_FILE_BYTES,
            "the limit for a configuration is 16 MiB"
        );
        let bytes = std::fs::read(path)?;
        let (text, _, is_damaged) = encoding_rs::UTF_8.decode(&bytes);
        ensure!(!is_damaged, "not UTF-8 text; save it as UTF-8");
        // The parser's own message quotes the line, which may hold a secret.
        let mut table: toml::Table = text.parse().map_err(|error: toml::de::Error| {
            let before = text.bytes().take(error.span().map_or(0, |span| span.start));
            anyhow!(
                "line {}: {}",
                before.filter(|byte| *byte == b'\n').count() + 1,
                error.message()
            )
        })?;
        // `kafka = "…"` is the key of the flag, and short for the section with its brokers alone.
        if let Some(brokers) = table.get_mut("kafka").filter(|value| value.is_str()) {
            *brokers = toml::Table::from_iter([("brokers".to_owned(), brokers.clone())]).into();
        }
        let names_data = table.contains_key("data");
        let mut settings: Self = serde_path_to_error::deserialize(table)
            .map_err(|error| anyhow!("key `{}`: {}", error.path(), error.inner().message()))?;

        settings.folder = path.parent().unwrap_or(path).to_owned();
        settings.state = settings.state.map(|state| settings.folder.join(state));
        if names_data && settings.is_local() {
            settings.data = settings
                .folder
                .join(&settings.data)
                .to_string_lossy()
                .into_owned();
        }
        Ok(settings)
    }

    pub(crate) fn with_kafka(mut self, args: &KafkaArgs) -> Self {
        self.kafka.brokers = args.kafka.clone().unwrap_or(self.kafka.brokers);
        self
    }

    /// The `[kafka]` section, if brokers are named.
    pub(crate) fn kafka(&self) -> Option<&KafkaConfig> {
        Some(&self.kafka).filter(|kafka| !kafka.brokers.is_empty())
    }

    fn is_local(&self) -> bool {
        !self.data.contains("://")
    }

    /// Where what cannot be derived is kept. It is `./state` when the tables are on S3.
    pub(crate) fn state(&self) -> PathBuf {
        let beside = if self.is_local() {
            Path::new(&self.data)
        } else {
            Path::new("")
        };
        self.state.clone().unwrap_or_else(|| beside.join("state"))
    }

    /// Opens the data directory, and makes it if it is new.
    pub(crate) fn warehouse(&self) -> Result<Warehouse> {
        self.warehouse_on(Lake::open(&self.data, self.timezone)?)
    }

    /// For commands that only read, to which a mistyped directory should be an error.
    pub(crate) fn existing_warehouse(&self) -> Result<Warehouse> {
        self.warehouse_on(Lake::open_existing(&self.data, self.timezone)?)
    }

    fn warehouse_on(&self, lake: Lake) -> Result<Warehouse> {
        Warehouse::open(lake.with_clock(self.clock.clone()), self.storage.clone())
    }

    pub(crate) fn schema_registry(&self) -> Result<SchemaRegistry> {
        SchemaRegistry::new(&self.schema_registry, self.clock.clone())
    }

    pub(crate) fn kafka_producer(&self) -> Result<Producer> {
        Ok(Producer::kafka(&self.kafka)?.with_clock(self.clock.clone()))
    }
}

pub(crate) fn parse_zone(name: &str) -> Result<Tz, String> {
    name.parse().map_err(|_| {
        format!("unknown time zone {name:?}; use a name such as America/New_York or UTC")
    })
}

pub(crate) fn parse_address(text: &str) -> Result<SocketAddr, String> {
    let found = text
        .to_socket_addrs()
        .ok()
        .and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
    found.ok_or_else(|| format!("{text:?} is no address; write HOST:PORT, such as 127.0.0.1:8080"))
}

fn zone<'de, D: Deserializer<'de>>(value: D) -> Result<Option<Tz>, D::Error> {
    parse_zone(&String::deserialize(value)?)
        .map(Some)
        .map_err(serde::de::Error::custom)
}

fn address<'de, D: Deserializer<'de>>(value: D) -> Result<SocketAddr, D::Error> {
    parse_address(&String::deserialize(value)?).map_err(serde::de::Error::custom)
}

fn hang_timeout<'de, D: Deserializer<'de>>(value: D) -> Result<Duration, D::Error> {
    humantime::parse_duration(&String::deserialize(value)?)
        .ok()
        // An idle task beats once a second.
        .filter(|timeout| *timeout >= Duration::from_secs(2))
        .ok_or_else(|| {
            serde::de::Error::custom("give a duration of \"2s\" or more, such as \"2m\"")
        })
}
