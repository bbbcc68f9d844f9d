//! A team that has a whole recording at once, and forgets none of it.

use std::collections::BTreeMap;

use super::{MAX_SEARCH_WORK, SEARCH_RATE, Team};
use crate::association::group::{Constraint, Measured};
use crate::association::search::Hypothesis;
use crate::history::{Deadline, OBSERVER};
use crate::localizer::checks::check_radio_range;
use crate::observations::{Bearing, Observations};
use crate::parameters::Parameters;

/// Runs of the smoother after the last link. Each learns the noise a little better.
const LEARNING_ROUNDS: usize = 6;

impl Team {
    /// With all the data and no link. The stamps are on the observer's clock.
    pub fn recorded(observations: &Observations, parameters: &Parameters) -> Self {
        let mut parameters = parameters.clone();
        parameters.window.max_rate = f64::INFINITY;
        let mut team = Self::new(&parameters);
        let mut numbers = BTreeMap::from([(None, OBSERVER)]);
        numbers.extend(observations.teammates.keys().map(|name| (Some(name), team.add_robot(name.as_str()))));
        for (robot, poses) in
            [&observations.observer].into_iter().chain(observations.teammates.values()).enumerate()
        {
            team.inputs[robot].odometry.write_whole(
                poses,
                &mut team.history.robots[robot].odometry,
                &parameters,
            );
            team.expect_on_mark(robot);
        }
        let mut frames: Vec<(_, _, Option<&Bearing>)> =
            observations.empty_frames.iter().map(|it| (it.0.as_ref(), it.1, None)).collect();
        for (seer, bearings) in observations.all_bearings() {
            frames.extend(bearings.iter().map(|bearing| (seer, bearing.stamp, Some(bearing))));
        }
        // Sorting brings repeated lines together.
        frames.sort_by_key(|(seer, stamp, bearing)| {
            (*seer, *stamp, bearing.map(|it| it.direction.map(f64::to_bits).data.0))
        });
        frames.dedup();
        for frame in frames.chunk_by(|a, b| (a.0, a.1) == (b.0, b.1)) {
            let bearings = Vec::from_iter(frame.iter().filter_map(|it| it.2.copied()));
            numbers
                .get(&frame[0].0)
                .into_iter()
                .for_each(|robot| team.add_frame(*robot, frame[0].1, &bearings));
        }
        for radio in observations.radio_ranges.iter().filter(|radio| check_radio_range(radio).is_ok()) {
            if let (Some(from), Some(to)) =
                (numbers.get(&radio.from.as_ref()), numbers.get(&radio.to.as_ref()))
            {
                team.history.radio.add(radio.stamp, [*from, *to], radio.range);
            }
        }
        if let Some((start, end)) = observations.observer.span() {
            team.history.timeline.start = start;
            team.history.span[1] = team.history.timeline.keyframe(end);
            team.measure([Deadline { due: team.history.span[1], oldest_open: team.history.span[1] + 1 }; 2]);
            team.inputs
                .iter_mut()
                .zip(&mut team.history.robots)
                .for_each(|(input, own)| input.camera.learn(&mut own.camera));
        }
        team
    }

    /// The hypotheses that have won after one round of the search, with nothing linked.
    pub fn search_once(&mut self) -> Vec<Hypothesis> {
        self.search.budget = MAX_SEARCH_WORK;
        self.search.step(&self.history, &self.groups)
    }

    /// Links all that the search finds with the work that the recording would earn live, and solves the graphs.
    /// Returns the log odds of those links.
    pub fn link_all(&mut self) -> f64 {
        self.history.is_whole = true;
        let mut log_odds = 0.0;
        let mut work = SEARCH_RATE * self.history.robots.len() as f64 * (self.history.span[1] + 1) as f64;

        while work > 0.0 && self.groups.iter().count() > 1 {
            self.search.budget = MAX_SEARCH_WORK;
            self.search.make_all_due();
            let gained = self.search_links();
            log_odds += gained;
            work -= MAX_SEARCH_WORK - self.search.budget;
            if gained == 0.0 && !self.search.has_work(&self.history, &self.groups) {
                break;
            }
        }
        self.discover_markers();
        for lead in self.leads(|group| group.has_graph()) {
            self.add_all_ranges(lead);
            for _ in 0..LEARNING_ROUNDS {
                let samples = self.groups.of_mut(lead).solve_whole(&self.history);
                self.learn(&samples);
                self.set_noise();
            }
        }
        log_odds
    }

    fn add_all_ranges(&mut self, lead: usize) {
        let (history, group) = (&self.history, self.groups.of_mut(lead));
        group.remove(|it| matches!(it.measured, Measured::Radio(_)));
        let ranges: Vec<Constraint> = (0..=history.span[1])
            .flat_map(|keyframe| group.shortest_ranges(history, keyframe, |_| true))
            .collect();
        group.add(history, ranges.clone());
        ranges.iter().for_each(|it| self.note(it));
    }
}
