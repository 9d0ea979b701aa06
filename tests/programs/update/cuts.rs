//! The installer is stopped at each of its system calls, and the computer boots from each state of the disk that it passes through.
//!
//! What it has written without a sync survives here. The power cuts in QEMU lose that too.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use flightd_components::update::{Refusal, State};
use nix::libc;
use nix::sys::signal::Signal;
use nix::sys::wait::{WaitStatus, waitpid};
use nix::unistd::Pid;

use super::computer::{Computer, RELEASES};

/// The names and contents of all below `folder`.
fn contents(folder: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let mut all = BTreeMap::new();
    for path in fs::read_dir(folder).unwrap().map(|it| it.unwrap().path()) {
        if path.is_dir() {
            all.extend(contents(&path));
        }
        all.insert(path.clone(), fs::read(path).unwrap_or_default());
    }
    all
}

/// Runs `command`, and calls `stopped` before and after each of its system calls.
#[allow(clippy::zombie_processes)] // `waitpid` reaps it.
fn trace(mut command: Command, mut stopped: impl FnMut()) {
    let null = std::ptr::null_mut::<libc::c_void>;
    // SAFETY: `ptrace` is a bare system call, and gets no memory.
    unsafe {
        command.pre_exec(
            move || match libc::ptrace(libc::PTRACE_TRACEME, 0, null(), null()) {
                0 => Ok(()),
                _ => Err(std::io::Error::last_os_error()),
            },
        );
    }
    let pid = Pid::from_raw(command.stdout(Stdio::null()).spawn().unwrap().id() as i32);
    loop {
        match waitpid(pid, None).unwrap() {
            WaitStatus::Stopped(_, Signal::SIGTRAP) => stopped(),
            status => return assert_eq!(status, WaitStatus::Exited(pid, 0)),
        }
        // SAFETY: as above.
        assert_eq!(
            unsafe { libc::ptrace(libc::PTRACE_SYSCALL, pid.as_raw(), null(), null()) },
            0
        );
    }
}

/// With release 2 confirmed and after `before`, cuts `step` everywhere. Then one of `outcomes` must
/// run, the last if the step was completed, and release 3 can still be taken.
fn cut_everywhere(before: &[&str], step: &str, outcomes: &[u32]) {
    let mut computer = Computer::new("");
    computer.tell(&["start"]);
    for (serial, base) in [(1, "factory"), (2, "r1")] {
        computer.prepare(serial, base);
        computer.adopt(serial);
    }
    computer.prepare(3, "r2");
    computer.tell(before);

    let mut disks = Vec::new();
    trace(computer.installer(step), || {
        let disk = contents(&computer.path(RELEASES));
        if disks.last() != Some(&disk) {
            computer.copy(RELEASES, &format!("disk{}", disks.len()));
            disks.push(disk);
        }
    });
    assert!(disks.len() > 5, "the disk had only {} states", disks.len());

    let mut seen = Vec::new();
    for (index, disk) in disks.iter().enumerate() {
        computer.cut_power();
        computer.copy(&format!("disk{index}"), RELEASES);
        let report = computer.tell(&["start"]);
        let place = format!("{report:?} from {:?}", disk.keys());
        assert_eq!(report.state, State::Confirmed, "{place}");
        assert_eq!(computer.payload(), Some(report.release), "{place}");
        seen.push(report.release);
        if report.release != 3 {
            computer.tell(&["install 3", "try 600"]);
            assert_eq!(computer.tell(&["start", "confirm 3"]).release, 3, "{place}");
        }
        assert_eq!(
            computer.ask("install 1").refusal,
            Refusal::NotNewer,
            "{place}"
        );
    }
    seen.dedup();
    assert_eq!(seen, outcomes);
}

#[test]
fn a_cut_anywhere_in_an_installation_leaves_the_old_release() {
    cut_everywhere(&[], "install 3", &[2]);
}

#[test]
fn a_cut_anywhere_on_the_way_into_a_trial_leaves_the_old_release() {
    cut_everywhere(&["install 3"], "try 600", &[2]);
    cut_everywhere(&["install 3", "try 600"], "start", &[2]);
}

#[test]
fn a_cut_anywhere_in_a_confirmation_leaves_the_old_or_the_new_release() {
    cut_everywhere(&["install 3", "try 600", "start"], "confirm 3", &[2, 3]);
}

#[test]
fn a_cut_anywhere_in_a_revert_leaves_this_release_or_the_one_before() {
    cut_everywhere(&[], "revert", &[2, 1]);
}
