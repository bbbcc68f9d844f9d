use mutual_localization::parameters::vision::{Camera, DetectorType};
use mutual_localization::vision::{Calibration, CameraInfo, FrontEnd};

use crate::support::{camera_info, detector};

const KALIBR: &str = "%YAML:1.0
cam0:
  camera_model: pinhole
  intrinsics: [400, 400.0, 319.5, 239.5] # fu fv pu pv
  distortion_model: radtan
  distortion_coeffs: [-0.25, 0.05, 1e-4, 0]
  resolution: [640, 480]
cam1:
  camera_model: ds
  intrinsics: [-0.2, 0.6, 160, 160, 255, 255]
  distortion_model: none
  distortion_coeffs: []
  resolution: [512, 512]
";

const OST: &str = "# oST version 5.0 parameters
[image]
width
640
height
480
[narrow_stereo]
camera matrix
400.0 0.0 319.5
0.0 400.0 239.5
0.0 0.0 1.0
distortion
-0.25 0.05 0.0001 0.0 0.0
rectification
1 0 0
0 1 0
0 0 1
projection
350 0 320 0
0 350 240 0
0 0 1 0
";

const BASALT: &str = r#"{"value0": {
    "intrinsics": [{"camera_type": "pinhole-radtan8", "intrinsics": {"fx": 400, "fy": 400, "cx": 319.5, "cy": 239.5,
        "k1": -0.25, "k2": 0.05, "p1": 1e-4, "p2": 0, "k3": 0, "k4": 0, "k5": 0, "k6": 0, "rpmax": -1}}],
    "resolution": [[640, 480]],
    "cam_time_offset_ns": 0
}}"#;

const OCAMCALIB: &str = "#direct, inverse, centre, affine, size
3 -200 0 1.5e-3
2 300 180
239.5 319.5
1.02 0.01 -0.03
480 640
";

fn info() -> CameraInfo {
    camera_info([640, 480], 400.0, "plumb_bob", &[-0.25, 0.05, 1e-4, 0.0, 0.0])
}

fn read(contents: impl AsRef<[u8]>, camera: Option<&str>) -> Result<Calibration, String> {
    let file = tempfile::NamedTempFile::with_suffix("lens.yaml").unwrap();
    std::fs::write(&file, contents).unwrap();
    Calibration::from_file(file.path().to_str().unwrap(), camera, false).map_err(|error| error.to_string())
}

#[test]
fn every_spelling_of_a_calibration_reads_the_same() {
    let ros = info().to_ros_yaml();
    let echoed = format!(
        "height: 480\nwidth: 640\ndistortion_model: plumb_bob\nd: {:?}\nk: {:?}\n---\n",
        info().d,
        info().k
    );
    let opencv = format!("%YAML:1.0\n---\n{}", ros.replace("matrix:", "matrix: !!opencv-matrix"));
    let windows = format!("\u{feff}{}", KALIBR.replace('\n', "\r\n"));
    let utf16 = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let pasted = KALIBR.replace('\n', "\r").replace(": ", ":\u{a0}").replace("pinhole", "Pinhole");
    let spellings: [Vec<u8>; 7] =
        [ros.into(), echoed.into(), opencv.into(), KALIBR.into(), windows.into(), pasted.into(), utf16];
    for contents in spellings {
        assert_eq!(read(contents, None), Ok(info().calibration(false).unwrap()));
    }
}

#[test]
fn other_tools_files_of_that_calibration_read_the_same() {
    let five = KALIBR.replace("1e-4, 0]", "1e-4, 0, 0]");
    let typed =
        format!("Front camera\r\n{}", OST.replace('.', ",").replace(' ', "\t").replace('\n', " \r\n"));
    for contents in
        [OST, BASALT, &five, &typed, &BASALT.replace([' ', '\n'], ""), &BASALT.replace("    ", "\t")]
    {
        assert_eq!(read(contents, None), Ok(info().calibration(false).unwrap()), "{contents}");
    }
}

#[test]
fn basalts_time_offset_is_added_to_the_stamps() {
    let late = BASALT.replace("ns\": 0", "ns\": -5000000");
    assert_eq!(read(late, None).unwrap().time_shift(), -0.005);
}

