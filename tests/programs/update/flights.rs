//! The real daemon under the launcher, commanded over its link.

use std::fs;
use std::net::UdpSocket;
use std::process::Command;

use flightd_tests::{Radios, free_address, program, wait_for};
use nix::sys::signal::Signal;
use serde_json::Value;

use super::computer::{Computer, RELEASES};
use crate::craft::{Station, VIA};
use crate::flightctl::{fails, run, succeeds};
use crate::frames::CCSDS;
use crate::sdls::{secured, with_keys};

/// Flying on the last of `count` confirmed releases.
fn flying(count: u32, tables: &str) -> Computer {
    let mut computer = Computer::new(tables);
    computer.tell(&["start"]);
    for serial in 1..=count {
        computer.prepare(serial, "factory");
        computer.adopt(serial);
    }
    computer.cut_power();
    computer.boot();
    computer
}

#[track_caller]
fn send(computer: &Computer, words: &str) {
    succeeds(
        &computer.folder,
        &computer.over_radio(&format!("send --arm {words}")),
    );
}

/// Sends a command that ends the daemon, which may cut its outcome off.
fn switch(computer: &Computer, words: &str) {
    let (status, out, errors) = run(
        &computer.folder,
        &computer.over_radio(&format!("send --arm {words}")),
    );
    assert!([0, 3].contains(&status), "{out}{errors}");
}

fn begin_trial(computer: &Computer, serial: u32, seconds: u32) {
    send(computer, &format!("update.install inbox/{serial}"));
    switch(computer, &format!("update.try {seconds}"));
}

/// Waits until `release` runs because `last` has ended for this cause, and takes a command.
#[track_caller]
fn is_back(computer: &Computer, release: u32, (last, cause): (u32, &str)) -> Value {
    let products = computer.wait_until(&format!("release {release} after {cause}"), |it| {
        let is_at_rest = it["update.state"] == if release == 0 { "factory" } else { "confirmed" };
        is_at_rest && it["update.release"] == release && it["update.last_ending"] == cause
    });
    assert_eq!(products["update.last_release"], last);
    assert_eq!(computer.payload().unwrap_or(0), release);
    send(computer, "router.noop");
    products
}

#[test]
fn without_a_key_the_factory_copy_starts_and_no_installer_is_asked() {
    let mut computer = Computer::new("");
    fs::remove_dir_all(computer.path("etc")).unwrap();
    computer.prepare(1, "factory");
    computer.boot();
    computer.runs(0, "off");
    fails(
        &computer.folder,
        &computer.over_radio("update inbox/1"),
        1,
        "updates are off",
    );
    fails(
        &computer.folder,
        "send --arm update.install inbox/1",
        1,
        "failure",
    );
    assert!(!computer.read("log").contains("flightd-update:"));
}

#[test]
fn one_command_updates_twice_in_a_row_and_a_second_run_goes_on_where_the_first_ended() {
    let computer = flying(0, "");
    let update = |words: &str| {
        succeeds(
            &computer.folder,
            &computer.over_radio(&format!("update {words}")),
        )
    };
    for (serial, base) in [(1, "factory"), (2, "r1")] {
        computer.prepare(serial, base);
        fs::rename(
            computer.path(&format!("inbox/{serial}")),
            computer.path(&serial.to_string()),
        )
        .unwrap();
    }
    computer.make_key("stranger", false);
    computer.pack(1, "--base factory --key stranger.key");
    fs::rename(computer.path("inbox/1"), computer.path("strange")).unwrap();
    fails(
        &computer.folder,
        &computer.over_radio("update strange"),
        1,
        "no key on board has signed it",
    );
    assert!(update("1").ends_with("release 1: confirmed\n"));
    assert!(update("1").contains("confirmed already"));
    assert!(update("2 --no-confirm").ends_with("release 2: on trial\n"));
    fails(&computer.folder, "status", 0, "), on trial for ");
    fails(
        &computer.folder,
        &computer.over_radio("update 1"),
        1,
        "release 2 is on trial",
    );
    assert_eq!(update("2"), "release 2: on trial\nrelease 2: confirmed\n");
    assert_eq!(computer.payload(), Some(2));
    fails(
        &computer.folder,
        &computer.over_radio("update 1"),
        1,
        "serial number",
    );
    fails(
        &computer.folder,
        &computer.over_radio("status"),
        0,
        "release 1 was replaced by an update",
    );
    let uploads = fs::read_dir(computer.path("inbox")).unwrap().flatten();
    assert_eq!(uploads.filter(|it| it.path().is_file()).count(), 0);
}

