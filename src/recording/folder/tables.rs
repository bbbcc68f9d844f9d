//! A folder's files, checked against each other and handed over whole or in order of time.

use std::collections::BTreeMap;
use std::path::Path;

use super::header::Columns;
use super::kinds::{BearingRow, Row};
use super::merge::Merged;
use super::ordered::{Allowance, Ordered, Stream};
use super::{BEARINGS, Folder, OBSERVER, RANGES, TEAMMATES};
use crate::geometry::{Pose, Stamp};
use crate::localizer::SolveError;
use crate::observations::{MAX_BEARINGS, Observations, RadioRange, TeammateId};
use crate::pipeline::Datum;
use crate::recording::error::{RecordingError, Result};
use crate::recording::timing::{Span, clock_offset, joined, overlaps, shift_into, shifted};
use crate::recording::{Event, MAX_POSES, Step, Steps};

struct Tables {
    observer: Ordered<(Stamp, Pose)>,
    teammates: Vec<(TeammateId, Ordered<(Stamp, Pose)>)>,
    /// The observer's come first.
    bearings: Vec<(Option<TeammateId>, Ordered<BearingRow>)>,
    radio: Stream<RadioRange>,
    /// For each teammate, the seconds from its stamps to when its data is replayed.
    shifts: BTreeMap<TeammateId, f64>,
}

impl Folder {
    /// Everything, in memory.
    pub(crate) fn observations(&self) -> Result<Observations> {
        let Tables { observer, teammates, bearings, radio, .. } = self.tables(false)?;
        let mut observations =
            Observations { observer: observer.poses().collect::<Result<_>>()?, ..Default::default() };
        for (name, table) in teammates {
            observations.teammates.insert(name, table.poses().collect::<Result<_>>()?);
        }
        for frame in bearings.into_iter().flat_map(|(seer, table)| self.frames(seer, table)) {
            frame?.1.add_to(&mut observations);
        }
        observations.radio_ranges = radio.collect::<Result<_>>()?;
        Ok(observations)
    }

