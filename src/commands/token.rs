//! `esm token verify`: the check that a stream server makes before it sends any video.

use std::io::{Read, Write, stderr, stdin, stdout};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result};
use esm_client::media_token::{MAX_TOKEN_BYTES, Rejection, SeenFile, Verifier};
use esm_time::Clock;
use serde_json::json;

const EXAMPLES: &str = "\
Examples:
  curl -o key.pem https://pass.example/sp/media-token-key.pem
  esm token verify --key key.pem --requestor NEWS --resource 'News 24' --seen seen.sqlite < token.txt
  esm token verify --key key.pem --requestor NEWS --allow-reuse \"$TOKEN\"";

#[derive(clap::Args)]
#[command(before_help = EXAMPLES)]
pub(crate) struct Args {
    #[command(subcommand)]
    action: Action,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Check a media token, and use it up. Exits with 0 only if the stream may start
    Verify(Verify),
}

#[derive(clap::Args)]
#[command(before_help = EXAMPLES)]
struct Verify {
    /// The serializedToken of a decision [default: read from standard input]
    token: Option<String>,
    /// The service's public key, from /sp/media-token-key.pem
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The requestor that the token must be for
    #[arg(long, value_name = "ID")]
    requestor: String,
    /// The resource that the token must be for [default: any]
    #[arg(long)]
    resource: Option<String>,
    /// Where used tokens are remembered; made if there is none
    #[arg(long, value_name = "FILE", required_unless_present = "allow_reuse")]
    seen: Option<PathBuf>,
    /// Only look at the token: neither check that it is unused nor use it up
    #[arg(long, conflicts_with = "seen")]
    allow_reuse: bool,
}

pub(crate) fn run(args: Args) -> Result<ExitCode> {
    let Action::Verify(args) = args.action;
    let verifier = (std::fs::read_to_string(&args.key).map_err(anyhow::Error::from))
        .and_then(|key| Verifier::new(&key, &args.requestor, Clock::system()))
        .with_context(|| format!("--key {}", args.key.display()))?;
    let token = match args.token.filter(|token| token != "-") {
        Some(token) => token,
        None => {
            let mut bytes = Vec::new();
            stdin()
                .take(MAX_TOKEN_BYTES as u64 + 1)
                .read_to_end(&mut bytes)?;
            String::from_utf8_lossy(&bytes).into_owned()
        }
    };
    let outcome = match &args.seen {
        Some(file) => verifier.verify(&token, args.resource.as_deref(), &SeenFile::open(file)?),
        None => verifier.inspect(&token, args.resource.as_deref()),
    };

    let result = outcome
        .as_ref()
        .map_or_else(Rejection::code, |_| "VALID_TOKEN");
    // The exit status carries the result, so a closed pipe must not turn a refusal into a success.
    let _ = writeln!(
        stdout(),
        "{}",
        json!({"result": result, "claims": outcome.as_ref().ok()})
    );
    match outcome {
        Ok(_) => Ok(ExitCode::SUCCESS),
        Err(rejection) => {
            let _ = writeln!(stderr(), "{rejection}");
            Ok(ExitCode::FAILURE)
        }
    }
}
