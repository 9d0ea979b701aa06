//! `flightctl upload`, `download` and `ls` with the built daemon, on a link and through a station.

use std::fs;
use std::io::Write;
use std::net::TcpListener;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use fastrand::Rng;
use flightd_tests::{Daemon, Folder, Ground, free_address, wait_for};
use flightd_wire::cfdp::{APID, Body, Class, Condition, Header, Metadata, Pdu, TransactionId};
use flightd_wire::{SequenceCount, TelemetryPacket, Timestamp};
use serde_json::{Value, json};

use crate::craft::{Craft, Station, VIA, on_tcp, serial_links};
use crate::flightctl::{Running, fails, json_of, succeeds};
use crate::flightctl_top::Top;

const FILES: &str = "
[files]
[[files.folder]]
name = 'inbox'
path = 'inbox'
writable = true
size_mib = 32
[[files.folder]]
name = 'logs'
path = 'logs'
";

/// Writes a file of random bytes, and gives them.
fn write(folder: &Folder, name: &str, size: u64) -> Vec<u8> {
    let (mut dice, path) = (Rng::with_seed(size), folder.path(name));
    let bytes: Vec<_> = (0..size).map(|_| dice.u8(..)).collect();
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(path, &bytes).unwrap();
    bytes
}

fn read(folder: &Folder, name: &str) -> Option<Vec<u8>> {
    fs::read(folder.path(name)).ok()
}

/// Every file below `folder`, the hidden ones too.
fn files_in(folder: &Path) -> Vec<String> {
    let mut names = Vec::new();
    for entry in fs::read_dir(folder).into_iter().flatten().flatten() {
        let name = entry.file_name().into_string().unwrap();
        match entry.file_type().unwrap().is_dir() {
            true => names.extend(
                files_in(&entry.path())
                    .iter()
                    .map(|it| format!("{name}/{it}")),
            ),
            false => names.push(name),
        }
    }
    names.sort();
    names
}

fn round_trip(folder: &Folder, way: &str, name: &str, size: u64) {
    let (bytes, way) = (write(folder, name, size), format!("--timeout 60 {way}"));
    let report = json_of(folder, &format!("{way} upload {name} inbox"));
    assert_eq!(
        (&report["remote"], &report["bytes"]),
        (&json!(format!("inbox/{name}")), &json!(size))
    );
    assert!(read(folder, &format!("inbox/{name}")).unwrap() == bytes);
    let listing = json_of(folder, &format!("{way} ls inbox"));
    let entry = listing
        .as_array()
        .unwrap()
        .iter()
        .find(|it| it["name"] == name);
    assert_eq!(entry.unwrap()["bytes"], size);
    succeeds(folder, &format!("{way} download /inbox/{name} {name}.back"));
    assert!(read(folder, &format!("{name}.back")).unwrap() == bytes);
}

#[test]
fn files_go_up_and_down_on_every_kind_of_serial_link_and_through_a_station() {
    let entities = FILES.replace(
        "[files]",
        "[files]\napid = 209\ncraft_entity = 700\nground_entity = 3",
    );
    let links = serial_links().map(|it| format!("{it}{FILES}"));
    thread::scope(|threads| {
        for keys in links.iter().chain([&entities]) {
            threads.spawn(move || {
                let craft = Craft::fast(keys);
                round_trip(craft.folder(), &craft.link, "direct", 9000);
                let _station = craft.station();
                round_trip(craft.folder(), VIA, "relayed", 8000);
                // No PDU was taken for a command, and the craft has closed every transfer.
                assert_eq!(craft.count("router.command_receive_count"), 0);
                assert_eq!(
                    files_in(&craft.folder().path("pass/files"))
                        .iter()
                        .find(|it| *it != ".transfers"),
                    None
                );
            });
        }
    });
}

#[test]
fn empty_and_large_files_cross_tcp_and_leave_nothing_behind() {
    let (daemon, link) = on_tcp(FILES);
    round_trip(&daemon.folder, &link, "empty", 0);
    round_trip(&daemon.folder, &link, "large", 5_000_000);
    assert_eq!(files_in(&daemon.folder.path("inbox")), ["empty", "large"]);
    assert_eq!(
        files_in(&daemon.folder.path("home/flightctl/transfers")),
        [""; 0]
    );
    let folders = succeeds(&daemon.folder, &format!("--timeout 60 {link} ls"));
    assert!(
        folders.contains(" inbox/\n") && folders.contains(" logs/\n"),
        "{folders}"
    );
}

