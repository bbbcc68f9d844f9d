//! A camera's thread. When it falls behind it takes the newest image, and counts the others.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use tokio::sync::mpsc::Sender;

use super::publisher::Publisher;
use super::subscription::Serialized;
use super::worker::Event;
use crate::messages::{Message, RosMessage};
use crate::pipeline::{Camera, Role};
use crate::vision::VisionError;

/// apriltag_ros's detections cost little, so this many may wait.
const MAX_DETECTIONS: usize = 1000;

#[derive(Default)]
struct Waiting {
    camera_info: Option<Serialized>,
    frames: VecDeque<Serialized>,
    dropped: u64,
    is_closed: bool,
}

/// The messages that wait for one camera's thread.
#[derive(Default)]
pub(super) struct Mailbox {
    waiting: Mutex<Waiting>,
    changed: Condvar,
}

impl Mailbox {
    fn lock(&self) -> MutexGuard<'_, Waiting> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn put(&self, message: Serialized) {
        let mut waiting = self.lock();
        if let Role::CameraInfo(_) = message.input.role {
            waiting.camera_info = Some(message);
        } else {
            let room = if let Role::Image(_) = message.input.role { 1 } else { MAX_DETECTIONS };
            if waiting.frames.len() >= room {
                waiting.frames.pop_front();
                waiting.dropped += 1;
            }
            waiting.frames.push_back(message);
        }
        self.changed.notify_one();
    }

    pub(super) fn close(&self) {
        self.lock().is_closed = true;
        self.changed.notify_one();
    }

    /// Waits for a message. With a frame comes the number dropped before it.
    fn take(&self) -> Option<(Serialized, u64)> {
        let mut waiting = self.lock();
        while !waiting.is_closed {
            if let Some(info) = waiting.camera_info.take() {
                return Some((info, 0));
            }
            if let Some(frame) = waiting.frames.pop_front() {
                return Some((frame, std::mem::take(&mut waiting.dropped)));
            }
            waiting = self.changed.wait(waiting).unwrap_or_else(PoisonError::into_inner);
        }
        None
    }
}

pub(super) struct Detector {
    pub(super) camera: Camera,
    pub(super) camera_info_topic: String,
    pub(super) mailbox: Arc<Mailbox>,
    pub(super) bearings: Publisher,
    pub(super) debug_image: Publisher,
    pub(super) worker: Sender<Event>,
}

impl Detector {
    /// Runs until the mailbox is closed.
    pub(super) fn run(mut self) {
        while let Some((message, dropped)) = self.mailbox.take() {
            let found = catch_unwind(AssertUnwindSafe(|| self.detect(&message)))
                .unwrap_or_else(|_| Err("the detector failed on it; please report this with the log".into()));
            if let Some(found) = found.transpose() {
                let (input, warning) = (message.input, self.camera.warning());
                _ = self.worker.blocking_send(Event::Detected { input, found, dropped, warning });
            }
        }
    }

    fn detect(&mut self, message: &Serialized) -> Result<Option<Message>, String> {
        let message =
            Message::decode(message.type_name, &message.bytes).map_err(|error| error.to_string())?;
        let sighting =
            self.camera.take(&message, self.debug_image.has_subscribers()).map_err(|error| match error {
                VisionError::NoCalibration => format!("{}: {error}", self.camera_info_topic),
                _ => error.to_string(),
            })?;
        let Some(sighting) = sighting else { return Ok(None) };
        self.bearings.publish(&sighting.bearings.encode());
        if let Some(image) = sighting.annotated {
            self.debug_image.publish(&image.encode());
        }
        Ok(Some(sighting.detected.into()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::pipeline::Input;

    #[test]
    fn only_the_newest_image_waits_and_the_calibration_goes_first() {
        let mailbox = Mailbox::default();
        for (number, role) in
            [Role::Image(0), Role::Image(0), Role::CameraInfo(0), Role::Image(0)].into_iter().enumerate()
        {
            let input = Arc::new(Input { topic: String::new(), role });
            mailbox.put(Serialized { input, type_name: "", bytes: vec![number as u8] });
        }
        let take = || mailbox.take().map(|(message, dropped)| (message.bytes[0], dropped));
        assert_eq!([take(), take()], [Some((2, 0)), Some((3, 2))]);
        mailbox.close();
        assert_eq!(take(), None);
    }
}
