//! The command line: which commands there are.

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::commands::{
    audience, client, completions, demo, explain, gap, import, rejects, repair, report, serve,
    simulate, sql, token, upkeep,
};

const EXAMPLES: &str = "\
Exact counts and unique users from TV Everywhere logins, authorizations and plays.

Examples:
  esm demo                                  try it on simulated viewers
  esm import march.csv                      bring your own events
  esm report '/year/month/requestor-id'     read the figures
  esm sql 'SELECT * FROM monthly'
  esm serve --kafka broker:9092             run the pipeline, the API and the dashboard";

#[derive(Parser)]
#[command(name = "esm", version, about = EXAMPLES, max_term_width = 110)]
pub(crate) struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a server on simulated history and live traffic
    Demo(demo::Args),
    /// Run the server
    Serve(serve::Args),
    /// Load events from files
    Import(import::Args),
    /// Print a report
    Report(report::Args),
    /// Find why a metric moved
    Explain(explain::Args),
    /// Count new, returning and lapsed accounts, and their retention
    Audience(audience::Args),
    /// Run a SQL query
    Sql(sql::Args),
    /// Write simulated events
    Simulate(simulate::Args),
    /// Bring files and the index up to date now
    Compact(upkeep::Args),
    /// Derive the index, `daily` and `monthly` anew from `events`
    Rebuild(upkeep::Args),
    /// Recount `events` and compare all that is derived from it
    Verify(upkeep::Args),
    /// Find damaged or missing files, and restore them or record their loss
    Repair(repair::Args),
    /// Make credentials for a client of the API
    Client(client::Args),
    /// List refused inputs, or send corrected ones through again
    Rejects(rejects::Args),
    /// Go on reading a Kafka partition that has lost messages
    Gap(gap::Args),
    /// Verify a media token
    Token(token::Args),
    /// Print completions for a shell
    Completions(completions::Args),
}

/// Templates for Compose and Kubernetes leave a variable empty to mean that it is not set.
fn without_empty_variables(command: clap::Command) -> clap::Command {
    let is_empty = |arg: &clap::Arg| {
        arg.get_env()
            .and_then(std::env::var_os)
            .is_some_and(|value| value.is_empty())
    };
    command
        .mut_args(|arg| if is_empty(&arg) { arg.env(None) } else { arg })
        .mut_subcommands(without_empty_variables)
}

impl Cli {
    /// Exits with help or a usage error where the command line calls for one.
    pub(crate) fn read() -> Self {
        let matches = without_empty_variables(Self::command()).get_matches();
        Self::from_arg_matches(&matches).unwrap_or_else(|error| error.exit())
    }

    pub(crate) fn run(self) -> anyhow::Result<ExitCode> {
        match self.command {
            Command::Demo(args) => demo::run(args),
            Command::Serve(args) => serve::run(args),
            Command::Import(args) => import::run(args),
            Command::Report(args) => report::run(args),
            Command::Explain(args) => explain::run(args),
            Command::Audience(args) => audience::run(args),
            Command::Sql(args) => sql::run(args),
            Command::Simulate(args) => simulate::run(args),
            Command::Compact(args) => upkeep::compact(&args),
            Command::Rebuild(args) => upkeep::rebuild(&args),
            Command::Verify(args) => upkeep::verify(&args),
            Command::Repair(args) => repair::run(args),
            Command::Client(args) => client::run(args),
            Command::Rejects(args) => rejects::run(args),
            Command::Gap(args) => gap::run(args),
            Command::Token(args) => token::run(args),
            Command::Completions(args) => completions::run(args, Self::command()),
        }
    }
}