#[test]
fn clients_of_one_station_transfer_at_once_while_it_receives_by_itself() {
    let (daemon, link) = on_tcp(&format!("downlink_bps = 2000000{FILES}"));
    let folder = &daemon.folder;
    let station = Station::start(folder, &link);
    let mut yamcs = Ground::tcp(station.address);
    let sent = write(folder, "logs/day/1.log", 300_000);
    succeeds(folder, &format!("{VIA} send files.send logs/day/1.log"));
    thread::scope(|threads| {
        for name in ["a", "b", "c"] {
            threads.spawn(move || round_trip(folder, VIA, name, 50_000));
        }
        succeeds(folder, &format!("{VIA} download logs/day/1.log"));
    });
    station.running.wait_for_note("received logs/day/1.log");
    assert!(read(folder, "pass/files/logs/day/1.log").unwrap() == sent);
    assert!(read(folder, "1.log").unwrap() == sent);
    // A ground system on TCP sees what the craft has sent by command, and nothing of flightctl's.
    let pdus = yamcs
        .wait_for("PDUs", |it| it.data_of(APID.0).len() > 200)
        .data_of(APID.0);
    assert!(pdus.iter().all(|it| !Pdu::parse(it).unwrap().header.crc));
    assert_eq!(
        files_in(&folder.path("pass/files")),
        [".transfers", "logs/day/1.log"]
    );
}

#[test]
fn a_refusal_names_its_cause_and_changes_no_file() {
    let (daemon, link) = on_tcp(FILES);
    let (folder, kept) = (&daemon.folder, write(&daemon.folder, "kept", 10));
    fs::File::create(folder.path("big"))
        .unwrap()
        .set_len(33 << 20)
        .unwrap();
    fs::File::create(folder.path("huge"))
        .unwrap()
        .set_len(1 << 32)
        .unwrap();
    let long = format!("upload kept inbox/{}", "n".repeat(120));
    for (words, status, cause) in [
        ("upload kept logs/x", 1, "not writable"),
        ("upload kept inbox/../x", 1, "no folder for this name"),
        ("upload kept nowhere/x", 1, "no folder for this name"),
        ("upload big inbox/", 1, "size_mib"),
        ("upload huge inbox/", 2, "smaller than 4 GiB"),
        ("upload missing inbox/", 2, "missing: No such file"),
        ("upload state inbox/", 2, "not a regular file"),
        (&long, 2, "at most 120 bytes"),
        ("download inbox/missing kept", 1, "no such file"),
        ("download inbox/", 2, "not the name of a file"),
        ("download inbox/x /dev/null", 2, "not a regular file"),
        (
            "download inbox/x nowhere/x",
            2,
            "cannot write in its folder",
        ),
        ("ls inbox/missing", 1, "no such file or folder"),
    ] {
        fails(
            folder,
            &format!("--timeout 60 {link} {words}"),
            status,
            cause,
        );
    }
    assert_eq!(read(folder, "kept"), Some(kept));
    assert_eq!(files_in(&folder.path("inbox")), [""; 0]);
    fails(folder, "ls", 2, "--link");

    let (bare, link) = on_tcp("");
    fails(&bare.folder, &format!("{link} ls"), 2, "needs [files]");
    let guessing = link.replace("--config flightd.toml", "--timeout 60");
    fails(&bare.folder, &format!("{guessing} ls"), 1, "needs [files]");
}

/// Waits for more bytes than the link carries between two checkpoints.
fn wait_for_progress(daemon: &Daemon) {
    let progress = || daemon.connect().count("files.progress");
    wait_for("progress", || (progress() > 150_000).then_some(()));
}