#[test]
fn the_daemon_itself_is_replaced_by_a_delta_from_the_factory_copy() {
    let mut computer = Computer::new("");
    let mut daemon = fs::read(program("flightd")).unwrap();
    for folder in ["factory", "usr/lib/flightd/factory"] {
        computer.write(&format!("{folder}/flightd"), &daemon);
    }
    computer.draft(1, "factory");
    let old = b"Installs, tries and confirms";
    let position = daemon.windows(old.len()).position(|it| it == old).unwrap();
    daemon[position..][..8].copy_from_slice(b"INSTALLS");
    computer.write("r1/flightd", daemon);
    fs::remove_dir_all(computer.path("r1/payload")).unwrap();
    assert_eq!(
        computer.pack(1, "--base factory")["architecture"],
        std::env::consts::ARCH
    );
    computer.boot();
    succeeds(&computer.folder, &computer.over_radio("update inbox/1"));
    computer.cut_power();
    computer.boot();
    fails(
        &computer.folder,
        "--socket flightd.sock dictionary",
        0,
        "INSTALLS, tries",
    );
}

#[test]
fn a_release_that_cannot_hear_the_ground_ends_at_its_deadline_and_the_socket_cannot_confirm_it() {
    let computer = flying(1, "");
    computer.draft(2, "r1");
    computer.replace(
        "r2/flightd.toml",
        &computer.radio.to_string(),
        &free_address().to_string(),
    );
    computer.pack(2, "--base r1");
    begin_trial(&computer, 2, 8);
    computer.runs(2, "trial");
    fails(
        &computer.folder,
        "send --arm update.confirm 2",
        1,
        "failure",
    );
    fails(
        &computer.folder,
        "send --arm --in 1ms update.confirm 2",
        0,
        "stored",
    );
    is_back(&computer, 1, (2, "deadline"));
    fails(
        &computer.folder,
        &computer.over_radio("send --arm update.confirm 2"),
        1,
        "failure",
    );
}

#[test]
fn a_trial_ends_with_a_crash_a_hang_a_restart_a_revert_or_a_reboot_and_costs_no_second_upload() {
    let mut computer = flying(1, "");
    computer.prepare(2, "r1");
    send(&computer, "update.install inbox/2");
    for cause in ["crashed", "deadline", "stopped", "reverted", "reboot"] {
        switch(
            &computer,
            if cause == "deadline" {
                "update.try 6"
            } else {
                "update.try 600"
            },
        );
        computer.runs(2, "trial");
        match cause {
            "crashed" => computer.signal(Signal::SIGKILL),
            "deadline" => computer.signal(Signal::SIGSTOP),
            "stopped" => switch(&computer, "system.restart"),
            "reverted" => switch(&computer, "update.revert"),
            _ => {
                computer.cut_power();
                computer.boot();
            }
        }
        is_back(&computer, 1, (2, cause));
    }
}

#[test]
fn a_confirmed_trial_runs_on_past_its_deadline() {
    let computer = flying(0, "");
    computer.prepare(1, "factory");
    begin_trial(&computer, 1, 10);
    let boot = computer.runs(1, "trial")["system.boot_count"].clone();
    send(&computer, "update.confirm 1");
    let products = computer.wait_until("12 s", |it| it["system.uptime"].as_u64() >= Some(12));
    assert_eq!(
        (&products["system.boot_count"], &products["update.state"]),
        (&boot, &"confirmed".into())
    );
}

#[test]
fn a_trial_has_no_fallback_and_flightctl_tells_why_it_ended() {
    let computer = flying(1, "");
    computer.draft(2, "r1");
    // Only on board does the check find that the user is missing.
    computer.replace(
        "r2/flightd.toml",
        "[ipc]",
        "[ipc]\ncommand_users = ['only-on-board']",
    );
    computer.pack(2, "--base r1");
    let cause = "release 2 crashed on trial, or could not start; release 1 runs";
    fails(
        &computer.folder,
        &computer.over_radio("update inbox/2"),
        1,
        cause,
    );
}

