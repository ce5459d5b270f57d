//! Logs on standard error, as text or JSON. `ESM_LOG` picks levels, such as `debug` or `esm_lake=debug`.

use std::io::{IsTerminal, stderr};

use serde::Deserialize;
use tracing_subscriber::EnvFilter;

#[derive(Clone, Copy, Debug, Default, Deserialize, clap::ValueEnum)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LogFormat {
    #[default]
    Text,
    Json,
}

/// Only the first call has an effect.
pub(crate) fn start(format: LogFormat) {
    let filter =
        EnvFilter::try_from_env("ESM_LOG").unwrap_or_else(|_| EnvFilter::new("warn,esm=info"));
    let logs = tracing_subscriber::fmt()
        .with_env_filter(filter)
        .with_writer(stderr)
        .log_internal_errors(false);
    let _ = match format {
        LogFormat::Text => logs
            .with_ansi(stderr().is_terminal())
            .with_target(false)
            .try_init(),
        LogFormat::Json => logs.json().flatten_event(true).try_init(),
    };
}

/// An error and its causes, less those that an earlier one has already quoted.
pub(crate) fn one_line(error: &anyhow::Error) -> String {
    let mut line = error.to_string();
    for cause in error.chain().skip(1).map(ToString::to_string) {
        if !line.contains(&cause) {
            line = format!("{line}: {cause}");
        }
    }
    line
}
