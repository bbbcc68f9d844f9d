//! Looks for what the model takes on trust and a group's sightings deny: clocks, and the mounting of cameras.

use super::group::Group;
use crate::association::fit::fit;
use crate::association::window::{Match, Measurement, OBSERVER, Window};
use crate::constants::USUAL_DRIFT;
use crate::constants::audit::{
    AGREEMENT, CAMERA_SPREAD, DRIFT_DOUBT, MISALIGNED, RECENT, SAMPLE, SIGNIFICANT,
};
use crate::geometry::{Rotation, Vec3, nearest_rotation};
use crate::graph::{Constant, DriftRates, Gaussian, RobotId};
use crate::statistics::{median, spread};

/// What an audit makes of one robot.
#[derive(Debug, Clone, Copy)]
pub struct Finding {
    pub robot: RobotId,
    /// Its clock's offset in seconds, if that is large enough to bend its pose.
    pub clock: Option<f64>,
    /// The turn that its camera's bearings need, if that is large, and how many standard deviations it is.
    pub camera: Option<(Rotation, f64)>,
}

/// Fits the group again with free clocks and cameras.
pub fn audit(window: &Window, group: &Group) -> Vec<Finding> {
    let (model, lead) = (&window.parameters.model, group.head.members[0].robot);
    let axes = if window.level_only() { 2..3 } else { 0..3 };
    let is_shared = group.matches.iter().any(|found| found.id.robot != OBSERVER);
    let doubts = |robot: RobotId| {
        let has_looked = is_shared && group.matches.iter().any(|found| found.id.robot == robot);
        let camera =
            axes.clone().filter(|_| has_looked).map(|axis| (Constant::CameraRotation(axis), CAMERA_SPREAD));
        let clock = (!model.estimate_time_offset && robot != lead)
            .then_some((Constant::Clock, model.max_time_offset));
        camera.chain(clock).collect()
    };
    let prior = group.prior.with_constants(doubts);
    let (mut matches, mut trajectories) = (group.matches.clone(), group.trajectories.clone());
    let Some(pass) = fit(window, |_| prior.clone(), &mut matches, &mut trajectories, 2) else {
        return Vec::new();
    };
    let finding = |robot: RobotId| {
        let clock = (!model.estimate_time_offset)
            .then(|| clock_fault(window, group, &pass.posterior, robot))
            .flatten();
        Finding { robot, clock, camera: camera_fault(&pass.posterior, robot) }
    };
    group.head.robots().map(finding).collect()
}

/// For each member, the share by which the ranges of its matches follow the rates of drift.
///
/// Noise in odometry looks like relative motion. Where there is little real motion, as in a formation, the ranges
/// rest on that noise: the covariance is small, and yet they move with rates that are only roughly known.
pub fn slack_of_ranges(window: &Window, group: &Group) -> Vec<(RobotId, f64)> {
    let mean_changes = |factor: f64, least: DriftRates| {
        let (mut prior, mut other) = (group.prior.clone(), group.clone());
        for member in &mut prior.members {
            member
                .noise
                .drift
                .iter_mut()
                .zip(least)
                .for_each(|(rate, least)| *rate = least.max(*rate * factor));
        }
        fit(window, |_| prior.clone(), &mut other.matches, &mut other.trajectories, 2);
        let mut sums = vec![(0.0, 0.0); group.len()];
        for Match { factor, .. } in &group.matches {
            let change = (other.linearize(factor).range() / group.linearize(factor).range()).ln();
            for slot in factor.robots().map(|robot| group.head.slot(robot)) {
                sums[slot] = (sums[slot].0 + change, sums[slot].1 + 1.0);
            }
        }
        sums.into_iter().map(|(sum, count)| sum / f64::max(count, 1.0))
    };
    // Too long a range makes any odometry look exact, so usual drift is always tried.
    let changes = mean_changes(DRIFT_DOUBT.recip(), [0.0; 3]).zip(mean_changes(DRIFT_DOUBT, USUAL_DRIFT));
    // Both fits may run the same way from a present one that has not settled.
    let spread = |(low, high): (f64, f64)| low.max(high).max(0.0) - low.min(high).min(0.0);
    group.head.robots().zip(changes.map(spread)).collect()
}

fn clock_fault(window: &Window, group: &Group, posterior: &Gaussian, robot: RobotId) -> Option<f64> {
    let offset = posterior.calibration(robot).clock;
    (offset.abs() > SIGNIFICANT * posterior.variance(robot, Constant::Clock).sqrt()).then_some(())?;
    let own: Vec<_> = group.matches.iter().filter(|found| found.factor.robots().contains(&robot)).collect();
    let shift = |found: &&Match| {
        let (factor, count) = (&found.factor, window.measurement(found.id).detections.len() as f64);
        let speed = factor.ends[usize::from(found.target() == robot)].body.velocity.norm();
        offset.abs() * speed * posterior.frame(robot).scale
            / (group.linearize(factor).range() * (factor.variance * count).sqrt())
    };
    // A lag that moves the marker less than a bearing's noise is every real camera's.
    (median(spread(&own, 25).map(shift)) > 1.0).then_some(offset)
}