#[test]
fn the_added_models_project_what_they_unproject() {
    let extended = KALIBR.replace("camera_model: ds", "camera_model: eucm").replace("-0.2, 0.6", "0.55, 1.1");
    for calibration in [read(OCAMCALIB, None).unwrap(), read(extended, Some("cam1")).unwrap()] {
        for pixel in [[0.0, 0.0], [319.5, 239.5], [500.0, 30.0], [100.0, 470.0]] {
            let back = calibration.project(&calibration.unproject(pixel).unwrap()).unwrap();
            assert!((back[0] - pixel[0]).hypot(back[1] - pixel[1]) < 1e-6, "{pixel:?} came back as {back:?}");
        }
        assert_eq!(calibration.unproject([5000.0, 0.0]), None);
    }
}

#[test]
fn a_kalibr_camera_is_picked_by_name() {
    let fisheye = read(KALIBR, Some("cam1")).unwrap();
    assert_eq!(fisheye.size(), [512, 512]);
    assert_eq!(fisheye.unproject([-100.0, -100.0]), None);
    assert!(read(KALIBR, Some("cam2")).unwrap_err().contains(r#"only ["cam0", "cam1"]"#));
}

#[test]
fn each_bad_file_is_named_with_its_fault() {
    let ros = info().to_ros_yaml();
    let cases = [
        (String::new(), "neither"),
        ("a: 1\nb: [1, 2\nc: 3".into(), "line 3"),
        ("- ".repeat(100_000), "too deeply"),
        ("#".repeat(2 << 20), "limit"),
        (ros.replace("image_width", "width"), "`image_width` is missing"),
        (ros.replace("-0.25", "-0,25"), "`distortion_coefficients` has 6 numbers"),
        (ros.replace("0.05", ".nan"), "value 2 of `distortion_coefficients`"),
        (
            KALIBR.replace("-0.25", "-0,25"),
            "cam0: values 1 and 2 of `distortion_coeffs` look like one number",
        ),
        (KALIBR.replace("-0.25, ", ""), "cam0: `distortion_coeffs` has 3 numbers; give 4"),
        (OST.replace("0.05 ", "").replace(" 0.0001", ""), "line 12: `distortion` has 3 numbers"),
        (OST.replace("0.05", "O.05"), "line 13: \"O.05\" is not a finite number"),
        (OST.replace("-0.25", "nan"), "line 13: \"nan\" is not a finite number"),
        (OST.replace("height\n480\n", ""), "narrow_stereo: `height` is missing"),
        (OST.replace("640", "640.5"), "line 3: give the image's size in whole pixels"),
        (OST[..OST.len() - 8].into(), "line 18: `projection` has 8 numbers; give 12"),
        (BASALT.replace("\"fy\": 400,", ""), "cam0: `fy` is missing"),
        (BASALT.replace("319.5", "319,5"), "cam0: `intrinsics` has a number without a name"),
        (BASALT.replace("pinhole-radtan8", "fov"), "\"fov\" is not supported"),
        (BASALT[..BASALT.len() - 1].into(), "not valid JSON"),
        (OCAMCALIB.replace("3 -200", "4 -200"), "line 2: a polynomial must be a count"),
        (OCAMCALIB.replace("-200", "200"), "line 2: the first coefficient must be negative"),
        (OCAMCALIB.replace("1.02 ", ""), "line 5: it has 2 numbers; give the affine"),
        (OCAMCALIB.replace("480 640\n", ""), "4 lines of numbers, but OCamCalib's file has 5"),
        (KALIBR.replace("[400, ", "["), "cam0: `intrinsics` has 3 numbers; give 4"),
        (KALIBR.replace("pinhole", "eucm"), "\"eucm\""),
        (KALIBR.replace("[640, 480]", "[640]"), "`resolution`"),
    ];
    for (contents, fault) in cases {
        let message = read(contents, None).unwrap_err();
        assert!(message.contains("lens.yaml") && message.contains(fault), "{message}");
    }
}

#[test]
fn a_file_wins_over_camera_info() {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, KALIBR).unwrap();
    let mut camera = Camera::default();
    camera.calibration_file = Some(format!("file://{}", file.path().display()));
    let mut front_end = FrontEnd::new(&camera, &detector(DetectorType::Blob)).unwrap();
    assert_eq!(front_end.set_camera_info(&CameraInfo::default()), Ok(()));
    assert!(front_end.is_calibrated());
}