#[test]
fn a_transfer_goes_on_where_it_was_after_both_ends_were_killed() {
    thread::scope(|threads| {
        for (verb, source, destination) in [("upload", "a", "inbox/a"), ("download", "logs/a", "a")]
        {
            threads.spawn(move || {
                let (mut daemon, link) = on_tcp(&format!("downlink_bps = 320000{FILES}"));
                let bytes = write(&daemon.folder, source, 400_000);
                let words = format!("{link} {verb} {source} {destination}");
                let running = Running::start(&daemon.folder, &words);
                wait_for_progress(&daemon);
                drop(running);
                daemon.start_again();
                assert_eq!(read(&daemon.folder, destination), None);

                let report = json_of(&daemon.folder, &words);
                assert!(read(&daemon.folder, destination).unwrap() == bytes);
                assert!(report["resumed_at"].as_u64() > Some(0), "{report}");
                let way = if verb == "upload" { "rx" } else { "tx" };
                let again = wait_for("the count", || {
                    Some(daemon.connect().count(&format!("radio.{way}_byte_count")))
                        .filter(|it| *it > 0)
                });
                assert!(again < 400_000, "{again} bytes after the restart");
            });
        }
    });
}

#[test]
fn a_file_that_has_changed_since_the_interruption_is_sent_anew() {
    let (daemon, link) = on_tcp(&format!("downlink_bps = 400000{FILES}"));
    write(&daemon.folder, "a", 1_000_000);
    let words = format!("{link} upload a inbox/a");
    let running = Running::start(&daemon.folder, &words);
    wait_for_progress(&daemon);
    drop(running);
    let bytes = write(&daemon.folder, "a", 5000);
    assert_eq!(json_of(&daemon.folder, &words)["resumed_at"], 0);
    assert!(read(&daemon.folder, "inbox/a").unwrap() == bytes);
    assert_eq!(files_in(&daemon.folder.path("inbox")), ["a"]);
}

#[test]
fn a_silence_ends_a_run_only_with_a_timeout_and_the_next_run_goes_on() {
    let craft = Craft::fast(FILES);
    let bytes = write(craft.folder(), "a", 20_000);
    craft.radios.air().carries_downlink = false;
    let words = format!("{} upload a inbox/a", craft.link);
    fails(
        craft.folder(),
        &format!("--timeout 2 {words}"),
        3,
        "the same command resumes",
    );
    let mut running = Running::start(craft.folder(), &format!("--json {words}"));
    running.wait_for_note("waiting for the craft");
    craft.radios.air().carries_downlink = true;
    let report: Value = serde_json::from_str(&running.line()).unwrap();
    assert_eq!(
        (running.exit_status(), &report["resumed_at"]),
        (Some(0), &json!(20_000))
    );
    assert!(read(craft.folder(), "inbox/a").unwrap() == bytes);
}

/// Waits for `time`, or until `is_done`, and checks all the while that `name` is right or absent.
fn watch(
    folder: &Folder,
    (name, bytes): (&str, &[u8]),
    time: Duration,
    mut is_done: impl FnMut() -> bool,
) -> bool {
    let start = Instant::now();
    loop {
        let is_done = is_done();
        let found = read(folder, name);
        assert!(
            found.as_ref().is_none_or(|it| it == bytes),
            "{name} is wrong"
        );
        assert!(
            found.is_some() || !is_done,
            "{name} was acknowledged too early"
        );
        if is_done || start.elapsed() >= time {
            return is_done;
        }
        thread::sleep(Duration::from_millis(5));
    }
}

/// Mostly within a short transfer, and now and then after a checkpoint. Each try of one file has more time.
fn time_to_kill(dice: &mut Rng, tries: u64) -> Duration {
    let most = if dice.u64(..8) == 0 { 3000 } else { 400 };
    Duration::from_millis(dice.u64(..most) + 40 * tries * tries)
}

