//! `esm completions`: prints a shell's completion script.

use std::io::{Write, stdout};
use std::process::ExitCode;

use clap_complete::Shell;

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

pub(crate) fn run(args: Args, mut esm: clap::Command) -> anyhow::Result<ExitCode> {
    // The generator panics if a write fails, as one to a closed pipe would.
    let mut script = Vec::new();
    clap_complete::generate(args.shell, &mut esm, "esm", &mut script);
    stdout().write_all(&script)?;
    Ok(ExitCode::SUCCESS)
}
