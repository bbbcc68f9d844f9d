//! What a line holds in each kind of file: a pose, a bearing or a radio range.

use std::f64::consts::{FRAC_PI_2, TAU};

use super::cells::{Cells, Parsed};
use super::header::{Column, Columns};
use super::number::Numbers;
use super::units::Quantity::{Angle, Direction, Length, Plain, Time};
use crate::geometry::{Pose, Stamp, direction_from_xyz, pose_from_xyz_xyzw};
use crate::observations::{Bearing, MarkerId, Orientation, RadioRange, Range, TeammateId, TrackId};
use crate::recording::tally::Tally;

/// A message's own stamp is better than the time at which it was logged.
const TIME: Column =
    Column::new(Time, &["t", "*header_stamp", "time timestamp stamp time_stamp", "sec secs"]);
/// The rest of a stamp whose seconds are whole.
const NANOSECONDS: Column =
    Column::new(Plain, &["nanosec nsec nsecs *header_stamp_nanosec *header_stamp_nsec *header_stamp_nsecs"]);
const RANGE_STD: Column = Column::new(Length, &["range_std"]);

/// What one line of a file holds.
pub(super) trait Row: Sized + 'static {
    const COLUMNS: Columns;
    /// What the log calls them.
    const NAME: &str;
    /// `None` for a line that is passed over.
    fn parse(cells: &mut Cells) -> Parsed<Option<Self>>;
    fn stamp(&self) -> Stamp;
    fn count_in(&self, tally: &mut Tally);
    /// Whether it is what a program writes before it knows anything.
    fn is_placeholder(&self) -> bool {
        false
    }
}

impl Row for (Stamp, Pose) {
    const COLUMNS: Columns = Columns {
        all: &[
            TIME,
            Column::new(Length, &["x", "tx t_x px p_x pos_x p_rs_r_x *position_x *translation_x"]),
            Column::new(Length, &["y", "ty t_y py p_y pos_y p_rs_r_y *position_y *translation_y"]),
            Column::new(Length, &["z", "tz t_z pz p_z pos_z p_rs_r_z *position_z *translation_z"]),
            Column::new(Plain, &["qx", "q_x quat_x q_rs_x *quaternion_x *orientation_x *rotation_x"]),
            Column::new(Plain, &["qy", "q_y quat_y q_rs_y *quaternion_y *orientation_y *rotation_y"]),
            Column::new(Plain, &["qz", "q_z quat_z q_rs_z *quaternion_z *orientation_z *rotation_z"]),
            Column::new(Plain, &["qw", "q_w quat_w q_rs_w *quaternion_w *orientation_w *rotation_w"]),
            NANOSECONDS,
        ],
        forms: &[&[0, 1, 2, 3, 4, 5, 6, 7]],
        needs_header: false,
        expected: "each line must be `t x y z qx qy qz qw`, or follow a header with these names",
    };
    const NAME: &str = "poses";

    fn parse(cells: &mut Cells) -> Parsed<Option<Self>> {
        // PlotJuggler gives the messages of other topics lines of their own.
        if !cells.layout.unread.is_empty() && cells.are_blank(&Self::COLUMNS.forms[0][1..]) {
            return Ok(None);
        }
        let stamp = cells.stamp()?;
        let (position, quaternion) = (cells.floats(1)?, cells.floats(4)?);
        if cells.is_first && quaternion == [0.0; 4] {
            cells.losses.push(BEFORE_ODOMETRY);
            return Ok(None);
        }
        let pose = pose_from_xyz_xyzw(position, quaternion);
        Ok(Some((stamp, pose.map_err(|error| format!("{error}; {}", Self::COLUMNS.expected))?)))
    }

    fn stamp(&self) -> Stamp {
        self.0
    }

    fn count_in(&self, tally: &mut Tally) {
        tally.add(self.0, Some(self.1.translation.vector), None);
    }

    fn is_placeholder(&self) -> bool {
        self.0.nanos() == 0 && self.1 == Pose::identity()
    }
}