#[test]
fn a_confirmed_release_that_keeps_crashing_gives_way_and_the_ground_can_return() {
    let computer = flying(2, "");
    for release in [2, 1] {
        for _ in 0..5 {
            let boot = computer.runs(release, "confirmed")["system.boot_count"].clone();
            computer.wait_until("the state", |it| it["system.uptime"].as_u64() >= Some(1));
            computer.signal(Signal::SIGKILL);
            computer.wait_until("a start", |it| it["system.boot_count"] != boot);
        }
        is_back(&computer, release - 1, (release, "kept_crashing"));
    }
    fails(
        &computer.folder,
        &computer.over_radio("send --arm update.revert"),
        1,
        "failure",
    );
    switch(&computer, "update.try 600");
    computer.runs(2, "trial");
    send(&computer, "update.confirm 2");
    for release in [2, 1] {
        switch(&computer, "update.revert");
        is_back(&computer, release - 1, (release, "reverted"));
    }
}

#[test]
fn a_failed_release_that_is_still_staged_does_not_bar_the_return_to_the_newest() {
    let computer = flying(2, "");
    computer.draft(3, "factory");
    computer.write("r3/flightd", "#!/bin/sh\nexit 1\n");
    computer.pack(3, "");
    begin_trial(&computer, 3, 600);
    is_back(&computer, 2, (3, "crashed"));
    switch(&computer, "update.revert");
    is_back(&computer, 1, (2, "reverted"));

    let said = succeeds(&computer.folder, &computer.over_radio("update inbox/2"));
    assert!(!said.contains("uploading"), "{said}");
    assert_eq!(computer.runs(2, "confirmed")["update.staged"], 3);
    switch(&computer, "update.revert");
    is_back(&computer, 1, (2, "reverted"));
}

#[test]
fn a_staged_release_that_was_damaged_on_board_is_uploaded_again() {
    let computer = flying(0, "");
    computer.prepare(1, "factory");
    send(&computer, "update.install inbox/1");
    computer.write(&format!("{RELEASES}/1/payload/script"), "#");
    let update = computer.over_radio("update inbox/1");
    fails(&computer.folder, &update, 1, "release 1 is damaged");
    succeeds(&computer.folder, &update);
    computer.runs(1, "confirmed");
    assert_eq!(computer.payload(), Some(1));
}

#[test]
fn a_release_that_cannot_store_its_state_is_not_confirmed() {
    let computer = flying(0, "");
    computer.draft(1, "factory");
    // No folder can be made below a file.
    computer.replace("r1/flightd.toml", "/state'", "/log/state'");
    computer.write(
        "r1/moved-state-dir",
        computer.path("log/state").to_str().unwrap(),
    );
    computer.pack(1, "");
    begin_trial(&computer, 1, 600);
    computer.wait_until("the failure", |it| it["storage.health"] == "failing");
    let update = computer.over_radio("update inbox/1");
    fails(&computer.folder, &update, 1, "it cannot store its state");
    computer.runs(1, "trial");
}

#[test]
fn silence_brings_the_response_the_other_links_the_release_before_and_a_new_round_until_the_ground_is_heard()
 {
    let mut computer = flying(
        2,
        "[monitor]\nno_uplink_s = 3\n[system]\nmin_uptime_s = 0\n\
        [[fault_response]]\nfault = 'monitor.no_uplink'\ncommand = 'system.restart'",
    );
    send(&computer, "router.noop");
    computer.wait_until("the other links", |it| {
        it["system.configuration"] == "fallback_links" && it["update.release"] == 2
    });
    let mut earliest = 0;
    for (release, state) in [
        (1, "confirmed"),
        (0, "factory"),
        (2, "confirmed"),
        (1, "confirmed"),
    ] {
        let products = computer.runs(release, state);
        earliest += 9;
        assert!(
            products["monitor.uplink_silence"].as_u64() >= Some(earliest),
            "{products}"
        );
        assert_eq!(products["update.last_ending"], "silence");
    }
    // The release that has heard the ground stays, after a reboot too.
    for _ in 0..11 {
        run(&computer.folder, &computer.over_radio("send router.noop"));
        std::thread::sleep(std::time::Duration::from_secs(1));
    }
    computer.cut_power();
    computer.boot();
    assert_eq!(
        computer.wait_until("the release", |_| true)["update.release"],
        1
    );
}

