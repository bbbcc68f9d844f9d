//! Variables: their keys, their values, and their columns in a Jacobian.

use nalgebra::Vector6;
use rustc_hash::FxHashMap;

use crate::geometry::{Rotation, Similarity, Vec3};
use crate::parameters::Motion;

/// A robot's place in the team's list.
pub type RobotId = usize;
pub type LandmarkId = u32;

/// Up to three numbers of one robot that nobody measured, such as how its camera is turned. Zero is as stated.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Constant(u64);

impl Constant {
    /// The constant with this name, of at most seven letters.
    pub const fn named(name: &str) -> Self {
        let (mut bits, mut index) = (0, 0);
        while index < name.len() {
            bits = (bits | name.as_bytes()[index] as u64) << 8;
            index += 1;
        }
        Self(bits)
    }

    /// The same for one in metres, which grows with the world. The top bit of an ASCII name is free to say so.
    pub const fn length(name: &str) -> Self {
        Self(Self::named(name).0 | 1 << 63)
    }

    pub const fn is_length(self) -> bool {
        self.0 >> 63 == 1
    }

    /// One of several of its kind, such as the place of a robot's second marker.
    pub const fn numbered(self, number: usize) -> Self {
        Self(self.0 & !0xff | number as u64)
    }

    pub const fn is_numbered_like(self, other: Self) -> bool {
        self.numbered(0).0 == other.numbered(0).0
    }

    /// Without its number.
    pub fn name(self) -> String {
        self.numbered(0).0.to_be_bytes().into_iter().filter(u8::is_ascii_lowercase).map(char::from).collect()
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Key {
    /// At a keyframe: where a robot is in the world, and the rotation from its odometry frame to the world.
    Frame(RobotId, i64),
    /// A point in the world.
    Landmark(LandmarkId),
    Constant(RobotId, Constant),
}

impl Key {
    pub fn robot(self) -> Option<RobotId> {
        match self {
            Self::Frame(robot, _) | Self::Constant(robot, _) => Some(robot),
            Self::Landmark(_) => None,
        }
    }
}

/// A constant that changes by `sign` times the logarithm of the factor by which the world is scaled, if no bearing is
/// to change.
#[derive(Debug, Clone, Copy)]
pub struct Yardstick {
    pub key: Key,
    pub sign: f64,
}

/// A vector and a rotation. Only frames use the rotation.
///
/// A change has six numbers: one that is added to the vector, and a turn about the world's axes.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Value {
    pub vector: Vec3,
    pub rotation: Rotation,
}

impl Value {
    pub fn of(vector: Vec3) -> Self {
        Self { vector, rotation: Rotation::identity() }
    }

    pub fn changed(&self, change: &Vector6<f64>) -> Self {
        let turn = change.fixed_rows::<3>(3).into_owned();
        let rotation =
            if turn == Vec3::zeros() { self.rotation } else { Rotation::new(turn) * self.rotation };
        Self { vector: self.vector + change.fixed_rows::<3>(0), rotation }
    }

    /// The change that leads here from `origin`.
    pub fn change_from(&self, origin: &Self) -> Vector6<f64> {
        let (shift, turn) = (self.vector - origin.vector, (self.rotation / origin.rotation).scaled_axis());
        Vector6::new(shift.x, shift.y, shift.z, turn.x, turn.y, turn.z)
    }

    /// The same frame or point in another world.
    pub fn mapped(&self, new_from_old: &Similarity) -> Self {
        Self { vector: new_from_old.map_point(&self.vector), rotation: new_from_old.rotation * self.rotation }
    }

    /// The map with this scale that takes the frame `old` to this one.
    pub fn map_from(&self, old: &Self, scale: f64) -> Similarity {
        let rotation = self.rotation / old.rotation;
        Similarity { rotation, translation: self.vector - rotation * old.vector * scale, scale }
    }
}

/// Which of the six numbers of a change are free in a frame.
pub fn frame_axes(motion: Motion) -> &'static [usize] {
    match motion {
        Motion::Free => &[0, 1, 2, 3, 4, 5],
        Motion::Gravity => &[0, 1, 2, 5],
        Motion::Planar => &[0, 1, 5],
    }
}

/// A value with its columns: one for each of its free axes, from `column` on.
#[derive(Debug, Clone, Copy)]
pub struct Variable {
    pub key: Key,
    pub value: Value,
    pub axes: &'static [usize],
    pub column: usize,
}

impl Variable {
    /// Each free axis with its column.
    pub fn columns(&self) -> impl Iterator<Item = (usize, usize)> + use<> {
        self.axes.iter().copied().zip(self.column..)
    }

    /// Its value after a step over all columns.
    pub fn after(&self, step: &[f64]) -> Value {
        let mut change = Vector6::zeros();
        self.columns().for_each(|(axis, column)| change[axis] = step[column]);
        self.value.changed(&change)
    }
}

/// Variables in the order of their columns. One without free axes is held at its value.
#[derive(Debug, Clone, Default)]
pub struct Values {
    variables: Vec<Variable>,
    places: FxHashMap<Key, usize>,
    dimension: usize,
}

impl Values {
    pub fn with_capacity(count: usize) -> Self {
        let places = FxHashMap::with_capacity_and_hasher(count, Default::default());
        Self { variables: Vec::with_capacity(count), places, dimension: 0 }
    }

    /// Appends a variable, unless its key is there already.
    pub fn insert(&mut self, key: Key, value: Value, axes: &'static [usize]) {
        if let std::collections::hash_map::Entry::Vacant(place) = self.places.entry(key) {
            place.insert(self.variables.len());
            self.variables.push(Variable { key, value, axes, column: self.dimension });
            self.dimension += axes.len();
        }
    }

    /// Changes a value, or appends one that is held.
    pub fn set(&mut self, key: Key, value: Value) {
        match self.places.get(&key) {
            Some(place) => self.variables[*place].value = value,
            None => self.insert(key, value, &[]),
        }
    }

    /// Gives a variable's columns to another key and value.
    pub fn replace(&mut self, old: Key, key: Key, value: Value) {
        if let Some(place) = self.places.remove(&old) {
            self.places.insert(key, place);
            (self.variables[place].key, self.variables[place].value) = (key, value);
        }
    }

    #[inline]
    pub fn get(&self, key: Key) -> Option<&Variable> {
        self.places.get(&key).map(|place| &self.variables[*place])
    }

    /// Zero for a key that is not there.
    pub fn value(&self, key: Key) -> Value {
        self.get(key).map_or_else(Value::default, |variable| variable.value)
    }

    pub fn constant(&self, robot: RobotId, constant: Constant) -> Vec3 {
        self.value(Key::Constant(robot, constant)).vector
    }

    pub fn iter(&self) -> std::slice::Iter<'_, Variable> {
        self.variables.iter()
    }

    /// The number of columns.
    pub fn dimension(&self) -> usize {
        self.dimension
    }

    pub fn retract(&mut self, step: &[f64]) {
        self.variables.iter_mut().for_each(|variable| variable.value = variable.after(step));
    }
}
