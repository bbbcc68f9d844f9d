//! Tables as other programs write them: by their names and units, with ranges and ids, cut, or on other clocks.

use mutual_localization::observations::{MarkerId, Range};
use mutual_localization::recording::folder::read_trajectory;
use mutual_localization::{Stamp, TeammateId, Vec3};

use crate::support::{Desk, assert_same_frames};

/// Two robots that stand still from 1700000000 to 1700000002 s.
fn small_folder() -> Desk {
    let desk = Desk::empty();
    std::fs::create_dir_all(desk.path("scene/teammates")).unwrap();
    let poses: String =
        (0..=20).map(|tenth| format!("{} 0 0 0 0 0 0 1\n", 1.7e9 + f64::from(tenth) / 10.0)).collect();
    for file in ["observer", "teammates/a", "teammates/b"] {
        desk.write(&format!("scene/{file}.tum"), &poses);
    }
    desk.write("scene/bearings.csv", "t,x,y,z\n1700000001,1,0,0\n");
    desk
}

fn assert_logs(desk: &Desk, words: &[&str]) {
    for command in ["solve", "replay"] {
        let log = desk.ok(&format!("{command} scene")).stderr;
        assert!(
            words.iter().all(|word| log.matches(word).count() == 1),
            "{words:?} are not once each in: {log}"
        );
    }
}

#[test]
fn pose_files_of_other_programs_give_the_same_pose() {
    let desk = Desk::empty();
    for (program, text) in [
        ("a script", "time,px,py,pz,qw,qx,qy,qz\n1403636579.5,1,2,3,0.8,0.6,0,0"),
        ("units", "# t [ms] x [mm] y (cm) z [m] qx qy qz qw\n1403636579500 1000 200 3 0.6 0 0 0.8"),
        ("units in names", "t_us;x_mm;y_mm;z_mm;qx;qy;qz;qw\n1403636579500000;1000;2000;3000;0,6;0;0;0,8"),
        (
            "a row of units",
            "t,x,y,z,qx,qy,qz,qw\ns,mm,mm,mm,-,-,-,-\n1403636579.5,1000,2000,3000,0.6,0,0,0.8",
        ),
        (
            "a remark of eight words",
            "# the second flight in the hall by night\n1403636579.5 1 2 3 0.6 0 0 0.8",
        ),
        (
            "EuRoC",
            "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z [], \
             v_RS_R_x [m s^-1], b_w_RS_S_x [rad s^-1]\n1403636579500000000,1,2,3,0.8,0.6,0,0,9,9",
        ),
        ("VINS-Mono", "1403636579500000000,1.00000,2.00000,3.00000,0.80000,0.60000,0.00000,0.00000,9,9,9,"),
        ("VINS-Mono's pose graph", "1403636579500000000,1.0,2.0,3.0,0.8,0.6,0.0,0.0,"),
        ("VINS-Mono before it starts", "0,0,0,0,0,0,0,0,\n1403636579500000000,1,2,3,0.8,0.6,0,0,"),
        ("a labelled remark", "# format: t x y z qw qx qy qz\n1403636579.5 1 2 3 0.8 0.6 0 0"),
        ("Markdown", "```csv\nsec,nanosec,x,y,z,qx,qy,qz,qw\n1403636579,500000000,1,2,3,0.6,0,0,0.8\n```"),
        ("ORB-SLAM3", "1403636579500000000.000000 1.0 2.0 3.0 0.6 0.0 0.0 0.8"),
        (
            "rostopic echo -p",
            "%time,field.header.seq,field.header.stamp,field.header.frame_id,field.child_frame_id,\
             field.pose.pose.position.x,field.pose.pose.position.y,field.pose.pose.position.z,\
             field.pose.pose.orientation.x,field.pose.pose.orientation.y,field.pose.pose.orientation.z,\
             field.pose.pose.orientation.w,field.pose.covariance0,field.twist.twist.linear.x\n\
             1403636579600000000,4,1403636579500000000,odom,,1,2,3,0.6,0,0,0.8,0,9",
        ),
        (
            "PlotJuggler",
            "__time,/imu/header/stamp/sec,/imu/orientation/x,/odom/header/stamp/nanosec,/odom/header/stamp/sec,\
             /odom/pose/covariance[0,0],/odom/pose/pose/orientation/w,/odom/pose/pose/orientation/x,\
             /odom/pose/pose/orientation/y,/odom/pose/pose/orientation/yaw_deg,/odom/pose/pose/orientation/z,\
             /odom/pose/pose/position/x,/odom/pose/pose/position/y,/odom/pose/pose/position/z\n\
             1403636579.55,1403636579.0,0.1,,,,,,,,,,,\n\
             1403636579.6,,,500000000.000000,1403636579.000000,0,0.8,0.6,0,0,0,1,2,3",
        ),
    ] {
        desk.write("poses", format!("{text}\n"));
        let poses = read_trajectory(&desk.path("poses")).unwrap_or_else(|error| panic!("{program}: {error}"));
        let [(stamp, pose)] = poses.samples() else { panic!("{program}: {poses:?}") };
        assert_eq!(stamp.nanos(), 1_403_636_579_500_000_000, "{program}");
        assert!((pose.translation.vector - Vec3::new(1.0, 2.0, 3.0)).norm() < 1e-12, "{program}");
        assert_eq!(pose.rotation.coords.as_slice(), [0.6, 0.0, 0.0, 0.8], "{program}");
    }
}

