//! Links libmidden-malloc: from MIDDEN_LIB_DIR, or where pkg-config says, or the linker's own folders.

use std::{env, process::Command};

fn folder_from_pkg_config() -> Option<String> {
    let output = Command::new("pkg-config")
        .args(["--variable=libdir", "midden-malloc"])
        .output()
        .ok()?;
    let folder = String::from_utf8(output.stdout).ok()?;
    output
        .status
        .success()
        .then(|| folder.trim_end().to_owned())
}

fn main() {
    println!("cargo:rerun-if-env-changed=MIDDEN_LIB_DIR");
    println!("cargo:rerun-if-env-changed=PKG_CONFIG_PATH");
    if let Some(folder) = env::var("MIDDEN_LIB_DIR")
        .ok()
        .or_else(folder_from_pkg_config)
    {
        println!("cargo:rustc-link-search=native={folder}");
    }
    let kind = match env::var_os("CARGO_FEATURE_STATIC") {
        Some(_) => "static:-bundle",
        None => "dylib",
    };
    println!("cargo:rustc-link-lib={kind}=midden-malloc");
}
