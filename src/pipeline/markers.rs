//! Shows each robot in a viewer, as a ball with its name, and each landmark as a cube.

use crate::geometry::{Pose, Vec3};
use crate::messages::{Header, Marker, MarkerArray, Time};

const CUBE: i32 = 1;
const SPHERE: i32 = 2;
const TEXT_VIEW_FACING: i32 = 9;
const DELETE_ALL: i32 = 3;
/// Of ball and letters, in metres.
const SIZE: f64 = 0.3;
/// Markers vanish this many seconds after the last update.
const LIFETIME: i32 = 2;

pub(super) const TEAMMATE_COLOR: [f32; 4] = [0.1, 0.8, 0.4, 1.0];
/// Of a teammate whose heading is not known.
pub(super) const POSITION_COLOR: [f32; 4] = [1.0, 0.7, 0.1, 1.0];
const LANDMARK_COLOR: [f32; 4] = [0.6, 0.6, 0.6, 1.0];
pub(super) const OBSERVER_COLOR: [f32; 4] = [0.2, 0.5, 1.0, 1.0];

/// Replaces what was drawn before with these names, places and colours.
pub(super) fn draw<'a>(
    header: &Header,
    robots: impl Iterator<Item = (&'a str, Vec3, [f32; 4])>,
    landmarks: impl Iterator<Item = Vec3>,
) -> MarkerArray {
    let blank = Marker { header: header.clone(), pose: Pose::identity().into(), ..Marker::default() };
    let mut markers = vec![Marker { action: DELETE_ALL, ..blank.clone() }];
    for (name, place, color) in robots {
        markers.extend([(SPHERE, 0.0), (TEXT_VIEW_FACING, SIZE)].map(|(shape, height)| Marker {
            ns: name.into(),
            id: shape,
            shape,
            pose: Pose::translation(place.x, place.y, place.z + height).into(),
            scale: [SIZE; 3],
            color,
            lifetime: Time { sec: LIFETIME, nanosec: 0 },
            text: name.into(),
            ..blank.clone()
        }));
    }
    markers.extend(landmarks.zip(0..).map(|(place, id)| Marker {
        // No robot has a space in its name.
        ns: "mapped landmarks".into(),
        id,
        shape: CUBE,
        pose: Pose::translation(place.x, place.y, place.z).into(),
        scale: [SIZE / 2.0; 3],
        color: LANDMARK_COLOR,
        lifetime: Time { sec: LIFETIME, nanosec: 0 },
        ..blank.clone()
    }));
    MarkerArray { markers }
}
