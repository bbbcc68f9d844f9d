//! Bad input ends with exit code 1, and with an error that names the place and the cause.

use mutual_localization::observations::{MAX_BEARINGS, MAX_BEARINGS_PER_FRAME, MAX_TEAMMATES};

use crate::support::Desk;

fn both_refuse(desk: &Desk, words: &[&str]) {
    desk.refuses("solve scene", words);
    desk.refuses("replay scene --json", words);
}

#[test]
fn a_bad_line_is_named() {
    let desk = Desk::with_scene("--duration 2");
    for (file, line, cause) in [
        ("bearings.csv", "1700000001,NaN,0,1,2", "`x` is \"NaN\", which is NaN or infinite"),
        ("bearings.csv", "#DIV/0!,1,0,0,2", "`t` is \"#DIV/0!\""),
        ("bearings.csv", "1700000001,0,0,0,2", "zero vector"),
        ("bearings.csv", "1700000001,1,,1,2", "`y` has no value"),
        ("bearings.csv", "1700000001", "`x` has no value"),
        ("bearings.csv", "1700000001,0,5,0,5,0,5,2", "has 8 values, not 5"),
        ("bearings.csv", "1700000001,1,0,0,left", "`track` is \"left\", which is not a whole number"),
        ("bearings.csv", "2023-11-14 22:13:21,1,0,0,2", "write stamps in seconds"),
        ("observer.tum", "1700000001000000000 0 0 0 0 0 0 1", "nanoseconds to seconds"),
        ("observer.tum", "1700000001 0 0 inf 0 0 0 1", "`z` is \"inf\""),
        ("observer.tum", "1700000001 0 0 0 0 0 0 0", "has length 0.000"),
        ("teammates/robot2.tum", "1700000001 0 0 0 0 0", "`qz` has no value"),
        ("teammates/robot2.tum", "1700000001 1e12 0 0 0 0 0 1", "beyond the limit"),
    ] {
        let (file, whole) = (format!("scene/{file}"), desk.read(&format!("scene/{file}")));
        desk.edit(&file, |lines| drop(lines.splice(5..5, ["", "# a, \"remark", line].map(String::from))));
        both_refuse(&desk, &[&format!("{file}, line 8: "), cause]);
        desk.write(&file, whole);
    }
}

#[test]
fn a_bad_file_is_named() {
    let desk = Desk::with_scene("--duration 2");
    let crowd = "t,x,y,z\n".to_owned() + &"1700000001,1,0,0\n".repeat(MAX_BEARINGS_PER_FRAME + 1);
    for (file, contents, cause) in [
        ("bearings.csv", "", "has no data"),
        ("bearings.csv", "t,x,y,z\n", "has no data"),
        ("bearings.csv", "1700000001,1,0,0\n", "no header"),
        ("bearings.csv", "t,u,v\n1700000001,320,240\n", "not understood: `u`, `v`"),
        ("bearings.csv", "t,x,y,z,x\n1700000001,1,0,0,1\n", "two columns are `x`"),
        ("bearings.csv", "t,x,y,z,note\n1700000001,1,0,0,\"open\n1700000002,1,0,0,\n", "never closed"),
        ("bearings.csv", &crowd, "limit of 1000 bearings"),
        ("observer.tum", "\u{89}PNG and so on", "is not a table"),
        ("observer.tum", &"7".repeat(100_000), "longer than the limit"),
        ("observer.tum", "1 0 0 0 0 1 0 0 0 0 1 0\n", "has 12 values, not 8"),
        ("observer.tum", "1 0 0 0 0 0 0 1\n2 0 0 0 0 0 0 1\n", "no overlap in time"),
        (
            "params.yaml",
            "/**:\n  ros__parameters:\n    modle.motion: free\n",
            "line 3: there is no parameter `modle.motion`; did you mean `model.motion`?",
        ),
    ] {
        let (file, whole) = (format!("scene/{file}"), desk.read(&format!("scene/{file}")));
        desk.write(&file, contents);
        both_refuse(&desk, &[&file, cause]);
        desk.write(&file, whole);
    }
}

#[test]
fn what_is_missing_is_named() {
    let desk = Desk::with_scene("--duration 2 --teammates 1");
    desk.refuses("solve nowhere", &["nowhere: there is no such file"]);
    desk.refuses("solve .", &["holds no recording"]);
    desk.refuses("solve scene/bearings.csv", &["neither MCAP nor SQLite", "recording folder"]);
    desk.refuses("solve scene --params-file none.yaml", &["none.yaml: cannot be read"]);
    desk.refuses("solve scene -p teammates:=[ghost]", &["has no ghost.tum"]);
    desk.refuses("solve scene -p bearing_noise:=1", &["-p bearing_noise:=1", "`bearing_noise_deg`"]);
    desk.refuses("solve scene --report nowhere/page.html", &["nowhere/page.html: cannot be written"]);
    std::fs::remove_file(desk.path("scene/teammates/robot1.tum")).unwrap();
    both_refuse(&desk, &["scene/teammates: has no .tum file"]);
    std::fs::remove_file(desk.path("scene/observer.tum")).unwrap();
    both_refuse(&desk, &["scene/observer.tum: there is no such file"]);
}

#[test]
fn limits_on_size_are_named() {
    let desk = Desk::with_scene("--duration 2");
    desk.write("scene/bearings.csv", "t,x,y,z\n".to_owned() + &"1,1,0,0\n".repeat(MAX_BEARINGS + 1));
    desk.refuses("solve scene", &["scene/bearings.csv", "limit of 2000000 bearings"]);
    (0..MAX_TEAMMATES).for_each(|index| desk.write(&format!("scene/teammates/{index}.tum"), ""));
    both_refuse(&desk, &["1003 teammates, more than the limit of 1000"]);
}

#[test]
fn a_teammates_sightings_that_miss_its_odometry_are_named() {
    let desk = Desk::with_scene("--duration 10");
    let lines: String =
        (0..100).map(|frame| format!("{},1,0,0\n{}.5,,,\n", 5000 + frame, 5000 + frame)).collect();
    std::fs::create_dir(desk.path("scene/teammate_bearings")).unwrap();
    desk.write("scene/teammate_bearings/robot2.csv", format!("t,x,y,z\n{lines}"));
    let answer = desk.json("solve scene");
    assert!(answer["warnings"][0].as_str().unwrap().contains("the sightings of robot2 are not used"));
    assert_eq!(answer["teammates"]["robot2"]["seen_by"], serde_json::json!(["observer"]));
}

#[test]
fn a_near_miss_of_a_known_name_gets_a_warning() {
    let desk = Desk::with_scene("--scene team --teammates 2 --duration 2");
    desk.ok("simulate bag --bag mcap --duration 2");
    desk.write("scene/params.yaml.bak", "");
    assert!(!desk.ok("solve scene").stderr.contains("is not read"));
    desk.write("scene/range.csv", "");
    for (known, typed) in [
        ("scene/teammate_bearings", "scene/teammates_bearings"),
        ("scene/params.yaml", "scene/params.yml"),
        ("scene/truth", "scene/ground_truth"),
        ("bag/params.yaml", "bag/Params.yaml"),
    ] {
        std::fs::rename(desk.path(known), desk.path(typed)).unwrap();
        let (folder, name) = known.split_once('/').unwrap();
        let log = desk.run(&format!("solve {folder}")).stderr;
        assert!(log.contains(&format!("{typed}: is not read; if it is meant as {name}, rename it")), "{log}");
    }
    assert!(desk.run("solve scene").stderr.contains("range.csv: is not read; if it is meant as ranges.csv"));
}