#[test]
fn what_is_not_understood_is_refused_by_name() {
    let desk = small_folder();
    desk.write("scene/ranges.csv", "t,from,to,range\n");
    let pose = "\n1700000001,0,0,0,1,0,0,0\n";
    for (file, text, cause) in [
        (
            "observer.tum",
            &format!("time,px,py,pz,scalar,qx,qy,qz{pose}")[..],
            "lacks `qw`, and has names that are not understood: `scalar`",
        ),
        ("observer.tum", &format!("# time,a,b,c,d,e,f,g{pose}"), "not understood: `a`"),
        ("observer.tum", &format!("t,x [yd],y,z,qx,qy,qz,qw{pose}"), "`x [yd]` has the unit `yd`"),
        (
            "observer.tum",
            &format!("t,x,y,z,qx,qy,qz,qw{pose}t,x,y,z,qw,qx,qy,qz{pose}"),
            "line 3: is a header unlike",
        ),
        ("observer.tum", "1700000001000000000,0,0,0,1,0,0,0\n", "order of its columns is not known"),
        ("bearings.csv", "t,azimuth,elevation\n1700000001,45,0\n", "write `azimuth [deg]`"),
        ("bearings.csv", "t,azimuth,elevaton\n1700000001,1,0\n", "lacks `elevation`"),
        (
            "bearings.csv",
            "t,x,y,z,range\n1700000001,1,0,0,-2\n",
            "line 2: `range` is \"-2\", which is negative",
        ),
        ("bearings.csv", "t,x,y,z,range\n1700000001,1,0,0,2500\n", "`range` is typically 2500"),
        ("bearings.csv", "t,x,y,z,id\n1700000001,1,0,0,1.5\n", "`id` is \"1.5\""),
        ("ranges.csv", "t,from,to,range\n1700000001,a,b,2500\n", "millimetres"),
        ("ranges.csv", "t,from,to,range,range_std\n1700000001,a,b,2,-1\n", "`range_std` is \"-1\""),
        ("ranges.csv", "t,from,to,range\n1700000001,a,a,2\n", "both \"a\""),
        ("ranges.csv", "t,source,to,range\n1700000001,a,b,2\n", "lacks `from`"),
        ("ranges.csv", "1700000001,a,b,2\n", "the header must be"),
    ] {
        let (file, whole) = (format!("scene/{file}"), desk.read(&format!("scene/{file}")));
        desk.write(&file, text);
        desk.refuses("solve scene", &[&file, cause]);
        desk.refuses("replay scene", &[&file, cause]);
        desk.write(&file, whole);
    }
}

