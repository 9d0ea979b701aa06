//! What the installer takes and refuses, and which release it starts.

use std::fs;

use flightd_components::update::{Ending, Refusal, State};

use super::computer::{Computer, RELEASES};

/// With release 1 confirmed, and `r2` drafted.
fn on_release_1() -> Computer {
    let mut computer = Computer::new("");
    computer.prepare(1, "factory");
    computer.tell(&["start"]);
    computer.adopt(1);
    computer.draft(2, "r1");
    computer
}

#[track_caller]
fn refuses(computer: &mut Computer, name: &str, refusal: Refusal) {
    let report = computer.ask(&format!("install {name}"));
    assert_eq!((report.refusal, report.staged), (refusal, 0));
    assert_eq!(folders(computer), ["1"]);
}

fn folders(computer: &Computer) -> Vec<String> {
    let entries = fs::read_dir(computer.path(RELEASES)).unwrap().flatten();
    let folders = entries.filter(|it| it.path().is_dir());
    let mut names: Vec<_> = folders
        .map(|it| it.file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

#[test]
fn nothing_unsigned_altered_older_or_for_another_craft_or_processor_is_installed() {
    let mut computer = on_release_1();
    computer.make_key("stranger", false);
    computer.pack(2, "--key stranger.key");
    refuses(&mut computer, "2", Refusal::Signature);

    computer.pack(2, "");
    let good = fs::read(computer.path("inbox/2")).unwrap();
    let serial = good.windows(8).position(|it| it == b"serial 2").unwrap() + 7;
    for (position, refusal) in [
        (0, Refusal::NotARelease),
        (serial, Refusal::Signature),
        (good.len() - 9, Refusal::Altered),
    ] {
        let mut bad = good.clone();
        bad[position] ^= 1;
        computer.write("inbox/bad", bad);
        refuses(&mut computer, "bad", refusal);
    }
    for bad in [&good[..good.len() - 1], &[&good[..], &[0]].concat()] {
        computer.write("inbox/bad", bad);
        refuses(&mut computer, "bad", Refusal::Altered);
    }
    std::os::unix::fs::symlink("2", computer.path("inbox/link")).unwrap();
    for name in ["missing", "link", "../team.key"] {
        refuses(&mut computer, name, Refusal::NoFile);
    }
    refuses(&mut computer, "1", Refusal::NotNewer);

    computer.replace("r2/flightd.toml", "[update]", "[update]\ncraft = 'sister'");
    computer.pack(2, "");
    refuses(&mut computer, "2", Refusal::OtherCraft);

    computer.draft(2, "r1");
    let mut daemon = fs::read("/bin/sh").unwrap();
    daemon[18] ^= 0x40;
    computer.write("r2/flightd", &daemon[..64]);
    computer.pack(2, "");
    refuses(&mut computer, "2", Refusal::OtherArchitecture);

    computer.write("inbox/2", good);
    assert_eq!(computer.tell(&["install 2", "install 2"]).staged, 2);
    // A serial number stands for one set of files.
    computer.draft(2, "r1");
    computer.write("r2/more", "");
    computer.pack(2, "");
    assert_eq!(computer.ask("install 2").refusal, Refusal::NotNewer);
}

#[test]
fn a_delta_from_a_base_that_differs_by_a_byte_is_refused_with_both_digests() {
    let mut computer = on_release_1();
    computer.replace("r1/payload/script", "echo 1", "echo 7");
    let packed = computer.pack(2, "--base r1");
    refuses(&mut computer, "2", Refusal::WrongBase);
    let report = computer.ask("install 2");
    assert_eq!(packed["base"], hex::encode(report.wanted));
    assert_ne!(report.wanted, report.digest);
}

#[test]
fn either_of_two_keys_signs_however_an_editor_has_saved_it() {
    let mut computer = on_release_1();
    computer.make_key("spare", true);
    for name in ["spare.key", "etc/flightd/update-keys/spare.pub"] {
        let text = format!("\u{feff}{}", computer.read(name).replace('\n', "\r\n"));
        computer.write(
            name,
            Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes)),
        );
    }
    computer.write("etc/flightd/update-keys/damaged.pub", [0xFF; 100]);
    computer.pack(2, "--key spare.key");
    computer.adopt(2);
    assert_eq!(computer.tell(&["revert", "start"]).release, 1);
}