pub(super) const BEFORE_ODOMETRY: &str = "zeros from before the odometry started are left out";

/// Columns of a bearings file.
const DEPTH: usize = 10;
const QUATERNION: usize = 11;
const ROTATION_STD: usize = 15;
/// In degrees, of an orientation that states none: a tag that is some tens of pixels wide.
const USUAL_ROTATION_STD: f64 = 5.0;

/// A line of a bearings file. Without a direction it is an image in which nothing was seen.
pub(super) type BearingRow = (Stamp, Option<Bearing>);

impl Row for BearingRow {
    const COLUMNS: Columns = Columns {
        all: &[
            TIME,
            Column::new(Direction, &["x"]),
            Column::new(Direction, &["y"]),
            Column::new(Direction, &["z"]),
            Column::new(Plain, &["track", "track_id"]),
            Column::new(Length, &["range"]),
            RANGE_STD,
            Column::new(Plain, &["id"]),
            Column::new(Angle, &["azimuth", "az"]),
            Column::new(Angle, &["elevation", "el elev"]),
            Column::new(Length, &["depth"]),
            Column::new(Plain, &["qx"]),
            Column::new(Plain, &["qy"]),
            Column::new(Plain, &["qz"]),
            Column::new(Plain, &["qw"]),
            Column::new(Plain, &["rotation_std_deg"]),
            NANOSECONDS,
        ],
        forms: &[&[0, 1, 2, 3], &[0, 8, 9]],
        needs_header: true,
        expected: "the header must be `t,x,y,z` or `t,azimuth,elevation`, with any of `track`, `range`, \
                   `depth`, `range_std`, `id`, `qx,qy,qz,qw` and `rotation_std_deg`, and each line must follow it",
    };
    const NAME: &str = "lines";

    fn parse(cells: &mut Cells) -> Parsed<Option<Self>> {
        let stamp = cells.stamp()?;
        let is_vector = (1..=3).all(|column| cells.has_column(column));
        let form = Self::COLUMNS.forms[usize::from(!is_vector)];
        if cells.are_blank(&form[1..])
            && (4..=7).chain(DEPTH..=ROTATION_STD).all(|column| cells.is_empty(column))
        {
            return Ok(Some((stamp, None)));
        }
        let direction =
            direction_from_xyz(if is_vector { cells.floats(1)? } else { vector_of_angles(cells)? });
        let direction = direction.map_err(|error| format!("{error}; correct or delete the line"))?;
        let track = cells.optional(4, Numbers::integer)?.map(TrackId);
        let range = if cells.is_empty(5) && cells.has_column(DEPTH) {
            // The optical axis is the frame's axis that is nearest to the direction.
            let stretch = direction.amax().recip();
            range_in(cells, [DEPTH, 6])?
                .map(|it| Range::new(it.metres * stretch, it.std.map(|std| std * stretch)))
        } else {
            range_in(cells, [5, 6])?
        };
        let id = cells.optional(7, Numbers::integer)?;
        if id.is_some_and(i64::is_negative) {
            cells.losses.push("a negative `id` is taken for none");
        }
        let id = id.filter(|id| *id >= 0).map(MarkerId);
        let bearing = Bearing::new(stamp, Pose::identity(), direction, track).with_range(range).with_id(id);
        Ok(Some((stamp, Some(bearing.with_orientation(orientation_in(cells)?)))))
    }

    fn stamp(&self) -> Stamp {
        self.0
    }

    fn count_in(&self, tally: &mut Tally) {
        tally.add(self.0, None, self.1.and_then(|bearing| bearing.range));
    }
}

