//! A camera's rays as a mixture of objects and clutter, fitted by expectation maximisation.
//!
//! Each part is a Poisson process, so an object gains by the rays that it explains better than the rest do, and pays for
//! each frame in which it is in view.

use std::f64::consts::PI;

use super::corrections::Corrections;
use super::frames::{Frame, Frames, Sample};
use super::object::{Kind, Object, Prediction};
use crate::geometry::{Rotation, Stamp, Vec3};
use crate::graph::frame_axes;
use crate::parameters::{Motion, Parameters};
use crate::solver::link::LinkSighting;

/// Most frames that objects are fitted to.
const FITTED_FRAMES: usize = 2000;
/// The chance of detecting an object that is in view, before any is counted, and how many frames that guess is worth.
pub const FIRST_RATE: f64 = 0.5;
const FIRST_RATE_FRAMES: f64 = 20.0;
/// The least width of the errors' density, as a share of the stated noise. It is never wider than that noise, or one
/// point would swallow its neighbours.
const LEAST_WIDTH: f64 = 0.5;
/// At this many widths, the density is under a thousandth of its peak, and is taken as zero.
const REACH_IN_WIDTHS: f64 = 6.0;
/// In seconds: how long a stranger that is where an object should be may well stay with it.
const COINCIDENCE_TIME: f64 = 20.0;

/// A ray that may be of an object.
struct Candidate {
    ray: usize,
    /// The object's density there.
    density: f64,
    /// The squared angle between them, in widths.
    squared_error: f64,
}

#[derive(Clone)]
pub struct Mixture<'a> {
    pub frames: &'a Frames,
    pub fitted: Sample<'a>,
    pub motion: Motion,
    pub stated_noise: f64,
    pub objects: Vec<Object>,
    /// In radians. The errors follow Student's distribution, whose density has fallen to a quarter at this angle.
    pub width: f64,
    /// Rays of no object in a frame.
    clutter_rate: f64,
    corrections: Corrections,
    /// For each ray: its corrected direction, the density of all detections there, and that of the mixture.
    pub directions: Vec<Vec3>,
    field_densities: Vec<f64>,
    densities: Vec<f64>,
}