    /// Everything, one step at a time. Only files that are not sorted are held in memory.
    pub(crate) fn steps(&self) -> Result<Steps<'_>> {
        let Tables { observer, teammates, bearings, radio, shifts } = self.tables(true)?;
        let (start, end) = observer.span.unwrap_or_default();
        let shift_of =
            |robot: Option<&TeammateId>| robot.and_then(|name| shifts.get(name)).copied().unwrap_or(0.0);
        let later = |shift: f64, stream: Stream<(Stamp, Datum)>| -> Stream<_> {
            Box::new(stream.map(move |row| row.map(|(stamp, datum)| (stamp.offset_by(shift), datum))))
        };
        let datum = |(stamp, pose)| (stamp, Datum::Observer(stamp, pose));
        let mut streams: Vec<Stream<_>> = vec![Box::new(observer.poses().map(move |row| row.map(datum)))];
        for (name, table) in teammates {
            let shift = shift_of(Some(&name));
            let datum = move |(stamp, pose)| (stamp, Datum::Teammate(name.clone(), stamp, pose));
            streams.push(later(shift, Box::new(table.poses().map(move |row| row.map(&datum)))));
        }
        for (seer, table) in bearings {
            streams.push(later(shift_of(seer.as_ref()), self.frames(seer, table)));
        }
        let timed = |shift, range: RadioRange| (range.stamp.offset_by(shift), Datum::Radio(range));
        if shifts.values().all(|shift| *shift == 0.0) {
            streams.push(Box::new(radio.map(move |row| row.map(|range| timed(0.0, range)))));
        } else {
            // The file is on several clocks, so its order is not that of time.
            let ranges = radio.map(|row| row.map(|range| timed(shift_of(range.from.as_ref()), range)));
            let mut ranges = ranges.collect::<Result<Vec<_>>>()?;
            ranges.sort_by_key(|(arrived, _)| *arrived);
            streams.push(Box::new(ranges.into_iter().map(Ok)));
        }
        let step = move |(arrived, datum): (Stamp, _)| {
            let progress = arrived.seconds_since(start) / end.seconds_since(start);
            Step { arrived, progress, event: Event::Datum(datum) }
        };
        Ok(Box::new(Merged::new(streams)?.map(move |row| row.map(step))))
    }

    /// A teammate's bearings are in its body frame and on its odometry's clock, and the observer's in its camera's.
    fn frames(&self, seer: Option<TeammateId>, table: Ordered<BearingRow>) -> Stream<(Stamp, Datum)> {
        let frames = match seer {
            None => table.frames(
                self.parameters.vision.camera.mounting().unwrap_or_default(),
                self.camera_time_offset,
            ),
            Some(_) => table.frames(Pose::identity(), 0.0),
        };
        let datum = move |(stamp, frame)| (stamp, Datum::Frame(seer.clone(), stamp, frame, None));
        Box::new(frames.map(move |row| row.map(&datum)))
    }

    fn tables(&self, streams: bool) -> Result<Tables> {
        fn read<R: Row>(path: &Path, streams: bool, allowance: &mut Allowance) -> Result<Ordered<R>> {
            if streams { Ordered::stream(path, allowance) } else { Ordered::load(path, allowance) }
        }
        let allowance = |limit, of| Allowance { left: limit, limit, of };
        let poses = &mut allowance(MAX_POSES, "poses");
        let observer = read(&self.path.join(OBSERVER), streams, poses)?;
        let own_span = observer.span.ok_or_else(|| self.empty(OBSERVER, &<(Stamp, Pose)>::COLUMNS))?;
        let teammates =
            self.teammates.iter().map(|(name, path)| Ok((name.clone(), read(path, streams, poses)?)));
        let teammates: Vec<(_, Ordered<_>)> = teammates.collect::<Result<_>>()?;
        if teammates.iter().all(|(_, table)| table.span.is_none()) {
            return Err(self.empty(TEAMMATES, &<(Stamp, Pose)>::COLUMNS));
        }
        for (name, _) in teammates.iter().filter(|(_, table)| table.span.is_none()) {
            tracing::warn!("{}: has no poses, so {name} cannot be localized", self.teammates[name].display());
        }

        let (own_bearings, rows) = (self.path.join(BEARINGS), &mut allowance(MAX_BEARINGS, "bearings"));
        let shared = self.teammate_bearings.iter().map(|(name, path)| (Some(name.clone()), path));
        let bearings = own_bearings.exists().then_some((None, &own_bearings)).into_iter().chain(shared);
        let bearings: Vec<_> =
            bearings.map(|(seer, path)| Ok((seer, read(path, streams, rows)?))).collect::<Result<_>>()?;
        if bearings.iter().any(|(_, table)| table.span.is_some()) || !self.path.join(RANGES).exists() {
            self.check_overlap(own_span, &bearings)?;
        }
        for (seer, _) in bearings.iter().filter(|(_, table)| table.span.is_none()) {
            let path = seer.as_ref().map_or(&own_bearings, |name| &self.teammate_bearings[name]);
            tracing::warn!("{}: has no data, so only the other robots' cameras are used", path.display());
        }

        let (path, mut radio): (_, Stream<_>) = (self.path.join(RANGES), Box::new(std::iter::empty()));
        if path.exists() {
            let table = read(&path, streams, &mut allowance(MAX_BEARINGS, "ranges"))?;
            let mut odometry = teammates.iter().filter_map(|(_, table)| table.span).chain([own_span]);
            if table.span.is_some_and(|span| !odometry.any(|other| overlaps(span, other))) {
                tracing::warn!(
                    "{}: has no time in common with any odometry; check its clock",
                    path.display()
                );
            }
            if table.span.is_none() {
                tracing::warn!("{}", self.empty(RANGES, &RadioRange::COLUMNS));
            }
            radio = self.robots.clone().ranges(&path, table);
        }

        let shift = |(name, table): &(TeammateId, Ordered<_>)| {
            let shift = -clock_offset(&self.parameters, name);
            Some((name.clone(), shift_into(own_span, table.span?, shift, name, &self.parameters)))
        };
        let shifts = teammates.iter().filter_map(shift).collect();
        Ok(Tables { observer, teammates, bearings, radio, shifts })
    }

    fn empty(&self, name: &str, columns: &Columns) -> RecordingError {
        RecordingError::new(&self.path.join(name), format!("has no data; {}", columns.expected))
    }

    fn check_overlap(
        &self,
        span: Span,
        bearings: &[(Option<TeammateId>, Ordered<BearingRow>)],
    ) -> Result<()> {
        let spans = bearings.iter().filter_map(|(seer, table)| {
            let shift =
                seer.as_ref().map_or(self.camera_time_offset, |it| -clock_offset(&self.parameters, it));
            Some(shifted(table.span?, shift))
        });
        // An observer that saw nothing may still have been seen.
        let count = if bearings.first().is_some_and(|it| it.0.is_none() && it.1.span.is_some()) {
            1
        } else {
            bearings.len()
        };
        let bearings =
            spans.take(count).reduce(joined).ok_or_else(|| self.empty(BEARINGS, &BearingRow::COLUMNS))?;
        if overlaps(span, bearings) {
            return Ok(());
        }
        let error = SolveError::NoOverlap { odometry: "the observer's odometry", span, bearings };
        Err(RecordingError::new(&self.path.join(OBSERVER), error))
    }
}
