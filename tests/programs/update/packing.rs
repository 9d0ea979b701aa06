//! `flightctl release pack`

use std::fs::{self, File};

use super::computer::{Computer, RELEASES};
use crate::flightctl::{fails, succeeds};

const PACK: &str = "release pack r1 --serial 1 --key team.key --base factory --output out";

#[test]
fn a_changed_value_or_line_costs_a_small_delta_however_much_else_the_release_holds() {
    let mut computer = Computer::new("[monitor]\nno_uplink_s = 1000");
    computer.draft(1, "factory");
    let mut dice = fastrand::Rng::with_seed(1);
    for index in 0..50 {
        let noise = Vec::from_iter((0..2000).map(|_| dice.u8(..)));
        computer.write(&format!("r1/models/{index}"), noise);
    }
    assert!(computer.pack(1, "")["bytes"].as_u64() > Some(100_000));
    computer.tell(&["start"]);
    computer.adopt(1);
    computer.draft(2, "r1");
    computer.replace("r2/flightd.toml", "= 1000", "= 20000");
    assert!(computer.pack(2, "--base r1")["bytes"].as_u64() <= Some(1500));
    computer.adopt(2);
    assert_eq!(
        computer.read(&format!("{RELEASES}/2/flightd.toml")),
        computer.read("r2/flightd.toml")
    );
}

#[test]
fn it_tells_the_size_and_the_time_and_needs_none_of_the_crafts_users() {
    let computer =
        Computer::new("[[process]]\nname = 'camera'\ninstance = 64\nuser = 'only-on-board'");
    computer.draft(1, "factory");
    computer.write("r1/.git/config", "");
    let said = succeeds(&computer.folder, PACK);
    let bytes = fs::metadata(computer.path("out")).unwrap().len();
    assert!(
        said.contains(&format!(", {bytes} bytes\nthe upload takes about ")),
        "{said}"
    );
    assert!(said.contains("s at 1200 bit/s"), "{said}");
    fails(&computer.folder, PACK, 0, "left out: .git");
    let whole = PACK.replace("--base factory", "");
    fails(
        &computer.folder,
        &whole,
        0,
        "unless it is the same on board",
    );
    fails(&computer.folder, PACK, 0, "the craft never rolls back");
}

#[test]
fn it_refuses_a_folder_that_could_not_fly_or_would_give_a_key_away() {
    let computer = Computer::new("");
    let state = format!("'{}'", computer.path("state").display());
    let secured = "type = 'tcp'\nframing = 'ccsds'\nsdls = { key_file = 'uplink.key' }";
    for (old, new, cause) in [
        ("[update]", "[update]\ncarft = 'x'", "flightd.toml:"),
        ("[update]", "[update]\ncraft = 'a b'", "letters, digits"),
        ("[update]", "", "it has no [update]"),
        (&state, "'state'", "the daemon cannot write"),
        (&state, "'/elsewhere'", "another state_dir"),
        (
            "type = 'tcp'",
            secured,
            "a link's key cannot be in a release",
        ),
    ] {
        computer.draft(1, "factory");
        computer.replace("r1/flightd.toml", old, new);
        fails(&computer.folder, PACK, 2, cause);
    }
    computer.draft(1, "factory");
    computer.make_key("spare", false);
    for (old, new, cause) in [
        ("put out", "put r1/out", "--output is inside"),
        ("put out", "put factory/out", "--output is inside"),
        ("put out", "put team.key", "would overwrite the secret key"),
        ("put out", "put spare.key", "would overwrite the secret key"),
        (
            "base factory",
            "base inbox",
            "--base inbox: it has no file flightd",
        ),
    ] {
        fails(&computer.folder, &PACK.replace(old, new), 2, cause);
    }
    fails(
        &computer.folder,
        &PACK.replace("team.key", "etc/flightd/update-keys/team.pub"),
        2,
        "not a secret key",
    );
    fs::copy(computer.path("team.key"), computer.path("r1/team.key")).unwrap();
    fails(
        &computer.folder,
        &PACK.replace("team.key", "r1/team.key"),
        2,
        "--key is inside",
    );
    fails(&computer.folder, PACK, 2, "team.key is a secret key");
    computer.draft(1, "factory");
    computer.write("r1/fallback.toml", "tick_hz = 0");
    fails(&computer.folder, PACK, 2, "fallback.toml:1");
    File::create(computer.path("r1/big"))
        .unwrap()
        .set_len(64 << 20)
        .unwrap();
    fails(&computer.folder, PACK, 2, "more than 64 MiB");
    computer.draft(1, "factory");
    computer.write("r1/flightd", "text");
    fails(
        &computer.folder,
        PACK,
        2,
        "neither a Linux program nor a script",
    );
    fs::remove_file(computer.path("r1/flightd")).unwrap();
    fails(&computer.folder, PACK, 2, "it has no file flightd");
    assert!(!computer.path("out").exists());
}

#[test]
fn a_missions_own_daemon_checks_its_tables() {
    let computer = Computer::new(include_str!("../../configured-thermostat/flightd.toml"));
    computer.draft(1, "factory");
    fails(&computer.folder, PACK, 2, "thermostat");
    let pack = format!(
        "{PACK} --check-with {}",
        flightd_tests::program("configured-thermostat").display()
    );
    // The user exists only on board.
    computer.replace(
        "r1/flightd.toml",
        "[ipc]",
        "[ipc]\ncommand_users = ['only-on-board']",
    );
    computer.replace("r1/flightd.toml", "writable = true", "");
    let response = "[[fault_response]]\nfault = 'system.test'\ncommand = 'system.reboot'\n[update]";
    computer.replace("r1/flightd.toml", "[update]", response);
    for warning in [
        "no writable folder",
        "no no_uplink_s",
        "system.reboot will fail",
    ] {
        fails(&computer.folder, &pack, 0, warning);
    }
    let socket = computer.path("flightd.sock");
    computer.replace("r1/flightd.toml", socket.to_str().unwrap(), "flightd.sock");
    fails(&computer.folder, &pack, 2, "the daemon cannot write");
    computer.replace("r1/flightd.toml", "target = 20", "target = 200");
    fails(&computer.folder, &pack, 2, "does not pass the check");
}