#[test]
fn with_a_dead_partition_or_without_an_installer_the_factory_copy_flies() {
    let mut computer = flying(1, "");
    computer.cut_power();
    fs::rename(computer.path(RELEASES), computer.path("disk")).unwrap();
    computer.write(RELEASES, "");
    computer.boot();
    is_back(&computer, 0, (0, "none"));
    fails(
        &computer.folder,
        &computer.over_radio("send --arm update.install inbox/1"),
        1,
        "failure",
    );

    computer.cut_power();
    fs::remove_file(computer.path(RELEASES)).unwrap();
    fs::rename(computer.path("disk"), computer.path(RELEASES)).unwrap();
    computer.boot();
    computer.runs(1, "confirmed");
    fs::remove_dir_all(computer.path("run/flightd-update")).unwrap();
    computer.signal(Signal::SIGKILL);
    computer.runs(0, "unknown");
    send(&computer, "router.noop");
    fs::create_dir(computer.path("run/flightd-update")).unwrap();
    fails(
        &computer.folder,
        &computer.over_radio("send --arm update.revert"),
        1,
        "failure",
    );
    is_back(&computer, 0, (1, "no_installer"));
}

#[test]
fn after_a_roll_back_the_state_is_as_the_newer_release_left_it_and_the_newer_finds_its_own_again() {
    let latch = |fault| {
        format!("[[fault_response]]\nfault = '{fault}'\ncommand = 'router.noop'\nlatching = true\n")
    };
    let computer = flying(1, &latch("system.test"));
    computer.draft(2, "r1");
    computer.write(
        "r2/flightd.toml",
        computer.read("r1/flightd.toml") + &latch("monitor.too_hot"),
    );
    computer.pack(2, "--base r1");
    begin_trial(&computer, 2, 600);
    let boot = computer.runs(2, "trial")["system.boot_count"]
        .as_u64()
        .unwrap();
    for words in [
        "system.raise_fault system.test",
        "system.raise_fault monitor.too_hot",
        "--in 1h router.noop",
        "downlink.disable_forwarding",
    ] {
        succeeds(&computer.folder, &format!("send --arm {words}"));
    }
    computer.signal(Signal::SIGKILL);

    let products = computer.runs(1, "confirmed");
    assert_eq!(products["downlink.forwarding_state"], "disabled");
    assert_eq!(products["schedule.stored_count"], 1);
    assert_eq!(products["system.boot_count"], boot + 1);
    assert_eq!(
        products["fault_correction.fault_response_statuses"]["system.test"],
        "latched"
    );
    run(&computer.folder, "send --arm update.try 600");
    let products = computer.runs(2, "trial");
    assert_eq!(
        products["fault_correction.fault_response_statuses"]["monitor.too_hot"],
        "latched"
    );
}

#[test]
fn a_frame_that_the_newer_release_has_taken_is_a_replay_after_the_roll_back() {
    let (keys, address) = (with_keys(), free_address());
    let computer = flying(
        0,
        &format!(
            "[[link]]\nname = 'secure'\ntype = 'udp'\nlisten = '{address}'\n{CCSDS}sdls.key_file = {:?}",
            keys.path("a.key")
        ),
    );
    computer.draft(1, "factory");
    computer.replace("r1/flightd.toml", "name = 'secure'", "name = 'renamed'");
    computer.pack(1, "--base factory");
    let ground = UdpSocket::bind((address.ip(), 0)).unwrap();
    begin_trial(&computer, 1, 600);
    computer.runs(1, "trial");
    ground.send_to(&secured(7), address).unwrap();
    computer.wait_until("the frame", |it| it["renamed.rx_packet_count"] == 1);
    computer.signal(Signal::SIGTERM);

    computer.runs(0, "factory");
    for iv in [7, 8] {
        ground.send_to(&secured(iv), address).unwrap();
    }
    computer.wait_until("one replay", |it| {
        it["secure.sdls_replay_count"] == 1 && it["secure.rx_packet_count"] == 1
    });
}