#[test]
fn angles_ranges_and_ids_are_read_in_their_units() {
    let desk = small_folder();
    let rows = "1700000001,90,30,2500,50,7.0\n1700000001.5,0,0,0,,-1\n1700000002,,,,,\n";
    desk.write("scene/bearings.csv", format!("t,Azimuth (°),el_deg,range [mm],range_std,ID\n{rows}"));
    let found = desk.observations("scene");
    let [first, second] = found.bearings[..] else { panic!("{:?}", found.bearings) };
    assert!((*first.direction - Vec3::new(0.0, 0.75_f64.sqrt(), 0.5)).norm() < 1e-12);
    assert_eq!((first.range, first.id), (Some(Range::new(2.5, Some(0.05))), Some(MarkerId(7))));
    assert_eq!((second.range, second.id, found.empty_frames.len()), (None, None, 1));
    assert_logs(
        &desk,
        &["line 3: a `range` of zero", "line 3: a negative `id`", "azimuth [deg], elevation [deg]"],
    );

    desk.write("scene/bearings.csv", "t,x,y,z,tag_id,distance,note\n1700000001,1,0,0,4,2,\n");
    assert_logs(&desk, &["`tag_id` is not read; if it is meant as `id`", "meant as `range`", "`note`"]);
}

#[test]
fn radio_ranges_are_between_known_robots_and_count_once() {
    let desk = small_folder();
    let rows = ["Observer;a;250", "/b;observer;300,5", "observer;a;250", "a;anchor;100", "a;b;"];
    let rows: String = rows.iter().map(|row| format!("1700000001;{row}\r\n")).collect();
    desk.write("scene/ranges.csv", format!("# t;from;to;range [cm]\r\n{rows}"));
    let found = desk.observations("scene").radio_ranges;
    let found: Vec<_> =
        found.into_iter().map(|it| (it.from, it.to, (it.range.metres * 1e3).round())).collect();
    let [a, b] = ["a", "b"].map(|name| Some(TeammateId::new(name)));
    assert_eq!(found, [(None, a, 2500.0), (b, None, 3005.0)]);
    assert_logs(&desk, &["no robot is called `anchor`", "line 6: a line without a `range`"]);
    desk.write("scene/ranges.csv", "");
    desk.write("scene/teammates/b.tum", "");
    assert_logs(&desk, &["ranges.csv: has no data", "b.tum: has no poses"]);
}

#[test]
fn an_empty_file_of_bearings_and_settings_of_no_robot_are_named() {
    let desk = small_folder();
    std::fs::create_dir(desk.path("scene/teammate_bearings")).unwrap();
    desk.write("scene/teammate_bearings/a.csv", desk.read("scene/bearings.csv"));
    desk.write("scene/teammate_bearings/b.csv", "");
    desk.write("scene/bearings.csv", "t,x,y,z\n");
    desk.write(
        "scene/params.yaml",
        "/**: {ros__parameters: {robots: {A.ids: [1], b.ids: [2], observer.ids: [3]}}}",
    );
    assert_logs(
        &desk,
        &["b.csv: has no data", "bearings.csv: has no data", "`robots.A` is not used", "`robots."],
    );
}

#[test]
fn kalibrs_time_shift_is_added_to_a_folders_bearings() {
    let desk = small_folder();
    let lens = "camera_model: pinhole, intrinsics: [400, 400, 320, 240], distortion_model: radtan, \
                distortion_coeffs: [0, 0, 0, 0], resolution: [640, 480]";
    desk.write("chain.yaml", format!("cam0: {{{lens}, timeshift_cam_imu: -0.25}}"));
    for (settings, stamp) in [
        ("chain.yaml", "1700000000.75"),
        ("chain.yaml -p camera.time_offset:=0.5", "1700000001.5"),
        ("on_the_robot.yaml", "1700000001.0"),
    ] {
        desk.ok(&format!("solve scene --assignments seen.csv -p camera.calibration_file:={settings}"));
        assert!(desk.read("seen.csv").contains(stamp), "{settings}: {}", desk.read("seen.csv"));
    }
}

#[test]
fn a_cut_last_line_and_leading_zeros_lose_only_those_lines() {
    let desk = small_folder();
    let (clean, poses) = (desk.observations("scene"), desk.read("scene/observer.tum"));
    for (before, after, warning) in [
        ("", "1700000002.1 0.5 0.", "line 22: the last line is cut short"),
        ("", "1700000002.1 0.5 0\n\n", "line 22: the last line is cut short"),
        ("", "1700000002.1 0 0 0 0 0 0 0.", "line 22: the last line is cut short"),
        ("", "\0\0\0\0", "line 22: the last line is cut short"),
        ("0 0 0 0 0 0 0 0\n1699999999 0 0 0 0 0 0 0\n", "", "line 1 and 1 more: zeros from before"),
        ("0 0 0 0 0 0 0 1\n0 0 0 0 0 0 0 1\n", "", "line 1 and 1 more: zeros from before"),
    ] {
        desk.write("scene/observer.tum", format!("{before}{poses}{after}"));
        assert!(desk.observations("scene") == clean, "{before:?} {after:?}");
        assert_logs(
            &desk,
            &[warning, "observer.tum: 21 poses over 2.0 s from 1700000000.000, at 10.0 Hz, within 0.0"],
        );
    }
    desk.write("simulated", "0 0 0 0 0 0 0 1\n0.1 1 0 0 0 0 0 1\n0.2 2 0 0 0 0 0 1\n");
    assert_eq!(read_trajectory(&desk.path("simulated")).unwrap().samples().len(), 3);
}

