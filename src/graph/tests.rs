//! Every factor's Jacobian against a numeric one in every variable, and the sparse solver against a dense one.

use nalgebra::{DMatrix, DVector};
use rand::RngExt;

use super::factors::body::Body;
use super::factors::constant::ConstantPrior;
use super::factors::odometry::{Keyframe, OdometryFactor, SCALE, TURN_SCALE, VEER};
use super::factors::orientation::{Candidate, MARKER_ROTATION, OrientationFactor};
use super::factors::radio::{RADIO_BIAS, RadioFactor};
use super::factors::relative::RelativeFactor;
use super::factors::sighting::{
    CAMERA_PLACE, CAMERA_ROTATION, FOCAL_LENGTH, MARKER_PLACE, RANGE_OFFSET, RANGE_SCALE, Seen,
    SightingFactor,
};
use super::factors::timing::{CAMERA_DELAY, CLOCK, LAG, Stamped};
use super::{Factor, Graph, Key, Linearized, RobotId, Value, Values, frame_axes};
use crate::geometry::{Rotation, Vec3};
use crate::parameters::Motion;
use crate::simulation::{normal_vector, seeded};

const SPACE: &[usize] = &[0, 1, 2];

fn frame(robot: RobotId, keyframe: i64) -> Value {
    let vector = Vec3::new(3.0 * robot as f64 + 0.4 * keyframe as f64, robot as f64, 0.3 * robot as f64);
    Value { vector, rotation: Rotation::new(Vec3::new(0.1, -0.2, 0.5) * (1.0 + robot as f64)) }
}

/// Two robots at two keyframes, a landmark, and every constant at a small value.
fn values() -> Values {
    let (mut values, random) = (Values::default(), &mut seeded(3));
    for robot in 0..2 {
        (0..2)
            .for_each(|it| values.insert(Key::Frame(robot, it), frame(robot, it), frame_axes(Motion::Free)));
        for constant in [
            SCALE,
            TURN_SCALE,
            VEER,
            CLOCK,
            CAMERA_DELAY,
            LAG,
            FOCAL_LENGTH,
            RANGE_SCALE,
            RANGE_OFFSET,
            RADIO_BIAS,
        ] {
            values.insert(
                Key::Constant(robot, constant),
                Value::of(Vec3::x() * random.random_range(-0.03..0.03)),
                &[0],
            );
        }
        for constant in [CAMERA_ROTATION, CAMERA_PLACE, MARKER_PLACE, MARKER_ROTATION] {
            values.insert(Key::Constant(robot, constant), Value::of(normal_vector(random) * 0.02), SPACE);
        }
    }
    values.insert(Key::Landmark(1), Value::of(Vec3::new(2.0, 2.5, 0.4)), SPACE);
    values
}

fn body(robot: RobotId, stamped: Stamped) -> Body {
    let random = &mut seeded(robot as u64);
    Body {
        robot,
        keyframe: 0,
        stamped,
        shift: 0.01,
        displacement: normal_vector(random) * 0.2,
        attitude: Rotation::new(normal_vector(random) * 0.2),
        velocity: normal_vector(random),
        angular_velocity: normal_vector(random) * 0.5,
        turn: 0.3,
        advance: 0.2,
        drift: [1e-4, 1e-5],
    }
}

fn jacobian(factor: &Linearized, size: usize) -> DMatrix<f64> {
    let mut matrix = DMatrix::zeros(factor.residuals.len(), size);
    for (column, entries) in &factor.jacobian {
        (0..matrix.nrows()).for_each(|row| matrix[(row, *column)] += entries[row]);
    }
    matrix
}

/// Returns in how many columns the factor has a slope.
#[track_caller]
fn assert_jacobian(factor: &dyn Factor, values: &Values) -> usize {
    const STEP: f64 = 1e-6;
    let (size, mut sloped) = (values.dimension(), 0);
    let found = jacobian(&Linearized::of(factor, values), size);
    for (key, (axis, column)) in values.iter().flat_map(|it| it.columns().map(move |own| (it.key, own))) {
        let errors = |step: f64| {
            let mut moved = values.clone();
            moved.retract(&Vec::from_iter((0..size).map(|it| step * f64::from(it == column))));
            DVector::from_vec(Linearized::of(factor, &moved).residuals.iter().map(|it| it.error).collect())
        };
        let numeric = (errors(STEP) - errors(-STEP)) / (2.0 * STEP);
        let error = (&numeric - found.column(column)).norm();
        assert!(
            error < 1e-6 + 0.02 * numeric.norm(),
            "{key:?}, axis {axis}: {numeric} against {}",
            found.column(column)
        );
        sloped += usize::from(numeric.norm() > 1e-6);
    }
    sloped
}

fn sighting(seen: Seen) -> SightingFactor {
    SightingFactor {
        seer: body(0, Stamped::ByCamera(0)),
        mounting: Vec3::new(0.1, 0.0, 0.2),
        optical_axis: Vec3::x(),
        direction: Vec3::new(0.9, 0.1, 0.1).normalize(),
        variances: [1e-4; 2],
        range: Some([3.0, 1e-3]),
        jitter: 1e-4,
        seen,
    }
}

