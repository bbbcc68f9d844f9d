//! One fixed point that has made all of a camera's sightings of a robot.
//!
//! The null model can confuse objects that a hypothesis keeps apart. What this point gains over the null model
//! is owed to that, and not to the robot's odometry.

use crate::association::camera::Stranger;
use crate::graph::factors::odometry::Keyframe;
use crate::history::{CameraLog, Measurement};

#[derive(Debug, Clone)]
pub struct Lookalike {
    motion: Stranger,
    /// Its log odds against the null model since it was last away.
    lead: f64,
}

impl Lookalike {
    pub fn new(camera: &CameraLog, first: &Measurement, keyframe: &Keyframe) -> Self {
        Self { motion: Stranger::new(first, keyframe, &camera.conditions), lead: 0.0 }
    }

    /// Follows a measurement that had this chance of being made when it was. Returns by how much its lead, if it has
    /// one, has grown.
    pub fn follow(
        &mut self,
        camera: &CameraLog,
        (measurement, keyframe): (&Measurement, &Keyframe),
        timing: f64,
        was_away: bool,
    ) -> f64 {
        let null = camera.null_density(measurement);
        let densities =
            self.motion.densities(measurement, keyframe, &camera.conditions).map(|it| it * timing);
        let (before, otherwise) = if was_away { (0.0, null) } else { (self.lead, measurement.birth) };
        self.lead = before + ((densities[0] + otherwise) / null).ln();
        self.motion = self.motion.updated(
            (measurement, keyframe),
            [densities, Default::default()],
            measurement.birth,
            &camera.conditions,
        );
        self.lead.max(0.0) - before.max(0.0)
    }
}
