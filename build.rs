//! Checks the ROS distribution, links the BLAS and LAPACK that Clarabel's semidefinite cones call, and tells the
//! tests which data is there.

use std::path::Path;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-link-lib=openblas");
    if cfg!(feature = "ros") {
        check_distribution();
    }

    // Rust can report a test as ignored only if that is known when it is compiled.
    for (flag, folder) in
        [("has_real_bags", "../shared/data/bags"), ("has_real_photos", "../shared/data/apriltag")]
    {
        println!("cargo::rustc-check-cfg=cfg({flag})");
        // An absent folder is not watched, since Cargo would take it as changed at every build.
        if Path::new(folder).is_dir() {
            println!("cargo::rustc-cfg={flag}");
            println!("cargo::rerun-if-changed={folder}");
        }
    }
}

/// r2r refuses the others too, but does not say which would work.
fn check_distribution() {
    println!("cargo::rerun-if-env-changed=ROS_DISTRO");
    let supported: Vec<_> = include_str!("scripts/ros/distributions.txt").lines().collect();
    let distribution = std::env::var("ROS_DISTRO").unwrap_or_default();
    if !supported.contains(&distribution.as_str()) {
        println!(
            "cargo::error=ROS_DISTRO is '{distribution}', which r2r does not support; source one of: {}",
            supported.join(", ")
        );
    }
}
