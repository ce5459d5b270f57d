//! `esm completions`: prints a shell's completion script.

use std::io::{Write, stdout};
use std::process::ExitCode;

use clap::CommandFactory;
use clap_complete::Shell;

use crate::cli::Cli;

#[derive(clap::Args)]
#[command(before_help = "\
Examples:
  source <(esm completions bash)
  esm completions zsh > ~/.zfunc/_esm
  esm completions fish > ~/.config/fish/completions/esm.fish")]
pub(crate) struct Args {
    /// The shell to complete in
    shell: Shell,
}

pub(crate) fn run(args: Args) -> anyhow::Result<ExitCode> {
    // The generator panics if a write fails, as one to a closed pipe would.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut Cli::command(), "esm", &mut script);
    stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}
