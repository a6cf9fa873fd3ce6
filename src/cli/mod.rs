//! Parses the arguments, runs a command, and prints the chain of causes if it fails.

mod check;
mod convert;
mod demo;
mod elevation;
mod inspect;
mod log;
mod pipe;
mod runner;
mod seed;
mod serve;
mod viewer;

use std::io::Write;
use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

/// Adaptive bitrate for 3D terrain: an edge proxy that thins tiles to each client's bandwidth.
#[derive(Parser)]
#[command(name = "terrapace", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    Demo(demo::Args),
    Serve(Box<serve::Args>),
    Check(check::Args),
    Inspect(inspect::Args),
    Convert(convert::Args),
    Seed(seed::Args),
    /// Print a completion script for a shell
    Completions {
        shell: clap_complete::Shell,
    },
    /// Print the manual page, in roff
    Man,
}

/// Runs the `terrapace` command with the arguments of this process.
pub fn main() -> ExitCode {
    match run(Cli::parse().command) {
        Ok(()) => ExitCode::SUCCESS,
        // A reader that has seen enough, such as `head`, is no error.
        Err(error)
            if error
                .downcast_ref::<std::io::Error>()
                .is_some_and(|cause| cause.kind() == std::io::ErrorKind::BrokenPipe) =>
        {
            ExitCode::SUCCESS
        }
        Err(error) => {
            // There is nowhere left to report a failure to report.
            let _ = writeln!(pipe::stderr(), "terrapace: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(command: Command) -> anyhow::Result<()> {
    match command {
        Command::Demo(args) => demo::run(args),
        Command::Serve(args) => serve::run(*args),
        Command::Check(args) => check::run(args),
        Command::Convert(args) => convert::run(args),
        Command::Seed(args) => seed::run(args),
        Command::Inspect(args) => inspect::run(args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "terrapace", &mut script);
            Ok(pipe::stdout().write_all(&script)?)
        }
        Command::Man => Ok(manual(&mut pipe::stdout())?),
    }
}

/// One page, with a section for each command.
fn manual(out: &mut dyn Write) -> std::io::Result<()> {
    let mut command = Cli::command().disable_help_subcommand(true);
    command.build();
    let page = clap_mangen::Man::new(command.clone());
    page.render_title(out)?;
    page.render_name_section(out)?;
    page.render_synopsis_section(out)?;
    page.render_options_section(out)?;
    for command in command.get_subcommands() {
        writeln!(
            out,
            ".SH \"TERRAPACE {}\"",
            command.get_name().to_uppercase()
        )?;
        let (page, mut sections) = (clap_mangen::Man::new(command.clone()), Vec::new());
        page.render_synopsis_section(&mut sections)?;
        page.render_description_section(&mut sections)?;
        page.render_options_section(&mut sections)?;
        out.write_all(
            String::from_utf8_lossy(&sections)
                .replace("\n.SH ", "\n.SS ")
                .as_bytes(),
        )?;
    }
    Ok(())
}
