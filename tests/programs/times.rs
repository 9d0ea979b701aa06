//! Dates, durations and lists, as an operator writes and reads them.

use flightd_tests::{Daemon, Folder, free_address, wait_for};
use serde_json::json;

use crate::craft::{Craft, VIA};
use crate::flightctl::{CAMERA, Running, ended, fails, json_of, succeeds};

#[test]
fn an_upper_case_m_means_minutes_in_every_option() {
    let daemon = Daemon::start("");
    // As months, 13M is over the year that a timeout may be.
    succeeds(&daemon.folder, "--timeout 13M send --in 13M router.noop");
    succeeds(&daemon.folder, "send --at now+12M router.noop_arg 12");
    succeeds(&daemon.folder, "send --at now+14M router.noop_arg 14");
    let list = json_of(&daemon.folder, "send schedule.list");
    let stored = list["stored"].as_array().unwrap().iter();
    let arguments: Vec<_> = stored.map(|it| it["arguments"].clone()).collect();
    assert_eq!(arguments, [json!(12), json!(null), json!(14)]);
}

#[test]
fn send_prints_the_list_of_stored_commands_and_the_log_has_their_dates() {
    let address = free_address();
    let link = format!("[[link]]\nname = 'radio'\ntype = 'tcp'\nlisten = '{address}'");
    let daemon = Daemon::start(&format!("{link}\n{CAMERA}"));
    let folder = &daemon.folder;
    assert!(succeeds(folder, "send schedule.list").ends_with("no command is stored\n"));
    succeeds(
        folder,
        "send --at 2099-03-01T13:00:00.25+01:00 camera.capture 0.5 moon",
    );
    for contact in [
        String::new(),
        format!("--config flightd.toml --link tcp://{address}"),
    ] {
        assert_eq!(
            succeeds(
                folder,
                &format!("{contact} --timeout 30 send schedule.list")
            ),
            "schedule.list: success\n\
             handle  due                          command         arguments\n\
             1       2099-03-01T12:00:00.250000Z  camera.capture  bias=0.5 EV label=\"moon\"\n"
        );
    }
    wait_for("the date in the log", || {
        daemon
            .log()
            .contains("due=2099-03-01T12:00:00.250000Z")
            .then_some(())
    });

    // A list that cannot come is not shown as an empty one.
    succeeds(folder, "send telemetry.mute_event schedule.command_listed");
    let words =
        format!("--config flightd.toml --link tcp://{address} --timeout 30 send schedule.list");
    fails(folder, &words, 3, "0 of 1 stored commands arrived");
}

#[test]
fn the_list_comes_through_a_station_on_a_slow_link() {
    let craft = Craft::new(9600, "downlink_bps = 9600");
    let (_station, folder) = (craft.station(), craft.folder());
    for value in 0..10 {
        succeeds(folder, &format!("send --in 1h router.noop_arg {value}"));
    }
    let list = json_of(folder, &format!("{VIA} send schedule.list"));
    assert_eq!(list["stored"][9]["arguments"], 9);
}

#[test]
fn the_log_names_the_data_product_of_a_limit() {
    let daemon =
        Daemon::start("[[limit]]\nfault = 'system.test'\nproduct = 'system.uptime'\nabove = 0");
    wait_for("the name in the log", || {
        daemon
            .log()
            .contains("product_id=system.uptime")
            .then_some(())
    });
}

#[test]
fn a_time_among_the_arguments_keeps_its_fraction() {
    let daemon = Daemon::start("[recorder]");
    let watch = Running::start(&daemon.folder, "watch recorder.playback_started");
    let line = watch.line_after(|| {
        succeeds(
            &daemon.folder,
            "send recorder.play 2017-01-01T00:00:00.000001Z 1167264018.7",
        );
    });
    assert!(
        line.ends_with("from=2017-01-01T00:00:00.000001Z to=2017-01-01T00:00:00.700000Z"),
        "{line}"
    );
}

#[test]
fn check_warns_of_a_limit_without_a_response_and_names_an_empty_process_file() {
    let check = |folder: &Folder| {
        let (status, out, _) = ended(folder.command().arg("--check").output().unwrap());
        (
            status,
            out + &std::fs::read_to_string(folder.path("log")).unwrap(),
        )
    };
    let limit = format!(
        "{CAMERA}[[limit]]\nfault = 'camera.overheat'\nproduct = 'camera.temperature'\nabove = 9\n"
    );
    let (status, said) = check(&Folder::new(&limit));
    assert!(
        status == 0 && said.contains("camera.overheat, which has no response"),
        "{said}"
    );
    let response = "[[fault_response]]\nfault = 'camera.overheat'\ncommand = 'router.noop'";
    assert!(
        !check(&Folder::new(&format!("{limit}{response}")))
            .1
            .contains("no response")
    );

    let folder = Folder::new("[[process]]\nfile = 'proc.toml'");
    std::fs::write(folder.path("proc.toml"), "").unwrap();
    let (status, said) = check(&folder);
    assert!(
        status == 2 && said.contains("proc.toml:1: no process is declared"),
        "{said}"
    );
}
