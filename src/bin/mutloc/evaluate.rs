//! `mutloc evaluate`: a replay beside the truth, and beside decoys.

use std::path::PathBuf;

use anyhow::Context;
use clap::value_parser;
use mutual_localization::evaluation::{Decoy, DecoyOutcome, Evaluation, Log, Sampling, Truth};
use mutual_localization::parameters::OBSERVER_NAME;
use mutual_localization::recording::folder;
use mutual_localization::report::{History, scores};
use mutual_localization::{Solution, TeammateId};

use crate::input::{Input, Opened};
use crate::output::print_line;
use crate::play::{Ending, play};

/// How many decoys are tried when there is no truth: two replays.
const USUAL_DECOYS: u32 = 16;

#[derive(Debug, clap::Args)]
pub struct Arguments {
    /// The true paths, as observer.tum and NAME.tum in one world frame [default: INPUT/truth]
    #[arg(long, value_name = "DIR", conflicts_with = "truth_topic")]
    truth: Option<PathBuf>,
    /// The bag's motion capture: a pattern such as /vrpn/{name}/pose, or NAME:=TOPIC for one robot
    #[arg(long, value_name = "TOPIC", value_parser = truth_topic)]
    truth_topic: Vec<String>,
    /// The truth's axes: enu with a forward-left-up body, or ned with a forward-right-down one
    #[arg(long, value_name = "AXES", default_value = "enu", value_parser = ["enu", "ned"])]
    truth_axes: String,
    /// Fit where each robot's odometry body lies in its motion-capture body, and score with that taken out
    #[arg(long)]
    fit_body_offsets: bool,
    /// Score every state, and not one a second
    #[arg(long)]
    every_state: bool,
    /// Score the lines of an earlier `replay --json`, or of another estimator, and replay nothing
    #[arg(long, value_name = "FILE", conflicts_with_all = ["report", "decoys"])]
    states: Option<PathBuf>,
    /// How many teammates that are not there to try [default: 16 with no truth, else 0]
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u32).range(0..=100_000))]
    decoys: Option<u32>,
    /// How many of them share a replay
    #[arg(long, value_name = "COUNT", default_value_t = 8, value_parser = value_parser!(u32).range(1..=100))]
    decoys_per_replay: u32,
    /// Skip the replay without decoys, and score the real teammates in the first with them
    #[arg(long, requires = "decoys", conflicts_with = "report")]
    only_decoys: bool,
    /// Fixes the decoys
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    input: Input,
}

fn truth_topic(text: &str) -> Result<String, &'static str> {
    (text.contains(":=") || text.contains("{name}"))
        .then(|| text.into())
        .ok_or("write a pattern such as /vrpn/{name}/pose, or NAME:=TOPIC; the observer is called `observer`")
}

pub fn run(arguments: &Arguments) -> anyhow::Result<()> {
    let (input, opened) = (&arguments.input, arguments.input.open()?);
    let (names, parameters) = (opened.recording.teammates(), &opened.parameters);
    let mut report = input.start_report()?.map(|report| (report, History::default()));
    let mut truth = arguments.read_truth(&opened, &names)?;
    anyhow::ensure!(
        truth.is_some() || !arguments.fit_body_offsets,
        "{}: has no truth for --fit-body-offsets; give --truth or --truth-topic",
        input.path().display()
    );
    truth.iter_mut().filter(|_| arguments.truth_axes == "ned").for_each(Truth::convert_from_ned);
    let usual = if truth.is_none() && arguments.states.is_none() { USUAL_DECOYS } else { 0 };
    let numbers: Vec<_> = (0..arguments.decoys.unwrap_or(usual)).collect();
    let mut batches = numbers.chunks(arguments.decoys_per_replay as usize);

    let mut evaluation = Evaluation { has_truth: truth.is_some(), ..Evaluation::default() };
    let (log, last) = if let Some(path) = &arguments.states {
        let mut log = Log::of(crate::solve::read(&opened)?.0);
        log.read_states(path)?;
        (log, Solution::default())
    } else if arguments.only_decoys {
        let odometry = Log::of(crate::solve::read(&opened)?.0);
        arguments.replay(
            &opened,
            &odometry,
            batches.next().unwrap_or_default(),
            &mut evaluation.decoys,
            None,
        )?
    } else {
        let history = report.as_mut().map(|(_, history)| history);
        arguments.replay(&opened, &Log::default(), &[], &mut evaluation.decoys, history)?
    };
    evaluation.warnings.clone_from(&last.warnings);
    if let Some(truth) = &mut truth {
        if arguments.fit_body_offsets {
            let (offsets, warnings) = truth.fit_body_offsets(&log, parameters);
            evaluation.body_offsets = offsets;
            evaluation.warnings.extend(warnings);
        }
        let doubts = truth.doubts(&log, &names, parameters).map_err(anyhow::Error::msg);
        evaluation.warnings.extend(doubts.with_context(|| input.path().display().to_string())?);
    }
    for batch in batches {
        arguments.replay(&opened, &log, batch, &mut evaluation.decoys, None)?;
    }
    let sampling = if arguments.every_state { Sampling::EveryState } else { Sampling::EachSecond };
    (evaluation.span, evaluation.teammates) =
        (log.span(), log.score(&names, truth.as_ref(), parameters, sampling));

    report
        .map(|(report, history)| report.finish(&last, &history, Some(&evaluation), parameters))
        .transpose()?;
    print_line(&if input.common.json {
        scores::json(&evaluation).to_string()
    } else {
        scores::table(&evaluation)
    })
}

