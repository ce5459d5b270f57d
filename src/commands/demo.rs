//! `esm demo`: a server with 90 days of simulated history, and live traffic that carries it on.
//!
//! It reads no configuration, and only ever writes to a directory that it made for itself.

mod history;

use std::io::{Write, stderr};
use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::Result;
use esm_entitlement::demo::PLAYER_PATH;
use esm_producer::{Producer, Records};
use esm_schemas::Chunk;
use esm_simulator::Feed;
use tokio_util::sync::CancellationToken;

use self::history::History;
use super::simulate::{LIVE_TICK, MAX_USERS};
use crate::roles::{Context, Role};
use crate::settings::Settings;
use crate::{logging, server};

/// How long history loads before the server answers. The rest loads behind it.
const HEAD_START: Duration = Duration::from_secs(6);

#[derive(clap::Args)]
#[command(before_help = "\
Examples:
  esm demo                                    then open http://127.0.0.1:8080
  esm report '/year/month' --data demo-data   in another terminal")]
pub(crate) struct Args {
    /// The address to listen on; port 0 takes a free one
    #[arg(long, env = "ESM_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:8080", value_parser = crate::settings::parse_address)]
    listen: SocketAddr,
    /// A local directory that is empty, or that an earlier demo made
    #[arg(long, value_name = "DIR", default_value = "demo-data")]
    data: PathBuf,
    /// How many subscribers a new demo has [default: 50000]
    #[arg(long, value_parser = clap::value_parser!(u64).range(1..=MAX_USERS))]
    users: Option<u64>,
    /// Listen beyond loopback, open to anyone who can reach the address
    #[arg(long, env = "ESM_NO_AUTH", value_parser = clap::builder::BoolishValueParser::new())]
    no_auth: bool,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let mut settings = Settings::default();
    settings.data = args.data.to_string_lossy().into_owned();
    settings.no_auth = args.no_auth;
    settings.is_simulated = true;
    settings.postgres.listen = Some(SocketAddr::new(args.listen.ip(), 0).to_string());
    settings.incidents = settings.incidents.with_usual_levels();
    logging::start(settings.log_format);
    let listener = crate::listener::bind(args.listen, "--listen")?;
    let now = settings.clock.utc();
    let history = History::claim(&args.data, args.users, now)?;
    server::run(listener, settings, |context| {
        Ok(vec![
            crate::roles::entitlement::demo(context)?,
            start(context, history, now.timestamp_micros())?,
        ])
    })
}

fn start(context: &Context, mut history: History, now: i64) -> Result<Role> {
    let warehouse = context.warehouse()?;
    let feed = history.audience()?.live(now);
    let producer = Producer::journal(context.journal()?);
    let live = tokio::spawn(play_live(feed, producer, context.shutdown.clone()));

    say("Simulating 90 days of viewers, the latest first...");
    let started = Instant::now();
    while started.elapsed() < HEAD_START && history.load_more(&warehouse)? {}
    let url = format!("http://{}", context.address);
    let database = context.postgres_url.get().map_or("", String::as_str);
    say(&format!(
        "\n  Dashboard:  {url}/\n  A player:   {url}{PLAYER_PATH}\n  A report:   curl '{url}/esm/v3/year/month/requestor-id.csv'\n  \
         SQL:        psql {database}\n\n\
         All of it is simulated, and kept in {}. Ctrl-C stops the demo.\n",
        context.settings.data
    ));

    let shutdown = context.shutdown.clone();
    let backfill = tokio::task::spawn_blocking(move || {
        while !shutdown.is_cancelled() {
            if !history.load_more(&warehouse)? {
                say("All 90 days are loaded.");
                break;
            }
        }
        Ok(())
    });
    Ok(Role {
        tasks: vec![live, backfill],
        ..Role::default()
    })
}

async fn play_live(mut feed: Feed, producer: Producer, shutdown: CancellationToken) -> Result<()> {
    while !shutdown.is_cancelled() {
        match tokio::task::block_in_place(|| feed.take_until(producer.clock().micros())) {
            Some(batch) => {
                let mut records = Records::new(producer.clock().clone());
                batch.decode(&mut records);
                producer.deliver(&records).await?;
            }
            None => tokio::time::sleep(LIVE_TICK).await,
        }
    }
    Ok(())
}

fn say(message: &str) {
    // The demo goes on when nobody reads its output.
    let _ = writeln!(stderr(), "{message}");
}
