//! How surprising it is that a camera misses a marker in its view. That is learnt, since markers face away and hide.

use rustc_hash::FxHashMap;

use crate::association::presence::hazard;
use crate::graph::RobotId;

/// Runs of misses that are longer than this many keyframes are counted as this long.
const LONGEST: usize = 120;
/// In keyframes: the mean length of a run of misses, for a camera that has never had one.
const SHORTEST_MEAN: f64 = 1.0 / 3.0;

/// A team's runs of misses. A detection at once is a run of none.
#[derive(Debug, Clone)]
pub struct Misses {
    /// For each length, how many runs have had at least so many misses: of those that began as a marker came into
    /// view, and of those that began after a detection.
    reached: [Vec<f64>; 2],
    longest: usize,
    /// By the robot that looks, and the robot that is in its view.
    open: FxHashMap<[RobotId; 2], Run>,
}

#[derive(Debug, Clone, Copy, Default)]
struct Run {
    length: f64,
    /// The same with the misses near the limits of the view.
    waited: f64,
    follows_detection: bool,
}

impl Default for Misses {
    fn default() -> Self {
        Self { reached: [(); 2].map(|()| vec![0.0; LONGEST + 1]), longest: 0, open: FxHashMap::default() }
    }
}

impl Misses {
    /// Counts a miss that was in view with this chance. Returns the log odds that the marker is not there at all.
    pub fn miss(&mut self, pair: [RobotId; 2], in_view: f64) -> f64 {
        let run = self.open.entry(pair).or_default();
        let (length, reached) =
            ((run.length as usize).min(LONGEST - 1), &self.reached[usize::from(run.follows_detection)]);
        // Beyond what has been seen, runs are taken to be as long again.
        let mean = SHORTEST_MEAN.max(self.longest as f64);
        let goes_on = (reached[length + 1] + mean / (1.0 + mean)) / (reached[length] + 1.0);
        run.length += in_view;
        // Where markers stay hidden for long, one cause can hide a robot again and again.
        -(1.0 - in_view * (1.0 - goes_on)).ln() / mean.max(1.0)
    }

    /// Counts any miss. Returns the chance that a marker which has been waited for so long turns up just now.
    pub fn wait(&mut self, pair: [RobotId; 2], in_view: f64) -> f64 {
        let run = self.open.entry(pair).or_default();
        run.waited += in_view;
        in_view * hazard(run.waited - in_view)
    }

    /// Ends a run by a detection.
    pub fn detect(&mut self, pair: [RobotId; 2]) {
        let run =
            self.open.insert(pair, Run { follows_detection: true, ..Run::default() }).unwrap_or_default();
        self.count(run.length as usize, run.follows_detection);
    }

    /// Ends a run without a detection. Nothing says that it would ever have had one.
    pub fn give_up(&mut self, pair: [RobotId; 2]) {
        if let Some(run) = self.open.remove(&pair).filter(|it| it.length > 0.0) {
            self.reached[usize::from(run.follows_detection)].iter_mut().for_each(|count| *count += 1.0);
        }
    }

    /// Keeps only the open runs of these pairs.
    pub fn retain(&mut self, is_kept: impl Fn([RobotId; 2]) -> bool) {
        self.open.retain(|pair, _| is_kept(*pair));
    }

    /// Adds the runs that another has counted.
    pub fn learn_from(&mut self, other: &Self) {
        self.longest = self.longest.max(other.longest);
        let counts = self.reached.iter_mut().flatten();
        counts.zip(other.reached.iter().flatten()).for_each(|(count, more)| *count += more);
    }

    fn count(&mut self, length: usize, follows_detection: bool) {
        self.longest = self.longest.max(length.min(LONGEST));
        self.reached[usize::from(follows_detection)][..=length.min(LONGEST)]
            .iter_mut()
            .for_each(|count| *count += 1.0);
    }
}
