//! The ROS 2 node. `docs/node.md` describes its topics and parameters.

use std::process::ExitCode;

use mutual_localization::node::{Crash, run};

/// `EX_SOFTWARE` of sysexits.h. The launch file tells it from 1, after which a respawn is of no use.
const CRASHED: u8 = 70;

#[tokio::main(flavor = "current_thread")]
async fn main() -> ExitCode {
    match run().await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error:#}");
            if error.is::<Crash>() { CRASHED.into() } else { ExitCode::FAILURE }
        }
    }
}