fn camera_fault(posterior: &Gaussian, robot: RobotId) -> Option<(Rotation, f64)> {
    let turn = posterior.calibration(robot).camera_rotation;
    let sigmas =
        |axis: usize| turn[axis].abs() / posterior.variance(robot, Constant::CameraRotation(axis)).sqrt();
    let worst = (0..3).filter(|axis| turn[*axis].abs() > MISALIGNED).map(sigmas).fold(0.0, f64::max);
    (worst > SIGNIFICANT).then(|| (Rotation::new(turn), worst))
}

/// A bearing in the body frame, and the directions in that frame of the members that it could be of.
struct View {
    bearing: Vec3,
    members: Vec<Vec3>,
}

impl View {
    fn new(window: &Window, group: &Group, seer: RobotId, measurement: &Measurement) -> Self {
        let from_world = group.frame(seer, &measurement.station).inverse();
        let towards = |robot: RobotId| {
            let odometry = &window.robots[robot].odometry;
            let position = odometry.pose(measurement.stamp, &mut 0)?.translation.vector;
            let marker = group.frame(robot, &odometry.station(measurement.keyframe())).map_point(&position);
            let towards = from_world.map_point(&marker) - measurement.origin();
            (towards.norm() < window.reach)
                .then(|| measurement.body.attitude.inverse_transform_vector(&towards.normalize()))
        };
        Self {
            bearing: measurement.in_body(),
            members: group.head.robots().filter(|it| *it != seer).filter_map(towards).collect(),
        }
    }

    /// The member that the turned bearing points at.
    fn hit(&self, turn: &Rotation) -> Option<&Vec3> {
        let turned = turn * self.bearing;
        self.members.iter().find(|member| (*member - turned).norm_squared() < AGREEMENT * AGREEMENT)
    }
}

/// The turn, of any size, that lays a camera's recent bearings on the other members, if they then mostly fit and
/// chance cannot explain that. It is for a camera so far off that its bearings were never matched.
pub fn turn_onto_group(window: &Window, group: &Group, seer: RobotId) -> Option<Rotation> {
    let camera = &window.robots[seer].camera;
    let recent = camera.measurements.iter().rev().take_while(|it| it.keyframe() > window.span[1] - RECENT);
    let recent: Vec<_> = recent.filter(|it| it.previous.is_some() && it.is_fixed < 0.5).collect();
    (5 * recent.iter().filter(|it| it.label.is_some()).count() < recent.len()).then_some(())?;
    let views: Vec<_> = spread(&recent, SAMPLE).map(|it| View::new(window, group, seer, it)).collect();
    let hits = |turn: &Rotation| views.iter().filter(|view| view.hit(turn).is_some()).count();
    let mut turns = Vec::new();
    for (first, second) in views.iter().zip(&views[views.len() / 2..]).step_by(3) {
        for (a, b) in first.members.iter().flat_map(|a| second.members.iter().map(move |b| (a, b))) {
            if (a.angle(b) - first.bearing.angle(&second.bearing)).abs() < AGREEMENT {
                turns.push(alignment(window, [(a, &first.bearing), (b, &second.bearing)].into_iter()));
            }
        }
    }
    window.spend(0.05 * (turns.len() * views.len()) as f64);
    let rough = turns.iter().max_by_key(|turn| hits(turn))?;
    let turn = alignment(window, views.iter().filter_map(|view| Some((view.hit(rough)?, &view.bearing))));
    let area = if window.level_only() { 2.0 * AGREEMENT } else { std::f64::consts::PI * AGREEMENT.powi(2) };
    let chance_of = |view: &View| {
        let density =
            |member: &Vec3| camera.field.density(&turn.inverse_transform_vector(member), window.level_only());
        area * view.members.iter().map(density).sum::<f64>()
    };
    let (count, share) = (views.len() as f64, hits(&turn) as f64 / views.len() as f64);
    let chance = (views.iter().map(chance_of).sum::<f64>() / count).min(0.99);
    let log_odds = count
        * (share * (share / chance).ln() + (1.0 - share) * ((1.0 - share).max(1e-9) / (1.0 - chance)).ln());
    // One object gives several measurements in a row, which are not each a new chance.
    (share > chance.max(0.5) && log_odds > 4.0 * window.threshold()).then_some(turn)
}

/// The rotation that best takes the second of each pair to the first.
fn alignment<'v>(window: &Window, pairs: impl Iterator<Item = (&'v Vec3, &'v Vec3)>) -> Rotation {
    let cross: nalgebra::Matrix3<f64> = pairs.map(|(to, from)| to * from.transpose()).sum();
    if window.level_only() {
        Rotation::new(Vec3::z() * (cross.m21 - cross.m12).atan2(cross.m11 + cross.m22))
    } else {
        nearest_rotation(&cross)
    }
}
