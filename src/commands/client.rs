//! `esm client new`: credentials for a client, and its entry for the configuration.

use std::io::{Write, stdout};
use std::num::NonZeroU32;
use std::process::ExitCode;

use anyhow::Result;
use esm_access::{ClientConfig, Credentials, Permission};
use secrecy::ExposeSecret;
use serde_json::json;

const EXAMPLES: &str = "\
Examples:
  esm client new news-analytics --scopes reports,sql --requestors NEWS,SPORT
  esm client new northlink --mvpds Northlink
  esm client new operator --scopes reports,sql,ingest,admin --requestors '*' --format json";

#[derive(clap::Args)]
#[command(before_help = EXAMPLES)]
pub(crate) struct Args {
    #[command(subcommand)]
    command: Command,
}

#[derive(clap::Subcommand)]
enum Command {
    /// Print a new secret, its software statement, and the entry for esm.toml. Nothing is stored
    New(New),
}

#[derive(clap::Args)]
#[command(before_help = EXAMPLES)]
#[command(group(clap::ArgGroup::new("tenancy").required(true).multiple(true)))]
struct New {
    /// Letters, digits, dots, dashes and underscores
    id: String,
    /// What it may do: reports, sql, viewers, ingest, entitlement, admin
    #[arg(
        long,
        alias = "scope",
        value_delimiter = ',',
        default_value = "reports"
    )]
    scopes: Vec<Permission>,
    /// The requestors whose rows are its own, or '*' for all
    #[arg(long, alias = "requestor", value_delimiter = ',', group = "tenancy")]
    requestors: Vec<String>,
    /// The MVPDs whose rows are its own, which makes it an MVPD's client
    #[arg(long, value_delimiter = ',', group = "tenancy")]
    mvpds: Vec<String>,
    /// One such MVPD, whose name may hold a comma
    #[arg(long, group = "tenancy")]
    mvpd: Vec<String>,
    /// Requests a second, in place of the defaults
    #[arg(long, value_name = "N")]
    rate_limit: Option<NonZeroU32>,
    /// `json` is one object, for scripts
    #[arg(long, default_value = "text", value_parser = ["text", "json"])]
    format: String,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let Command::New(new) = args.command;
    let credentials = Credentials::generate(&new.id);
    let entry = ClientConfig {
        id: new.id,
        secret_sha256: credentials.secret_sha256(),
        scopes: new.scopes,
        requestors: new.requestors,
        mvpds: [new.mvpds, new.mvpd].concat(),
        rate_limit: new.rate_limit,
    };
    entry.check()?;
    let config = format!("[[clients]]\n{}", toml::to_string(&entry)?);
    let (id, secret, statement) = (
        &entry.id,
        credentials.secret.expose_secret(),
        credentials.software_statement(),
    );

    if new.format == "json" {
        let all = json!({"client_id": id, "client_secret": secret, "software_statement": statement, "config": config});
        writeln!(stdout(), "{all}")?;
    } else {
        // Not valid TOML on purpose: appended whole to esm.toml, it would leave the secret there.
        write!(
            stdout(),
            "Give these to the client. The secret and the statement are shown only now.\n\n\
             client_id: {id}\nclient_secret: {secret}\nsoftware_statement: {statement}\n\n\
             Add this to esm.toml, and restart the server:\n\n{config}"
        )?;
    }
    Ok(ExitCode::SUCCESS)
}
