//! Which AprilTag library is in use. The library has no call that tells.

use std::ffi::{CStr, c_void};
use std::path::{Path, PathBuf};
use std::sync::Once;

/// The release in `apriltag-sys`, whose version is pinned in Cargo.toml for this reason.
const BUNDLED: Release = [3, 4, 5];
/// Earlier releases write out of bounds when a quad's homography is singular.
const FIRST_SAFE: Release = [3, 3, 0];
/// This one aborts on such a quad, if it was built with assertions.
const ABORTING: Release = [3, 4, 0];

/// Major, minor and patch.
type Release = [u32; 3];

/// Where the detector's code comes from.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum TagLibrarySource {
    /// It is compiled into the program.
    Bundled,
    /// It is loaded from this file.
    System(PathBuf),
}

impl TagLibrarySource {
    /// Asks the dynamic loader, since the library may have been replaced after the build.
    pub fn in_use() -> Self {
        let file = file_holding(apriltag_sys::apriltag_detector_create as *const c_void);
        let is_library = |path: &PathBuf| file_name(path).starts_with("libapriltag.");
        file.filter(is_library).map_or(Self::Bundled, Self::System)
    }

    /// Major, minor and patch. A library's file has them in its name, as in `libapriltag.so.3.3.0`.
    pub fn release(&self) -> Option<Release> {
        let Self::System(path) = self else { return Some(BUNDLED) };
        file_name(path).split('.').filter_map(|part| part.parse().ok()).collect::<Vec<_>>().try_into().ok()
    }

    fn description(&self) -> String {
        let release = self.release().map(|[major, minor, patch]| format!("{major}.{minor}.{patch}"));
        let release = release.unwrap_or("of an unknown version".into());
        match self {
            Self::Bundled => format!("AprilTag {release}, compiled in"),
            Self::System(path) => format!("AprilTag {release}, from {}", path.display()),
        }
    }

    fn problem(&self) -> Option<&'static str> {
        match (self, self.release()?) {
            (Self::Bundled, _) => Some(
                "this copy gets no fixes from the system's updates; to use the system's, install libapriltag-dev \
                 and pkg-config, run `cargo clean` and build again",
            ),
            (_, release) if release < FIRST_SAFE || release == ABORTING => Some(
                "this release can crash on some images; install 3.4.1 or later, or build with \
                 APRILTAG_SYS_METHOD=raw,static for the bundled copy",
            ),
            _ => None,
        }
    }
}

/// Logs the version once, however many cameras there are.
pub(super) fn log() {
    static LOGGED: Once = Once::new();
    LOGGED.call_once(|| {
        let source = TagLibrarySource::in_use();
        match source.problem() {
            Some(problem) => tracing::warn!("using {}: {problem}", source.description()),
            None => tracing::info!("using {}", source.description()),
        }
    });
}

fn file_name(path: &Path) -> &str {
    path.file_name().and_then(|name| name.to_str()).unwrap_or_default()
}

/// The program or library that this address lies in, with links resolved.
fn file_holding(address: *const c_void) -> Option<PathBuf> {
    // SAFETY: all zeros are a valid `Dl_info`, and the name that `dladdr` gives lasts while the file is loaded.
    let name = unsafe {
        let mut info: libc::Dl_info = std::mem::zeroed();
        let is_known = libc::dladdr(address, &mut info) != 0 && !info.dli_fname.is_null();
        is_known.then(|| CStr::from_ptr(info.dli_fname))?
    };
    Path::new(name.to_str().ok()?).canonicalize().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn warns_of_the_releases_that_crash_and_of_the_bundled_copy() {
        let system = |suffix| TagLibrarySource::System(format!("/lib/libapriltag.so.{suffix}").into());
        assert_eq!(system("3.3.0").description(), "AprilTag 3.3.0, from /lib/libapriltag.so.3.3.0");
        let crashes = ["3.2.0", "3.3.0", "3.4.0", "3.4.5", "3"].map(|it| system(it).problem().is_some());
        assert_eq!(crashes, [true, false, true, false, false]);
        assert_eq!(TagLibrarySource::Bundled.description(), "AprilTag 3.4.5, compiled in");
        assert!(TagLibrarySource::Bundled.problem().unwrap().contains("libapriltag-dev"));
    }
}