impl<'a> Mixture<'a> {
    /// With nothing but clutter.
    pub fn new(frames: &'a Frames, parameters: &Parameters) -> Self {
        let (motion, stated_noise) = (parameters.model.motion, parameters.bearing_noise_deg.to_radians());
        let of_frame = |frame: &'a Frame| {
            let in_body =
                frames.rays[frame.rays.clone()].iter().map(|it| frame.body_from_odometry * it.direction);
            in_body.map(|it| frames.field.density(&it, motion == Motion::Planar))
        };
        let mut mixture = Self {
            frames,
            fitted: frames.sample(FITTED_FRAMES),
            motion,
            stated_noise,
            objects: Vec::new(),
            width: stated_noise,
            clutter_rate: frames.rays.len() as f64 / frames.all.len() as f64,
            corrections: Corrections::none(frames),
            directions: Vec::new(),
            field_densities: frames.all.iter().flat_map(of_frame).collect(),
            densities: Vec::new(),
        };
        mixture.refresh();
        mixture
    }

    /// On a floor only azimuths tell objects from clutter.
    fn axes(&self) -> f64 {
        if self.motion == Motion::Planar { 1.0 } else { 2.0 }
    }

    /// The errors' density at zero.
    fn peak(&self) -> f64 {
        (if self.motion == Motion::Planar { 2.0 } else { 1.0 / self.width }) / (PI * self.width)
    }

    /// The gain that an object has to bring: its rays fix each of its unknowns to about the noise, out of a radian.
    pub fn least_gain(&self, kind: Kind) -> f64 {
        let unknowns =
            if kind == Kind::Point { self.axes() + 1.0 } else { frame_axes(self.motion).len() as f64 };
        -unknowns * self.stated_noise.ln()
    }

    /// The chance that a ray is of no object.
    pub fn share_of_clutter(&self, ray: usize) -> f64 {
        self.clutter_rate * self.field_densities[ray] / self.densities[ray]
    }

    pub fn is_in_view(&self, frame: &Frame, prediction: &Prediction) -> bool {
        self.frames.field.contains(&(frame.body_from_odometry * prediction.direction))
    }

    fn candidates(&self, object: &Object, frame: &Frame, direction: Vec3) -> impl Iterator<Item = Candidate> {
        let peak = object.rate * self.peak();
        frame.rays.clone().filter_map(move |ray| {
            let squared_error = (self.directions[ray] - direction).norm_squared() / self.width.powi(2);
            (squared_error < REACH_IN_WIDTHS.powi(2)).then(|| Candidate {
                ray,
                density: peak / (1.0 + squared_error).powi(2),
                squared_error,
            })
        })
    }

    /// The chance that one of its own objects is detected in a frame.
    pub fn detections(&self, object: &Object, frame: &Frame, prediction: &Prediction) -> f64 {
        self.candidates(object, frame, prediction.direction)
            .map(|it| it.density / self.densities[it.ray])
            .sum()
    }

    /// Calls back with each ray that may be of an object: its frame and direction, the step from there to the object,
    /// and the weight that least squares should give that.
    pub fn for_each_error(&self, mut each: impl FnMut(&Frame, &Vec3, Vec3, f64)) {
        for (frame, weight) in &self.fitted {
            for (object, prediction) in self.objects.iter().filter_map(|it| Some((it, it.predict(frame)?))) {
                for it in self.candidates(object, frame, prediction.direction) {
                    let (direction, share) =
                        (&self.directions[it.ray], weight * it.density / self.densities[it.ray]);
                    let precision = 4.0 / (self.width.powi(2) * (1.0 + it.squared_error));
                    each(frame, direction, prediction.direction - direction, share * precision);
                }
            }
        }
    }

    /// Of a frame's rays, if they were turned so.
    pub fn log_likelihood(&self, frame: &Frame, turn: &Rotation) -> f64 {
        let mut densities =
            Vec::from_iter(frame.rays.clone().map(|it| self.clutter_rate * self.field_densities[it]));
        for (object, prediction) in self.objects.iter().filter_map(|it| Some((it, it.predict(frame)?))) {
            for it in self.candidates(object, frame, turn.inverse_transform_vector(&prediction.direction)) {
                densities[it.ray - frame.rays.start] += it.density;
            }
        }
        densities.iter().map(|it| it.ln()).sum()
    }

    /// What a further object would add to the log likelihood.
    pub fn gain(&self, object: &Object, sample: &Sample) -> f64 {
        sample.iter().filter_map(|(frame, weight)| Some(weight * self.gain_in(object, frame)?)).sum()
    }

    fn gain_in(&self, object: &Object, frame: &Frame) -> Option<f64> {
        let prediction = object.predict(frame)?;
        let candidates = self.candidates(object, frame, prediction.direction);
        let of_rays: f64 = candidates.map(|it| (it.density / self.densities[it.ray]).ln_1p()).sum();
        Some(of_rays - object.rate * f64::from(self.is_in_view(frame, &prediction)))
    }

    /// The log odds of one of its objects, if the clutter is strangers. Their rays are not independent, so a stretch of
    /// time counts for no more than one ray on the spot does.
    pub fn log_odds_among_strangers(&self, index: usize) -> f64 {
        let mut rest = self.clone();
        let object = rest.remove(index);
        let strangers_rate = rest.unexplained_rate();
        // When each stretch began, the most that it can bring, and what it has.
        let mut stretches = Vec::<(Stamp, f64, f64)>::new();
        for (frame, weight) in &self.fitted {
            let Some(gain) = rest.gain_in(&object, frame).filter(|it| *it != 0.0) else { continue };
            match stretches.last_mut().filter(|it| frame.stamp.seconds_since(it.0) < COINCIDENCE_TIME) {
                Some(stretch) => stretch.2 += weight * gain,
                None => {
                    let strangers = strangers_rate * self.field_densities[frame.rays.start];
                    stretches.push((frame.stamp, (self.peak() / strangers).ln_1p(), weight * gain));
                }
            }
        }
        stretches.iter().map(|it| it.2.min(it.1)).sum::<f64>() - self.least_gain(object.kind)
    }

    /// One step for a further object.
    pub fn refitted(&self, object: &Object) -> Option<Object> {
        let (mut sightings, mut detected, mut in_view) = (Vec::new(), 0.0, 0.0);
        for (frame, weight) in &self.fitted {
            let Some(prediction) = object.predict(frame) else { continue };
            in_view += weight * f64::from(self.is_in_view(frame, &prediction));
            for it in self.candidates(object, frame, prediction.direction) {
                let share = weight * it.density / (it.density + self.densities[it.ray]);
                detected += share;
                // A ray beside the predicted one, so that a pose gains nothing by nearing the camera.
                sightings.push(LinkSighting {
                    origin: frame.origin
                        + (self.directions[it.ray] - prediction.direction) * prediction.range,
                    direction: prediction.direction,
                    marker: prediction.marker,
                    range: None,
                    weight: share / (1.0 + it.squared_error) / prediction.range.powi(2),
                });
            }
        }
        let rate = ((detected + FIRST_RATE * FIRST_RATE_FRAMES) / (in_view + FIRST_RATE_FRAMES)).min(1.0);
        let observer_from_own = *object.kind.poses(self.motion, &sightings).first()?;
        Some(Object { observer_from_own, rate, ..*object })
    }

    /// Adds a further object if it pays for itself, and says whether it does.
    pub fn offer(&mut self, object: Object) -> bool {
        let pays = self.gain(&object, &self.fitted) > self.least_gain(object.kind);
        if pays {
            self.add_density(&object, 1.0);
            self.objects.push(object);
        }
        pays
    }

    pub fn remove(&mut self, index: usize) -> Object {
        let object = self.objects.remove(index);
        self.add_density(&object, -1.0);
        object
    }

    fn add_density(&mut self, object: &Object, sign: f64) {
        let mut densities = std::mem::take(&mut self.densities);
        for (frame, prediction) in self.frames.all.iter().filter_map(|it| Some((it, object.predict(it)?))) {
            self.candidates(object, frame, prediction.direction)
                .for_each(|it| densities[it.ray] += sign * it.density);
        }
        self.densities = densities;
    }

    /// One step for each object beside the others, and then for all that they share. What no longer pays is dropped.
    pub fn settle(&mut self) {
        for _ in 0..self.objects.len() {
            let old = self.remove(0);
            if let Some(object) = self.refitted(&old) {
                self.offer(object);
            }
        }
        (self.corrections, self.width, self.clutter_rate) =
            (self.corrections.calibrated(self), self.fitted_width(), self.unexplained_rate());
        self.refresh();
    }

    pub fn correct_headings(&mut self) {
        self.corrections = self.corrections.with_headings(self);
        self.refresh();
    }

    fn fitted_width(&self) -> f64 {
        let mut squares = 0.0;
        self.for_each_error(|_, _, error, weight| squares += weight * error.norm_squared());
        let of_frame = |(frame, weight): &(&Frame, f64)| {
            weight * frame.rays.clone().map(|it| 1.0 - self.share_of_clutter(it)).sum::<f64>()
        };
        let width =
            self.width * (squares / (self.axes() * self.fitted.iter().map(of_frame).sum::<f64>())).sqrt();
        // Unlike `clamp`, this takes the stated noise where there is no object.
        width.min(self.stated_noise).max(LEAST_WIDTH * self.stated_noise)
    }

    fn unexplained_rate(&self) -> f64 {
        // One ray beforehand keeps it above zero.
        let (rays, frames) = self.fitted.iter().fold((1.0, 0.0), |sums, (frame, weight)| {
            let rays: f64 = frame.rays.clone().map(|it| self.share_of_clutter(it)).sum();
            (sums.0 + weight * rays, sums.1 + weight)
        });
        rays / frames
    }

    fn refresh(&mut self) {
        self.directions = self.corrections.directions(self.frames);
        self.densities = self.field_densities.iter().map(|it| self.clutter_rate * it).collect();
        self.objects.clone().iter().for_each(|it| self.add_density(it, 1.0));
    }
}
