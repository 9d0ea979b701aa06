//! Asks the linker for smaller programs, where it can make them. A release goes up by radio.

use std::env::var;
use std::fs;
use std::path::PathBuf;
use std::process::Command;

/// A panic aborts, and its message names its line. So the tables for unwinding the stack, a tenth of
/// a program, would only serve a debugger, and this linker script drops them.
///
/// Linux maps a page of code together with its neighbours. The script therefore also gathers, by
/// parts of their symbols, the functions that many daemons never run: those for backtraces, and
/// those of the larger optional features. Its first line takes generic functions that carry such a
/// crate's name but serve everyone. A name that matches nothing only costs memory.
const SCRIPT: &str = "SECTIONS {
    .text.optional : {
        *(.text.*raw_vec* .text.*ends_with*)
        *(.text.*backtrace_rs* .text.*gimli* .text.*addr2line* .text.*rustc_demangle*
          .text.*3aes* .text.*polyval* .text.*4sha2* .text.*miniz_oxide* .text.*6export*
          .text.*sx127x* .text.*gpiocdev* .text.*serialport* .text.*output_guard*
          .text.*4cfdp* .text.*5files* .text.*2io7folders* .text.*3gps* .text.*5rules6parser*)
    }
    /DISCARD/ : { *(.eh_frame) *(.gcc_except_table*) }
} INSERT AFTER .plt;";
/// As a shared library, the unwinder would take four times the memory.
const UNWINDER: &str = "static:-bundle=gcc_eh";

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    // The version is that of the machine that builds, so it says nothing of another target.
    if var("HOST") == var("TARGET") && glibc_version().is_some_and(|version| version >= (2, 36)) {
        println!("cargo::rustc-link-arg-bins=-Wl,-z,pack-relative-relocs");
    }
    // Flags of the builder's own, such as Yocto's, may ask for debug information.
    let plain_release = [
        ("PROFILE", "release"),
        ("DEBUG", "false"),
        ("CARGO_ENCODED_RUSTFLAGS", ""),
    ];
    let is_set = |(name, value): &(&str, &str)| var(name).as_deref() == Ok(value);
    if let Some(Some(argument)) = plain_release.iter().all(is_set).then(script_argument) {
        println!("cargo::rustc-link-arg-bins={argument}");
        println!("cargo::rustc-link-lib={UNWINDER}");
    }
}

fn glibc_version() -> Option<(u32, u32)> {
    let output = Command::new("getconf")
        .arg("GNU_LIBC_VERSION")
        .output()
        .ok()?;
    let text = String::from_utf8(output.stdout).ok()?;
    let mut numbers = text.trim().strip_prefix("glibc ")?.split('.');
    Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
}

/// The linker's argument for [`SCRIPT`], if an empty program links with that and
/// [`UNWINDER`]. Not every linker reads such a script.
fn script_argument() -> Option<String> {
    let folder = PathBuf::from(var("OUT_DIR").ok()?);
    let [script, source] = ["script.ld", "empty.rs"].map(|name| folder.join(name));
    fs::write(&script, SCRIPT).ok()?;
    fs::write(&source, "fn main() {}").ok()?;
    let argument = format!("-T{}", script.to_str()?);
    let trial = Command::new(var("RUSTC").ok()?)
        .args(["--target", &var("TARGET").ok()?, "-Cpanic=abort"])
        .args(var("RUSTC_LINKER").map(|linker| format!("-Clinker={linker}")))
        .arg(format!("-Clink-arg={argument}"))
        .args(["-l", UNWINDER, "--out-dir"])
        .args([folder, source])
        .output()
        .ok()?;
    (trial.status.success() && trial.stderr.is_empty()).then_some(argument)
}
