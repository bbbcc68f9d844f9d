//! `mutloc`: mutual localization on recordings, with no ROS installed.

mod benchmark;
mod demo;
mod detect;
mod evaluate;
mod exports;
mod input;
mod options;
mod output;
mod play;
mod replay;
mod simulate;
mod solve;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

/// Works out who is who, and where each teammate's frame lies, from anonymous camera bearings.
#[derive(Debug, Parser)]
#[command(name = "mutloc", version)]
struct CommandLine {
    #[command(subcommand)]
    command: Command,
}

#[derive(Debug, Subcommand)]
enum Command {
    /// Run a built-in scene from pixels to poses, and show the estimate beside the truth
    Demo(demo::Arguments),
    /// Give one answer for a whole recording
    Solve(solve::Arguments),
    /// Run a recording through the node's pipeline, in order, without looking ahead
    Replay(replay::Arguments),
    /// Replay a recording and score it against the truth, or with no truth against decoys
    Evaluate(evaluate::Arguments),
    /// Find the markers in images, as pixels and, with a calibration, as bearings
    Detect(detect::Arguments),
    /// Write a simulated recording, with its truth
    Simulate(simulate::Arguments),
    /// Remake the paper's simulations, and time the default beside its methods
    Benchmark(benchmark::Arguments),
}

/// The estimator makes many small allocations, which take a tenth of its time with the system's allocator.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    let command = CommandLine::parse().command;
    output::start_logging();
    output::exit_code(match &command {
        Command::Demo(arguments) => demo::run(arguments),
        Command::Solve(arguments) => solve::run(arguments),
        Command::Replay(arguments) => replay::run(arguments),
        Command::Evaluate(arguments) => evaluate::run(arguments),
        Command::Detect(arguments) => detect::run(arguments),
        Command::Simulate(arguments) => simulate::run(arguments),
        Command::Benchmark(arguments) => benchmark::run(arguments),
    })
}