#[test]
fn a_release_with_another_state_dir_is_not_installed_however_its_file_is_saved() {
    let computer = flying(1, "");
    let (state, other) = ("/state'", "/other'");
    let utf16 = |text: &str| Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    let text = computer.read("r1/flightd.toml");
    for configuration in [
        text.replace(state, other).into_bytes(),
        text.replace("state_dir", "# state_dir").into_bytes(),
        utf16(&format!(
            "\u{feff}{}",
            text.replace(state, other).replace('\n', "\r\n")
        )),
    ] {
        computer.draft(2, "r1");
        computer.write("r2/flightd.toml", configuration);
        // As if left over from a move that an earlier release has made.
        computer.write(
            "r2/moved-state-dir",
            computer.path("state").to_str().unwrap(),
        );
        computer.pack(2, "");
        let update = computer.over_radio("update inbox/2");
        fails(
            &computer.folder,
            &update,
            1,
            "another state_dir than the running release",
        );
    }
    assert_eq!(computer.runs(1, "confirmed")["update.staged"], 0);
    assert!(!computer.path("other").exists());
}

#[test]
fn an_update_at_1200_bits_a_second_explains_its_waits_only_once() {
    let mut computer = Computer::new("");
    let radios = Radios::new(computer.path("ttyUSB0"), 1200);
    for folder in ["factory", "usr/lib/flightd/factory"] {
        let link = format!(
            "{}downlink_bps = 1200\nperiodic_percent = 25\n[files]\n",
            radios.link()
        );
        let file = format!("{folder}/flightd.toml");
        computer.replace(&file, "name = 'radio'", "name = 'cable'");
        computer.replace(&file, "[files]\n", &link);
    }
    computer.prepare(1, "factory");
    computer.boot();
    succeeds(&computer.folder, "send --arm update.install inbox/1");
    let link = format!("serial://{}?baud=1200", radios.device.display());
    let words = format!("--config factory/flightd.toml --link {link} update inbox/1");
    let (status, out, notes) = run(&computer.folder, &words);
    assert!(status == 0 && out.ends_with("confirmed\n"), "{out}{notes}");
    let waits = ["waiting up to", "waiting for the packet"].map(|it| notes.matches(it).count());
    assert!(waits[0] + waits[1] <= 1, "{notes}");
}

#[test]
fn what_a_station_heard_in_the_last_pass_does_not_pass_for_a_confirmed_update() {
    let mut computer = flying(0, "");
    for folder in ["factory", "usr/lib/flightd/factory"] {
        let rare = "type = 'tcp'\nperiods = { 'update.housekeeping' = 8 }";
        computer.replace(&format!("{folder}/flightd.toml"), "type = 'tcp'", rare);
    }
    computer.prepare(1, "factory");
    let _station = Station::start(&computer.folder, &computer.over_radio(""));
    succeeds(&computer.folder, &format!("{VIA} update inbox/1"));
    let state = |computer: &Computer| run(&computer.folder, &format!("{VIA} get update.state")).1;
    assert!(state(&computer).contains("confirmed"));
    computer.cut_power();
    wait_for("its age", || {
        state(&computer).contains("s old").then_some(())
    });
    let again = format!("{VIA} --timeout 3 update inbox/1");
    fails(&computer.folder, &again, 3, "no new telemetry");
}

#[test]
fn the_example_unit_of_a_payload_runs_the_script_of_the_active_release() {
    let unit = include_str!("../../../systemd/examples/camera.service");
    let values = |key| {
        unit.lines()
            .filter_map(move |it| it.strip_prefix(key))
            .flat_map(str::split_whitespace)
    };
    for key in ["Wants=", "PartOf="] {
        assert!(
            values(key).any(|it| it == "flightd-payloads.target"),
            "{key}"
        );
    }
    let mut computer = Computer::new("");
    let script = computer.path(&values("ExecStart=").next_back().unwrap()[1..]);
    let output = || Command::new("sh").arg(&script).output().unwrap().stdout;
    computer.write("usr/lib/flightd/factory/camera.py", "echo old");
    computer.tell(&["start"]);
    assert_eq!(output(), b"old\n");
    computer.draft(1, "factory");
    computer.write("r1/camera.py", "echo new");
    computer.pack(1, "");
    computer.adopt(1);
    assert_eq!(output(), b"new\n");
}