/// Azimuth turns from x towards y, and elevation from their plane towards z.
fn vector_of_angles(cells: &mut Cells) -> Parsed<[f64; 3]> {
    /// In radians: what rounding to two decimals can add.
    const ROUNDING: f64 = 0.005;
    let [azimuth, elevation] = cells.floats(8)?;
    for (column, angle, limit) in [(8, azimuth, TAU), (9, elevation, FRAC_PI_2)] {
        if angle.abs() > limit + ROUNDING {
            let (name, text) = (cells.columns.all[column].name(), cells.text(column));
            let cure = match cells.unit(column) {
                None => format!("if it is in degrees, write `{name} [deg]` in the header"),
                Some(_) => "correct or delete the line".into(),
            };
            return Err(format!("`{name}` is {text:?}, which is beyond {:.0}°; {cure}", limit.to_degrees()));
        }
    }
    Ok([elevation.cos() * azimuth.cos(), elevation.cos() * azimuth.sin(), elevation.sin()])
}

fn orientation_in(cells: &mut Cells) -> Parsed<Option<Orientation>> {
    if (QUATERNION..ROTATION_STD).all(|column| cells.is_empty(column)) {
        return Ok(None);
    }
    let pose = pose_from_xyz_xyzw([0.0; 3], cells.floats(QUATERNION)?);
    let rotation = pose.map_err(|error| format!("{error}; correct it, or leave its cells empty"))?.rotation;
    match cells
        .optional(ROTATION_STD, Numbers::float)?
        .filter(|std| *std != 0.0)
        .unwrap_or(USUAL_ROTATION_STD)
    {
        std @ 0.0..=180.0 => Ok(Some(Orientation::new(rotation, std.to_radians()))),
        std => Err(format!("`rotation_std_deg` is {std}; give degrees from 0 to 180")),
    }
}

/// The range and its standard deviation in these columns. As in messages, zero says nothing.
fn range_in(cells: &mut Cells, [column, of_std]: [usize; 2]) -> Parsed<Option<Range>> {
    let (range, std) = (cells.optional(column, Numbers::length)?, cells.optional(of_std, Numbers::length)?);
    let range = range.map(|range| cells.scaled(column, range));
    let std = std.map(|std| cells.scaled(of_std, std)).filter(|std| *std > 0.0);
    match (range, std) {
        (Some(0.0), _) => cells.losses.push("a `range` of zero is taken for none"),
        (None, Some(_)) if !cells.has_column(column) => {
            cells.losses.push("`range_std` is not used without `range`")
        }
        (Some(range), Some(std)) if std > range => {
            cells
                .losses
                .push("`range_std` is larger than `range`, which then says little; check their units");
        }
        _ => {}
    }
    Ok(range.map(|metres| Range::new(metres, std)).filter(Range::is_valid))
}

/// Both robots have their names as the file spells them, the observer too.
impl Row for RadioRange {
    const COLUMNS: Columns = Columns {
        all: &[
            TIME,
            Column::new(Plain, &["from"]),
            Column::new(Plain, &["to"]),
            Column::new(Length, &["range", "distance"]),
            RANGE_STD,
            NANOSECONDS,
        ],
        forms: &[&[0, 1, 2, 3]],
        needs_header: true,
        expected: "the header must be `t,from,to,range` or `t,from,to,range,range_std`, and each line must follow it",
    };
    const NAME: &str = "lines";

    fn parse(cells: &mut Cells) -> Parsed<Option<Self>> {
        let stamp = cells.stamp()?;
        let name = |_: &mut Numbers, text: &str| Ok(Some(TeammateId::new(text.trim_matches('/'))));
        let (from, to) = (cells.read(1, name)?, cells.read(2, name)?);
        if from == to {
            return Err(format!("`from` and `to` are both {:?}; correct or delete the line", cells.text(1)));
        }
        if cells.is_empty(3) {
            cells.losses.push("a line without a `range` is left out");
        }
        Ok(range_in(cells, [3, 4])?.map(|range| Self::new(stamp, [from, to], range)))
    }

    fn stamp(&self) -> Stamp {
        self.stamp
    }

    fn count_in(&self, tally: &mut Tally) {
        tally.add(self.stamp, None, Some(self.range));
    }
}
