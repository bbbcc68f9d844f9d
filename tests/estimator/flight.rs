//! Three drones whose sensors a test can change, through the stable API alone.

use mutual_localization::simulation::{normal_vector, seeded};
use mutual_localization::{
    Bearing, Direction, Localizer, MarkerId, Motion, Observations, Parameters, Pose, RadioRange, Range,
    Solution, Stamp, TeammateId, Vec3,
};

use crate::robot;

pub const ROBOTS: usize = 3;

/// Robot 0 is the observer.
#[derive(Clone)]
pub struct Flight {
    pub parameters: Parameters,
    pub seconds: f64,
    /// All fly one path, side by side.
    pub is_formation: bool,
    pub is_flat: bool,
    /// Each robot's markers. Of several, a camera sees those that face it.
    pub markers: [Vec<(Option<i64>, Vec3)>; ROBOTS],
    /// Tags that are fixed in the world.
    pub walls: Vec<(i64, Vec3)>,
    /// What multiplies the cameras' ranges, if they give any.
    pub range_scale: Option<f64>,
    pub has_radio: bool,
    pub has_tracks: bool,
    /// Whether the teammates share what their own cameras see.
    pub is_shared: bool,
    /// Seconds by which the teammates' odometry arrives late.
    pub latency: f64,
    /// And by which all sightings and radio ranges do.
    pub sensor_latency: f64,
    /// Changes where a robot truly is at a time.
    pub path: fn(usize, f64, Pose) -> Pose,
    /// Changes a robot's odometry.
    pub odometry: fn(usize, Stamp, Pose) -> (Stamp, Pose),
    /// Changes the observer's detection with this number.
    pub camera: fn(usize, Bearing) -> Option<Bearing>,
}

impl Default for Flight {
    fn default() -> Self {
        let mut parameters = Parameters::default();
        (parameters.model.motion, parameters.bearing_noise_deg) = (Motion::Gravity, 0.3);
        Self {
            parameters,
            seconds: 30.0,
            is_formation: false,
            is_flat: false,
            markers: std::array::from_fn(|_| vec![(None, Vec3::zeros())]),
            walls: Vec::new(),
            range_scale: None,
            has_radio: false,
            has_tracks: false,
            is_shared: false,
            latency: 0.0,
            sensor_latency: 0.0,
            path: |_, _, pose| pose,
            odometry: |_, stamp, pose| (stamp, pose),
            camera: |_, bearing| Some(bearing),
        }
    }
}

pub fn name(number: usize) -> Option<TeammateId> {
    (number > 0).then(|| robot(number))
}

impl Flight {
    /// Robot `n` wears the code `10 + n`, and the camera gives ranges.
    pub fn tagged() -> Self {
        let markers = std::array::from_fn(|number| vec![(Some(10 + number as i64), Vec3::zeros())]);
        Self { markers, range_scale: Some(1.0), ..Self::default() }
    }

    pub fn pose(&self, number: usize, time: f64) -> Pose {
        let own = if self.is_formation { 0.0 } else { number as f64 };
        let wave = |rate: f64, phase: f64| (time * rate * (1.0 + 0.23 * own) + phase + 2.0 * own).sin();
        let height = f64::from(!self.is_flat) * (0.4 * wave(0.61, 2.0) + 0.3 * number as f64);
        let centre = [Vec3::zeros(), Vec3::new(4.0, 1.5, 0.0), Vec3::new(1.0, -4.0, 0.0)][number];
        let offset = Vec3::new(wave(0.5, 0.0) + 0.3 * wave(1.3, 1.0), wave(0.7, 1.0), height);
        (self.path)(number, time, Pose::new(centre + offset, Vec3::z() * (0.4 * time + wave(0.8, 0.0))))
    }

    fn raw_pose(&self, number: usize, time: f64) -> (Stamp, Pose) {
        let frame = Pose::new(Vec3::x() * 3.0 * number as f64, Vec3::z() * number as f64);
        (self.odometry)(number, Stamp::from_seconds(time), frame * self.pose(number, time))
    }