#[test]
fn a_sighting_has_the_slopes_of_its_errors() {
    let marker = Seen::Marker(body(1, Stamped::ByCamera(0)), Vec3::new(0.1, 0.2, 0.3), MARKER_PLACE);
    assert_eq!(assert_jacobian(&sighting(marker), &values()), 35);
    assert_eq!(assert_jacobian(&sighting(Seen::Landmark(1)), &values()), 23);
}

#[test]
fn a_radio_range_has_the_slopes_of_its_error() {
    let factor =
        RadioFactor { bodies: [0, 1].map(|it| body(it, Stamped::ByClock(0))), metres: 3.0, variance: 0.01 };
    assert_eq!(assert_jacobian(&factor, &values()), 20);
}

#[test]
fn a_tags_orientation_has_the_slopes_of_its_errors() {
    let candidate =
        Candidate { body_from_marker: Rotation::new(Vec3::z() * 0.5), variances: [0.01; 3], log_chance: 0.0 };
    let factor = OrientationFactor {
        seer: body(0, Stamped::ByCamera(0)),
        wearer: body(1, Stamped::ByCamera(0)),
        direction: Vec3::x(),
        wearer_from_marker: Rotation::new(Vec3::y() * 0.1),
        correction: MARKER_ROTATION,
        candidates: [candidate].into_iter().collect(),
    };
    assert_eq!(assert_jacobian(&factor, &values()), 21);
}

fn keyframes() -> [Keyframe; 2] {
    let position = Vec3::new(0.4, -0.2, 0.1);
    let end = Keyframe {
        index: 1,
        position,
        turn: 0.3,
        advance: 0.4,
        distance: 0.5,
        rotation: 0.3,
        time: 0.5,
        ..Keyframe::default()
    };
    [Keyframe::default(), end]
}

fn odometry(robot: RobotId, keyframes: &[Keyframe]) -> OdometryFactor<'_> {
    let (drift, axes) = ([4e-4, 1e-4, 1e-4], frame_axes(Motion::Free));
    OdometryFactor { robot, keyframes, is_backwards: false, drift, climb: 0.01, axes, yardstick: None }
}

/// Where it fits, since its errors are whitened by a noise that the variables change too.
#[test]
fn odometry_has_the_slopes_of_its_errors_and_predicts_what_fits_it() {
    let (keyframes, mut values) = (keyframes(), values());
    let factor = odometry(0, &keyframes);
    values.set(Key::Frame(0, 1), factor.transition(&values).value);
    assert!(Linearized::of(&factor, &values).residuals.iter().all(|it| it.error.abs() < 1e-9));
    assert_eq!(assert_jacobian(&factor, &values), 15);
}

fn relative(keys: [Key; 2], values: &Values) -> RelativeFactor {
    RelativeFactor::like(keys, keys.map(|key| values.value(key)), [0.01; 6])
}

fn prior(key: Key, axes: &'static [usize]) -> Option<ConstantPrior> {
    let Key::Constant(robot, constant) = key else { return None };
    Some(ConstantPrior {
        robot,
        constant,
        axes,
        mean: Vec3::x() * 0.01,
        std: 0.05,
        calibration: None,
        shared_std: 0.0,
        repeats: 0.0,
    })
}

#[test]
fn what_is_known_beforehand_has_the_slopes_of_its_errors() {
    let values = values();
    assert_eq!(assert_jacobian(&relative([Key::Frame(0, 0), Key::Frame(1, 0)], &values), &values), 12);
    assert_eq!(assert_jacobian(&prior(Key::Constant(1, CAMERA_PLACE), SPACE).unwrap(), &values), 3);
}

#[test]
fn the_sparse_optimum_and_covariance_are_those_of_a_dense_solve() {
    let (keyframes, values, held) = (keyframes(), values(), Key::Frame(0, 0));
    let mut factors: Vec<Box<dyn Factor>> = vec![
        Box::new(odometry(0, &keyframes)),
        Box::new(odometry(1, &keyframes)),
        Box::new(relative([held, Key::Frame(1, 0)], &values)),
        Box::new(sighting(Seen::Landmark(1))),
    ];
    factors.extend(
        values.iter().filter_map(|it| prior(it.key, it.axes)).map(|it| Box::new(it) as Box<dyn Factor>),
    );
    let mut graph = Graph { values, factors, priors: &[], yardstick: None };
    let posterior = graph.optimize(held, 100, 1e-10).unwrap();
    let (filter, size) = (posterior.marginal(&graph.values, 0), graph.values.dimension());

    let (mut hessian, mut gradient) = (DMatrix::zeros(size, size), DVector::zeros(size));
    for factor in graph.factors.iter().map(|it| Linearized::of(&**it, &graph.values)) {
        for (row, residual) in jacobian(&factor, size).row_iter().zip(&factor.residuals) {
            hessian += row.transpose() * row * (residual.weight() / residual.variance);
            gradient += row.transpose() * (residual.error * residual.weight() / residual.variance);
        }
    }
    // The held frame has the first six columns.
    let covariance = hessian.view((6, 6), (size - 6, size - 6)).into_owned().try_inverse().unwrap();
    assert!((&covariance * gradient.rows(6, size - 6)).norm() < 1e-6);
    for column in 6..size {
        let ratio = filter.along(column).1 / covariance[(column - 6, column - 6)];
        assert!((ratio - 1.0).abs() < 0.01, "column {column}: {ratio}");
    }
}