#[test]
fn nothing_is_installed_during_a_trial_and_only_the_release_on_trial_is_confirmed_in_time() {
    let mut computer = on_release_1();
    computer.pack(2, "");
    computer.prepare(3, "r2");
    computer.tell(&["install 2", "try 600"]);
    assert_eq!(computer.ask("confirm 2").refusal, Refusal::NotOnTrial);
    assert_eq!(computer.ask("install 3").refusal, Refusal::OnTrial);
    let earlier = computer.run;
    computer.tell(&["start"]);
    assert_eq!(computer.ask("install 3").refusal, Refusal::OnTrial);
    assert_eq!(computer.ask("confirm 1").refusal, Refusal::NotOnTrial);
    // A request of the daemon before, which has waited in the socket.
    let present = std::mem::replace(&mut computer.run, earlier);
    assert_eq!(computer.ask("confirm 2").refusal, Refusal::Busy);
    computer.run = present;

    let report = computer.tell(&["ended watchdog", "start"]);
    assert_eq!(
        (report.release, report.last_release, report.last_ending),
        (1, 2, Ending::Hung)
    );
    assert_eq!(computer.ask("confirm 2").refusal, Refusal::NotOnTrial);

    computer.tell(&["try 1", "start"]);
    flightd_tests::wait_for("the deadline", || {
        (computer.ask("status").trial_left == 0).then_some(())
    });
    assert_eq!(computer.ask("confirm 2").refusal, Refusal::NotOnTrial);
}

#[test]
fn each_start_verifies_and_passes_over_what_is_damaged() {
    let mut computer = on_release_1();
    computer.pack(2, "--base r1");
    computer.adopt(2);
    computer.copy(RELEASES, "disk");
    for file in [
        "flightd",
        "flightd.toml",
        "payload/script",
        "added",
        ".manifest",
        ".manifest.minisig",
    ] {
        computer.copy("disk", RELEASES);
        computer.write(&format!("{RELEASES}/2/{file}"), "#");
        let report = computer.tell(&["ended success", "start"]);
        assert_eq!(
            (report.release, report.last_release, report.last_ending),
            (1, 2, Ending::Damaged),
            "{file}"
        );
        assert_eq!(computer.payload(), Some(1));
    }
    // The same upload repairs it.
    computer.copy("disk", RELEASES);
    computer.write(&format!("{RELEASES}/2/flightd"), "#");
    computer.adopt(2);

    fs::remove_file(computer.path(RELEASES).join("state.1")).unwrap();
    assert_eq!(computer.tell(&["start"]).release, 2);
    fs::remove_file(computer.path("etc/flightd/update-keys/team.pub")).unwrap();
    assert_eq!(computer.tell(&["start"]).state, State::Factory);
}

#[test]
fn only_the_confirmed_release_the_one_before_and_the_staged_one_take_room() {
    let mut computer = on_release_1();
    for serial in 2..=5 {
        computer.prepare(serial, &format!("r{}", serial - 1));
        match serial {
            ..=3 => computer.adopt(serial),
            _ => drop(computer.tell(&[&format!("install {serial}")])),
        }
    }
    assert_eq!(folders(&computer), ["2", "3", "5"]);
}

#[test]
fn on_a_disk_that_takes_no_writes_nothing_is_confirmed_and_the_way_back_still_works() {
    let mut computer = on_release_1();
    computer.pack(2, "");
    computer.tell(&["install 2", "try 600", "start"]);
    fs::create_dir(computer.path(RELEASES).join("state.1.new")).unwrap();
    let report = computer.ask("confirm 2");
    assert_eq!(
        (report.refusal, report.state),
        (Refusal::Storage, State::Trial)
    );
    assert_eq!(computer.tell(&["revert", "start"]).release, 1);
    assert_eq!(computer.ask("try 600").refusal, Refusal::Storage);
    assert_eq!(computer.tell(&["start"; 4]).release, 1);
    let report = computer.tell(&["start"]);
    assert_eq!(
        (report.state, report.last_ending),
        (State::Factory, Ending::KeptCrashing)
    );
}