    pub fn observations(&self) -> Observations {
        let (mut observations, mut random, mut count) = (Observations::default(), seeded(1), 0);
        let times = |rate: f64| (0..=(self.seconds * rate) as u32).map(move |step| f64::from(step) / rate);
        let path = |number: usize| times(20.0).map(|time| self.raw_pose(number, time)).collect();
        observations.observer = path(0);
        observations.teammates = (1..ROBOTS).map(|number| (robot(number), path(number))).collect();
        for time in times(10.0) {
            let (stamp, camera) = (Stamp::from_seconds(time), self.pose(0, time));
            let mut points: Vec<_> =
                self.walls.iter().map(|(code, point)| (0, Some(*code), *point)).collect();
            for number in 1..ROBOTS {
                let (body, markers) = (self.pose(number, time), &self.markers[number]);
                let towards = body.inverse_transform_point(&camera.translation.vector.into()).coords;
                let facing =
                    markers.iter().filter(|(_, place)| markers.len() == 1 || place.angle(&towards) < 1.75);
                points.extend(
                    facing
                        .map(|(code, place)| (number, *code, body.transform_point(&(*place).into()).coords)),
                );
                let blocked = if (time as usize + 3 * number).is_multiple_of(10) { 1.0 } else { 0.0 };
                let metres = towards.norm() + blocked + 0.1 * normal_vector(&mut random).x;
                let radio = RadioRange::new(stamp, [None, name(number)], Range::new(metres, None));
                observations.radio_ranges.extend(self.has_radio.then_some(radio));
            }
            for (number, code, point) in points {
                let towards = camera.inverse_transform_point(&point.into()).coords;
                let direction = towards.normalize() + normal_vector(&mut random) * 0.3f64.to_radians();
                let metres = towards.norm() * (1.0 + 0.02 * normal_vector(&mut random).x);
                let track = self.has_tracks.then_some(mutual_localization::TrackId(number as i64));
                let bearing =
                    Bearing::new(stamp, Pose::identity(), Direction::new_normalize(direction), track)
                        .with_id(code.map(MarkerId))
                        .with_range(
                            self.range_scale.map(|scale| Range::new(metres * scale, Some(0.02 * metres))),
                        );
                count += 1;
                observations.bearings.extend((self.camera)(count, bearing));
            }
        }
        for seer in (1..ROBOTS).filter(|_| self.is_shared) {
            let pairs = times(10.0).flat_map(|time| (0..ROBOTS).map(move |seen| (time, seen)));
            let bearings = pairs.filter(|it| it.1 != seer).map(|(time, seen)| {
                let towards = self.pose(seer, time).inv_mul(&self.pose(seen, time)).translation.vector;
                let direction = towards.normalize() + normal_vector(&mut random) * 0.3f64.to_radians();
                Bearing::new(
                    Stamp::from_seconds(time),
                    Pose::identity(),
                    Direction::new_normalize(direction),
                    None,
                )
            });
            observations.teammate_bearings.insert(robot(seer), bearings.collect());
        }
        observations
    }

    /// Calls `after` with the seconds so far, once the localizer has had each twentieth of a second.
    pub fn play(&self, mut after: impl FnMut(f64, &mut Localizer)) {
        let (data, mut localizer) = (self.observations(), Localizer::new(self.parameters.clone()).unwrap());
        let (mut bearings, mut radio) =
            (data.bearings.iter().peekable(), data.radio_ranges.iter().peekable());
        for (step, &(now, pose)) in data.observer.samples().iter().enumerate() {
            localizer.add_observer_pose(now, pose).unwrap();
            for (name, path) in &data.teammates {
                let Some(step) = step.checked_sub((20.0 * self.latency) as usize) else { continue };
                localizer.add_teammate_pose(name, path.samples()[step].0, path.samples()[step].1).unwrap();
            }
            let Some(step) = step.checked_sub((20.0 * self.sensor_latency) as usize) else {
                after(now.seconds(), &mut localizer);
                continue;
            };
            let taken = data.observer.samples()[step].0;
            for (name, all) in &data.teammate_bearings {
                let frame = Vec::from_iter(all.iter().filter(|it| it.stamp == taken).copied());
                frame
                    .first()
                    .into_iter()
                    .for_each(|_| localizer.add_frame(Some(name), taken, &frame).unwrap());
            }
            let frame: Vec<_> =
                std::iter::from_fn(|| bearings.next_if(|it| it.stamp <= taken)).copied().collect();
            localizer.add_bearings(&frame).unwrap();
            std::iter::from_fn(|| radio.next_if(|it| it.stamp <= taken))
                .for_each(|it| localizer.add_radio_range(it).unwrap());
            after(now.seconds(), &mut localizer);
        }
    }

    /// Every state of a live run.
    pub fn states(&self) -> Vec<Solution> {
        let mut states = Vec::new();
        self.play(|_, localizer| states.extend(localizer.update().cloned()));
        states
    }

    /// How far a teammate is from where a state puts it, in metres, if it is localized.
    pub fn error(&self, state: &Solution, number: usize) -> Option<f64> {
        let (time, estimate) = (state.stamp.seconds(), state.teammates.get(&robot(number))?.estimate()?);
        let found = estimate.observer_from_teammate.map_pose(&self.raw_pose(number, time).1);
        let found =
            self.raw_pose(0, time).1.inv_mul(&found).translation.vector * state.observer_scale.unwrap_or(1.0);
        Some((found - self.pose(0, time).inv_mul(&self.pose(number, time)).translation.vector).norm())
    }

    /// Asserts that no pose is ever over half a metre off, and that both teammates end within `limit`.
    #[track_caller]
    pub fn ends_within(&self, limit: f64) -> Solution {
        let mut states = self.states();
        for (state, number) in states.iter().flat_map(|state| (1..ROBOTS).map(move |number| (state, number)))
        {
            let error = self.error(state, number);
            assert!(error < Some(0.5), "robot{number} is {error:?} m off at {}", state.stamp);
        }
        let last = states.pop().unwrap();
        for number in 1..ROBOTS {
            let error = self.error(&last, number);
            assert!(
                error.is_some_and(|it| it < limit),
                "robot{number}: {error:?}, {:?}",
                last.teammates[&robot(number)].reason()
            );
        }
        last
    }
}

/// The first warning with these words.
#[track_caller]
pub fn warning<'a>(state: &'a Solution, words: &str) -> &'a str {
    state
        .warnings
        .iter()
        .find(|it| it.contains(words))
        .unwrap_or_else(|| panic!("no `{words}` in {:?}", state.warnings))
}

/// The numbers in a text after these words.
pub fn numbers_after(text: &str, words: &str) -> Vec<f64> {
    text.split_once(words)
        .unwrap()
        .1
        .split([' ', ',', '[', ']', ';'])
        .filter_map(|word| word.parse().ok())
        .collect()
}