#[test]
fn fifty_kills_of_either_end_leave_every_file_right_and_none_under_its_name_too_early() {
    let (mut daemon, link) = on_tcp(&format!("downlink_bps = 2000000{FILES}"));
    let (mut dice, mut kills, mut files) = (Rng::with_seed(15), [0; 2], 0);
    while kills[0] + kills[1] < 50 {
        let (local, remote) = (format!("local/{files}"), format!("inbox/{files}"));
        let (verb, source, destination) =
            [("upload", &local, &remote), ("download", &remote, &local)][files % 2];
        let size = if files % 5 == 4 {
            700_000
        } else {
            dice.u64(..60_000)
        };
        let bytes = write(&daemon.folder, source, size);
        let words = format!("{link} {verb} {source} {destination}");
        let mut running = Running::start(&daemon.folder, &words);
        for tries in 0.. {
            assert!(tries < 30, "{words} never ends");
            let has_ended = || match running.child.try_wait().unwrap().map(|it| it.code()) {
                // It has found no daemon at its start.
                Some(Some(3)) => {
                    running = Running::start(&daemon.folder, &words);
                    false
                }
                status => status
                    .inspect(|it| assert_eq!(*it, Some(0), "{words}"))
                    .is_some(),
            };
            if watch(
                &daemon.folder,
                (destination, &bytes),
                time_to_kill(&mut dice, tries),
                has_ended,
            ) {
                break;
            }
            let end = dice.u64(..2) as usize;
            kills[end] += 1;
            if end == 0 {
                daemon.start_again();
            } else {
                drop(running);
                running = Running::start(&daemon.folder, &words);
            }
        }
        files += 1;
    }
    assert!(
        kills.iter().all(|it| *it >= 15) && files >= 4,
        "{kills:?}, {files}"
    );
    assert_eq!(files_in(&daemon.folder.path("local")).len(), files);
}

#[test]
fn what_the_craft_sends_reaches_a_station_through_kills_of_either() {
    let (mut daemon, link) = on_tcp(&format!("downlink_bps = 2000000{FILES}"));
    let (mut dice, mut station) = (Rng::with_seed(16), Station::start(&daemon.folder, &link));
    for (number, size) in [50_000, 700_000, 0].into_iter().enumerate() {
        let (name, arrived) = (
            format!("logs/{number}"),
            format!("pass/files/logs/{number}"),
        );
        let bytes = write(&daemon.folder, &name, size);
        succeeds(&daemon.folder, &format!("send files.send {name}"));
        for tries in 0.. {
            assert!(tries < 30, "{name} never arrives");
            let has_arrived = || daemon.folder.path(&arrived).exists();
            if watch(
                &daemon.folder,
                (&arrived, &bytes),
                time_to_kill(&mut dice, tries),
                has_arrived,
            ) {
                break;
            } else if dice.u64(..2) == 0 {
                daemon.start_again();
            } else {
                drop(station);
                station = Station::start(&daemon.folder, &link);
            }
        }
    }
    let names = files_in(&daemon.folder.path("pass/files/logs"));
    assert_eq!(names, ["0", "1", "2"]);
    wait_for("the acknowledgements", || {
        (daemon.connect().count("files.sending") == 0).then_some(())
    });
}

#[test]
fn a_name_from_the_craft_stays_in_the_station_s_folder_and_replaces_no_other_content() {
    let (folder, listener) = (Folder::new(""), TcpListener::bind(free_address()).unwrap());
    fs::create_dir_all(folder.path("pass/files")).unwrap();
    fs::create_dir(folder.path("outside")).unwrap();
    fs::write(folder.path("outside/kept"), "kept").unwrap();
    symlink("../../outside", folder.path("pass/files/link")).unwrap();
    symlink("../../outside/kept", folder.path("pass/files/file")).unwrap();
    let station = Station::start(
        &folder,
        &format!("--link tcp://{}", listener.local_addr().unwrap()),
    );
    let mut craft = listener.accept().unwrap().0;

    let absolute = folder.path("outside/x").display().to_string();
    let names = [
        "../../outside/x",
        "a/../../x",
        &absolute,
        "link/x",
        "file",
        ".transfers",
        "a\x1b[2J",
        "same",
        "same",
        "last",
    ];
    for (sequence, name) in (1..).zip(names) {
        let header = Header {
            id: TransactionId {
                source: 2,
                sequence,
            },
            destination: 1,
            class: Class::One,
            crc: false,
            large: false,
            entity_bytes: 1,
            sequence_bytes: 1,
        };
        let (source, destination, bytes) = (name.as_bytes(), name.as_bytes(), &[sequence as u8]);
        for body in [
            Body::Metadata(Metadata {
                closure: false,
                checksum: 15,
                size: 1,
                source,
                destination,
                options: &[],
            }),
            Body::Data { offset: 0, bytes },
            Body::Eof {
                condition: Condition::NoError,
                checksum: 0,
                size: 1,
            },
        ] {
            let (mut data, mut packet) = (Vec::new(), Vec::new());
            Pdu { header, body }.write(&mut data);
            let (sequence, time) = (SequenceCount::default(), Timestamp::default());
            TelemetryPacket {
                apid: APID,
                sequence,
                time,
                data: &data,
            }
            .write(&mut packet);
            craft.write_all(&packet).unwrap();
        }
        if name == "same" {
            wait_for(name, || {
                (read(&folder, "pass/files/same")? == bytes).then_some(())
            });
        }
    }
    station.running.wait_for_note("received last");
    station
        .running
        .wait_for_note("a\\u{1b}[2J was not received");
    assert_eq!(files_in(&folder.path("outside")), ["kept"]);
    assert_eq!(read(&folder, "outside/kept").unwrap(), b"kept");
    assert_eq!(read(&folder, "pass/files/same.~1~"), Some(vec![8]));
    assert!(!folder.path("pass/x").exists() && !folder.path("x").exists());
}

