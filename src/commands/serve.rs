//! `esm serve`: runs the chosen roles until it is told to stop.

use std::net::SocketAddr;
use std::process::ExitCode;

use crate::logging::LogFormat;
use crate::settings::RoleName;
use crate::settings::{DataArgs, KafkaArgs, Settings};
use crate::{listener, server};

#[derive(clap::Args)]
#[command(before_help = "\
Examples:
  esm serve                                               every role, on ./data, without Kafka
  esm serve --kafka broker:9092 --data s3://bucket/esm    on your own Kafka and object store
  esm serve --kafka broker:9092 --roles aggregate         one more aggregator")]
pub(crate) struct Args {
    /// The address to listen on; port 0 takes a free one [default: 127.0.0.1:8080]
    #[arg(long, env = "ESM_LISTEN", value_name = "ADDR", value_parser = crate::settings::parse_address)]
    listen: Option<SocketAddr>,
    /// Also serve SQL over PostgreSQL's protocol, at this address
    #[arg(long, env = "ESM_POSTGRES_LISTEN", value_name = "ADDR", value_parser = crate::settings::parse_address)]
    postgres_listen: Option<SocketAddr>,
    #[command(flatten)]
    data: DataArgs,
    #[command(flatten)]
    kafka: KafkaArgs,
    /// What this process does [default: every role]
    #[arg(long, env = "ESM_ROLES", value_delimiter = ',')]
    roles: Option<Vec<RoleName>>,
    /// Listen beyond loopback although no clients are configured
    #[arg(long, env = "ESM_NO_AUTH", value_parser = clap::builder::BoolishValueParser::new())]
    no_auth: bool,
    /// The form of the logs on standard error [default: text]
    #[arg(long, env = "ESM_LOG_FORMAT")]
    log_format: Option<LogFormat>,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    let mut settings = Settings::read(&args.data)?.with_kafka(&args.kafka);
    settings.listen = args.listen.unwrap_or(settings.listen);
    settings.postgres.listen =
        (args.postgres_listen.map(|address| address.to_string())).or(settings.postgres.listen);
    settings.roles = args.roles.unwrap_or(settings.roles);
    settings.no_auth |= args.no_auth;
    crate::logging::start(args.log_format.unwrap_or(settings.log_format));
    server::run(
        listener::bind(settings.listen, "--listen")?,
        settings,
        |_| Ok(Vec::new()),
    )
}
