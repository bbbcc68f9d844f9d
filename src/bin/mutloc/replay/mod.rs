//! `mutloc replay`: a recording through the node's own pipeline.

mod output_bag;

mod printer;

use std::path::PathBuf;

use mutual_localization::report::{History, table};

use crate::exports::ExportOptions;
use crate::input::Input;
use crate::options::mcap_path;
use crate::output::print_line;
use crate::play::{Ending, play};
use output_bag::OutputBag;

use printer::Printer;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// Also write what the node would publish, with every robot's poses and markers, for a viewer
    #[arg(long, value_name = "FILE.mcap", value_parser = mcap_path)]
    output: Option<PathBuf>,
    #[command(flatten)]
    exports: ExportOptions,
    #[command(flatten)]
    input: Input,
}

pub fn run(Arguments { input, output, exports }: &Arguments) -> anyhow::Result<()> {
    let opened = input.open()?;
    let start_bag = |path: &PathBuf| OutputBag::start(path, &input.paths, &opened.namespace);
    let mut bag = output.as_ref().map(start_bag).transpose()?;
    let mut report = input.start_report()?.map(|report| (report, History::default()));
    let mut exports = exports.start(input)?;
    let mut printer =
        Printer::new(input.common.json, bag.is_some() || report.is_some() || exports.is_wanted());

    let Ending { mut last, problems } = play(input.path(), &opened, &[], |moment| {
        moment.state.iter().try_for_each(|state| printer.state(state, moment.arrived))?;
        printer.tick(moment.arrived)?;
        report.iter_mut().for_each(|(_, history)| moment.add_to(history));
        exports.follow(moment);
        bag.iter_mut().try_for_each(|bag| bag.write(moment))
    })?;

    if input.common.json {
        problems.iter().for_each(|problem| tracing::warn!("{problem}"));
    }
    last.warnings.extend(problems);
    bag.map(OutputBag::finish).transpose()?;
    exports.finish(&last)?;
    report.map(|(report, history)| report.finish(&last, &history, None, &opened.parameters)).transpose()?;
    if input.common.json {
        Ok(())
    } else {
        print_line(&format!("\nAt the end:\n{}", table::solution(&last, &opened.parameters)))
    }
}