/// Adds whole seconds to the stamps of a file.
fn delay(desk: &Desk, file: &str, seconds: i64) {
    desk.edit(file, |lines| {
        for line in lines {
            if let Some((whole, rest)) = line.split_once('.') {
                *line = format!("{}.{rest}", whole.parse::<i64>().unwrap() + seconds);
            }
        }
    });
}

#[test]
fn given_time_offsets_undo_the_clocks_of_a_camera_and_a_teammate() {
    let desk = Desk::with_scene("");
    let (solved, replayed) = (desk.json("solve scene"), desk.json_lines("replay scene"));
    delay(&desk, "scene/bearings.csv", 100);
    delay(&desk, "scene/teammates/robot2.tum", -1_000_000_000);
    let (camera, clock) = ("-p camera.time_offset:=-100", "robots.robot2.time_offset:=-1000000000");

    let run = desk.ok(&format!("replay scene {camera} --json"));
    assert!(run.stderr.contains(clock), "{}", run.stderr);
    let mut times =
        run.stdout.lines().map(|line| serde_json::from_str::<serde_json::Value>(line).unwrap()["t"].as_f64());
    let last = Stamp::from_seconds(times.next_back().flatten().unwrap());
    assert!(
        last.seconds_since(Stamp::from_seconds(replayed.last().unwrap()["t"].as_f64().unwrap())).abs() < 1.0
    );

    assert_same_frames(&desk.json(&format!("solve scene {camera} -p {clock}")), &solved, 1e-4);
    let lines = desk.json_lines(&format!("replay scene {camera} -p {clock}"));
    assert_same_frames(lines.last().unwrap(), replayed.last().unwrap(), 1e-4);
}

#[test]
fn a_depth_becomes_a_range_and_a_tags_orientation_is_read() {
    let desk = small_folder();
    let header = "t,x,y,z,depth [mm],range_std,qx,qy,qz,qw,rotation_std_deg\n";
    desk.write(
        "scene/bearings.csv",
        format!("{header}1700000001,0.75,0,1,2000,40,0,0,0.6,0.8,2\n1700000002,4,-3,0,4000,,,,,,\n"),
    );
    let [optical, level] = desk.observations("scene").bearings[..] else { panic!("not two bearings") };
    let (range, orientation) = (optical.range.unwrap(), optical.orientation.unwrap());
    assert!((range.metres - 2.5).abs() < 1e-9 && (range.std.unwrap() - 0.05).abs() < 1e-9);
    assert!(
        (orientation.camera_from_marker.k - 0.6).abs() < 1e-9 && orientation.tilt_std == 2f64.to_radians()
    );
    assert!((level.range.unwrap().metres - 5.0).abs() < 1e-9 && level.orientation.is_none());

    for (cells, words) in
        [("0,0,0.6,,2", "`qw`"), ("0,0,0,0,2", "quaternion"), ("0,0,0,1,-2", "`rotation_std_deg`")]
    {
        desk.write("scene/bearings.csv", format!("{header}1700000001,0,0,1,2000,40,{cells}\n"));
        desk.refuses("solve scene", &["bearings.csv", "2", words]);
    }
}

#[test]
fn a_folder_with_radio_ranges_needs_no_bearings() {
    let desk = small_folder();
    std::fs::remove_file(desk.path("scene/bearings.csv")).unwrap();
    desk.refuses("solve scene", &["bearings.csv"]);
    desk.write("scene/ranges.csv", "t,from,to,range\n1700000001,observer,a,3\n");
    for state in [desk.json("solve scene"), desk.json_lines("replay scene").pop().unwrap()] {
        assert_eq!(state["teammates"]["a"]["reason_code"], "degenerate_motion");
    }
}