impl Arguments {
    /// Replays with the decoys of these numbers, which are made from `odometry`. Gives the log and the last state.
    fn replay(
        &self,
        opened: &Opened,
        odometry: &Log,
        numbers: &[u32],
        outcomes: &mut Vec<DecoyOutcome>,
        mut history: Option<&mut History>,
    ) -> anyhow::Result<(Log, Solution)> {
        let path = self.input.path();
        let decoy =
            |number: &u32| Decoy::numbered(*number, self.seed, odometry, opened.parameters.model.motion);
        let decoys: Vec<_> = numbers.iter().map(decoy).collect::<Option<_>>().with_context(|| {
            format!("{}: no teammate has odometry to make a decoy from; give --decoys 0", path.display())
        })?;
        let mut log = Log::default();
        let Ending { mut last, problems } = play(path, opened, &decoys, |moment| {
            moment.data.iter().for_each(|datum| log.add_datum(datum));
            moment.state.iter().for_each(|state| log.add_state(state));
            history.iter_mut().for_each(|history| moment.add_to(history));
            Ok(())
        })?;
        anyhow::ensure!(
            decoys.iter().all(|decoy| last.teammates.contains_key(&decoy.name)),
            "{}: the team has no room for the decoys; lower --decoys-per-replay",
            path.display()
        );
        outcomes.extend(decoys.iter().map(|decoy| decoy.outcome(&log)));
        last.warnings.extend(problems);
        Ok((log, last))
    }

    fn read_truth(&self, opened: &Opened, names: &[TeammateId]) -> anyhow::Result<Option<Truth>> {
        if !self.truth_topic.is_empty() {
            return self.truth_on_topics(opened, names).map(Some);
        }
        let folder =
            self.truth.clone().or(Some(self.input.beside(folder::TRUTH)).filter(|folder| folder.is_dir()));
        Ok(folder.map(|folder| Truth::in_folder(&folder, opened.observer(), names)).transpose()?)
    }

    fn truth_on_topics(&self, opened: &Opened, names: &[TeammateId]) -> anyhow::Result<Truth> {
        let own = [OBSERVER_NAME, opened.observer()];
        let named: Vec<_> = self.truth_topic.iter().filter_map(|text| text.split_once(":=")).collect();
        let pattern = self.truth_topic.iter().rfind(|text| !text.contains(":="));
        let robots: Vec<_> = own.into_iter().chain(names.iter().map(TeammateId::as_str)).collect();
        if let Some((name, topic)) = named.iter().find(|(name, _)| !robots.contains(name)) {
            anyhow::bail!(
                "--truth-topic {name}:={topic}: there is no such robot; give one of {}",
                robots[1..].join(", ")
            );
        }
        let topic = |aliases: &[&str], name: &str| {
            let given =
                named.iter().rfind(|(robot, _)| aliases.contains(robot)).map(|(_, topic)| topic.to_string());
            given.or(pattern.map(|pattern| pattern.replace("{name}", name)))
        };
        let own = topic(&own, opened.observer())
            .context("the observer has no truth; add --truth-topic observer:=TOPIC")?;
        let mut truth = Truth { observer: opened.recording.poses_of_topic(&own)?, ..Truth::default() };
        for name in names {
            let Some(topic) = topic(&[name.as_str()], name.as_str()) else { continue };
            truth.teammates.insert(name.clone(), opened.recording.poses_of_topic(&topic)?);
        }
        Ok(truth)
    }
}
