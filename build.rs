//! Links the BLAS and LAPACK that Clarabel's semidefinite cones call, and tells the tests which data is there.

use std::path::Path;

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    println!("cargo::rustc-link-lib=openblas");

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
