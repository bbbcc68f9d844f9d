//! What a group has taken as true. Its graph is made anew from these each time it is solved.

use arrayvec::ArrayVec;

use crate::association::tracker::Match;
use crate::graph::factors::relative::RelativeFactor;
use crate::graph::{Factor, RobotId};
use crate::history::{FactorSource, History, Target};

#[derive(Debug, Clone)]
pub enum Measured {
    Sighting(Match),
    /// By the first robot's radio.
    Radio([RobotId; 2]),
    Relative(Box<RelativeFactor>),
}

#[derive(Debug, Clone)]
pub struct Constraint {
    pub keyframe: i64,
    pub measured: Measured,
}

impl Constraint {
    pub fn sighting(history: &History, found: Match) -> Self {
        Self { keyframe: history.measurement(found.id).keyframe, measured: Measured::Sighting(found) }
    }

    pub fn as_match(&self) -> Option<Match> {
        if let Measured::Sighting(found) = self.measured { Some(found) } else { None }
    }

    /// The robot that measured, and what it measured.
    pub fn ends(&self) -> (RobotId, Target) {
        match &self.measured {
            Measured::Sighting(found) => (found.id.robot, found.target),
            Measured::Radio([from, to]) => (*from, Target::Robot(*to)),
            Measured::Relative(factor) => {
                let [from, to] = factor.keys.map(|key| key.robot().unwrap_or_default());
                (from, Target::Robot(to))
            }
        }
    }

    pub fn involves(&self, target: Target) -> bool {
        let (from, to) = self.ends();
        to == target || Target::Robot(from) == target
    }

    /// None where odometry is unknown. A tag's sighting gives two.
    pub fn factors(&self, source: &FactorSource) -> ArrayVec<Box<dyn Factor>, 2> {
        let mut factors = ArrayVec::<Box<dyn Factor>, 2>::new();
        match &self.measured {
            Measured::Sighting(found) => {
                if let Some(sighting) = source.sighting(found.id, found.target) {
                    factors.push(Box::new(sighting));
                    source
                        .orientation(found.id, &sighting)
                        .into_iter()
                        .for_each(|it| factors.push(Box::new(it)));
                }
            }
            Measured::Radio(pair) => {
                source.radio(self.keyframe, *pair).into_iter().for_each(|it| factors.push(Box::new(it)))
            }
            Measured::Relative(factor) => factors.push(factor.clone()),
        }
        factors
    }
}