#[test]
fn the_bar_and_top_show_a_transfer() {
    let (daemon, link) = on_tcp(&format!("downlink_bps = 200000{FILES}"));
    write(&daemon.folder, "logs/long.log", 3_000_000);
    let mut top = Top::start(&daemon.folder, "top");
    top.shows(&["transmitter", "enabled"]);
    let mut bar = Top::start(&daemon.folder, &format!("{link} download logs/long.log"));
    bar.shows(&["% ", "kB of 3.00 MB", "kB/s", "left"]);
    top.shows(&["down 1", "% of 3.00 MB", "logs/long.log"]);
}

#[test]
fn a_station_wakes_the_files_that_fell_silent_before_its_pass() {
    let pictures = "[[files.folder]]\nname = 'pictures'\npath = 'pictures'\nsend = 'newest_first'";
    let craft = Craft::fast(&format!("{FILES}{pictures}"));
    craft.radios.air().carries_downlink = false;
    let bytes = write(craft.folder(), "pictures/a", 5000);
    let start = Instant::now();
    while !craft.daemon.log().contains("phase=silent") {
        assert!(start.elapsed().as_secs() < 300, "it never falls silent");
        thread::sleep(Duration::from_secs(2));
        craft.daemon.connect().send("files.list_transfers");
    }
    let commands = craft.count("router.command_receive_count");
    craft.radios.air().carries_downlink = true;
    craft.station().running.wait_for_note("received pictures/a");
    assert!(read(craft.folder(), "pass/files/pictures/a").unwrap() == bytes);
    assert_eq!(craft.count("router.command_receive_count"), commands);
    assert_eq!(craft.count("files.rejected_pdu_count"), 0);
}

#[test]
fn an_upload_never_takes_the_acknowledgement_of_an_earlier_file_for_its_own() {
    thread::scope(|threads| {
        for meanwhile in ["edited", "replaced", "removed"] {
            threads.spawn(move || {
                let (daemon, link) = on_tcp(&format!("downlink_bps = 40000{FILES}"));
                let (folder, mut bytes) = (&daemon.folder, write(&daemon.folder, "a", 30_000));
                // The craft finishes the file after the first run has given up.
                let words = format!("{link} upload a inbox/plan");
                let mut running = Running::start(folder, &format!("--timeout 4 {words}"));
                daemon.connect().wait_for("files.receiving", "1");
                succeeds(folder, "send files.suspend 0");
                assert_eq!(running.exit_status(), Some(3));
                succeeds(folder, "send files.resume 0");
                daemon.connect().wait_for("files.received_count", "1");
                match meanwhile {
                    "edited" => {
                        let time = folder.path("a").metadata().unwrap().modified().unwrap();
                        bytes.reverse();
                        fs::write(folder.path("a"), &bytes).unwrap();
                        let file = fs::File::open(folder.path("a")).unwrap();
                        file.set_modified(time).unwrap();
                    }
                    "replaced" => {
                        write(folder, "b", 10);
                        succeeds(folder, &format!("{link} upload b inbox/plan"));
                    }
                    _ => {
                        fs::remove_file(folder.path("inbox/plan")).unwrap();
                        let mut running = Running::start(folder, &words);
                        running.wait_for_note("an earlier run had delivered all of inbox/plan");
                        assert_eq!(running.exit_status(), Some(0));
                    }
                }
                succeeds(folder, &words);
                assert!(read(folder, "inbox/plan").unwrap() == bytes, "{meanwhile}");
            });
        }
    });
}
