//! `recorder.export`, on a real disk.

use std::fs;
use std::path::PathBuf;

use flightd_components::Status::Failure;
use flightd_tests::{Daemon, Folder, Socket, free_address, wait_for};
use flightd_wire::archive::RECORDER_HEADER;
use flightd_wire::{Apid, EventRecord, SequenceCount, TelemetryPacket, Timestamp};

use crate::craft::{Station, VIA};
use crate::flightctl::{fails, run, succeeds};

const BEACON: &str =
    "[recorder]\n[[packet]]\nname = 'beacon'\napid = 130\nproducts = ['system.uptime']\n";
const DAY: &str = "2017-01-01 2017-01-02";
/// More than one block of an export holds.
const SECONDS: u32 = 2000;

/// A daemon whose ring has, for each of the first seconds of 2017, a beacon with the count of
/// seconds, an event, and a packet of an earlier configuration. A power cut has damaged the file.
fn start(more: &str) -> (Daemon, Socket) {
    let folder = Folder::new(&format!("{BEACON}{more}"));
    let mut file = RECORDER_HEADER.to_vec();
    for second in 0..SECONDS {
        let time = Timestamp {
            seconds: 1_167_264_018 + second,
            subseconds: 1 << 31,
        };
        let (sequence, data) = (SequenceCount::new(second as u16), &second.to_be_bytes());
        for apid in [130, 2000].map(Apid) {
            TelemetryPacket {
                apid,
                sequence,
                time,
                data,
            }
            .write(&mut file);
        }
        EventRecord {
            time,
            id: 0x030B,
            parameters: data,
        }
        .write_packet(sequence, &mut file);
    }
    file.extend_from_within(10..20);
    fs::create_dir_all(folder.path("state/recorder")).unwrap();
    fs::write(folder.path("state/recorder/0000000001.tlm"), file).unwrap();
    let daemon = Daemon::spawn(&mut folder.command(), folder);
    let mut socket = daemon.connect();
    socket.subscribe("recorder.*");
    (daemon, socket)
}

fn exports(daemon: &Daemon) -> Vec<PathBuf> {
    let entries = fs::read_dir(daemon.folder.path("state/exports")).unwrap();
    entries.map(|it| it.unwrap().path()).collect()
}

#[test]
fn an_export_decodes_as_its_part_of_the_ring_does() {
    let (daemon, mut socket) = start("");
    let folder = &daemon.folder;
    let mut export = |arguments: &str| {
        succeeds(folder, &format!("send recorder.export {arguments}"));
        socket.items_until("recorder.exported");
        let [file] = &exports(&daemon)[..] else {
            panic!("{:?}", exports(&daemon))
        };
        fs::rename(file, folder.path("export")).unwrap();
        let (status, lines, notes) = run(folder, "--config flightd.toml decode export");
        assert_eq!((status, notes.as_str()), (0, ""));
        lines
    };

    let all = export(DAY);
    assert_eq!(all.lines().count(), 3 * SECONDS as usize);
    assert!(
        all == succeeds(
            folder,
            "--config flightd.toml decode state/recorder --to 2017-01-02"
        )
    );

    let thinned = export("2017-01-01T00:00:10.6 2017-01-01T00:00:31.5 *.BEACON,*.event* 10");
    let beacons = thinned
        .lines()
        .filter_map(|it| it.split_once("system.uptime="));
    assert_eq!(
        Vec::from_iter(beacons.map(|it| it.1)),
        ["11 s", "21 s", "31 s"]
    );
    assert_eq!(thinned.lines().count(), 3 + 21);

    assert_eq!(
        export(&format!("{DAY} every=1000")).lines().count(),
        4 + SECONDS as usize
    );
    assert!(export("now-1h now").contains("system.started"));
}

#[test]
fn an_export_that_cannot_be_made_says_why_and_leaves_no_file() {
    let (daemon, mut socket) = start("");
    let folder = &daemon.folder;
    for (arguments, event) in [
        ("2017-01-02 2017-01-01", "recorder.empty_range"),
        (&format!("{DAY} *.beacon,none"), "recorder.no_such_packet"),
    ] {
        fails(
            folder,
            &format!("send recorder.export {arguments}"),
            1,
            "failure",
        );
        socket.items_until(event);
    }
    fails(
        folder,
        &format!("send recorder.export {DAY} * 0"),
        2,
        "every",
    );

    wait_for("a refusal", || {
        (socket.send("recorder.export 1 2 * 1") == Failure).then_some(())
    });
    socket.items_until("recorder.export_busy");
    socket.items_until("recorder.nothing_to_export");
    assert!(exports(&daemon).is_empty());

    let old = fs::File::create(folder.path("state/exports/old.tlz")).unwrap();
    old.set_len((32 << 20) - 100).unwrap();
    succeeds(folder, &format!("send recorder.export {DAY}"));
    socket.items_until("recorder.export_failed");
    assert_eq!(exports(&daemon).len(), 1);

    fails(
        &Daemon::start("").folder,
        &format!("send recorder.export {DAY}"),
        1,
        "failure",
    );
}

#[test]
fn an_export_of_format_1_opens_whole() {
    let path = concat!(env!("CARGO_MANIFEST_DIR"), "/data/formats/export-1.tlz");
    let (status, lines, notes) = run(
        &Folder::new(""),
        &format!("decode {path} router.noop_arg_received"),
    );
    let values = lines.lines().map(|it| it.rsplit(' ').next().unwrap());
    assert_eq!(
        (status, Vec::from_iter(values)),
        (0, vec!["1", "2", "3"]),
        "{notes}"
    );
}

#[test]
fn an_export_comes_down_on_the_link_that_asked_for_it_and_fills_the_stations_table() {
    let asking = free_address();
    let links = [("first", free_address()), ("second", asking)].map(|(name, address)| {
        format!("[[link]]\nname = '{name}'\ntype = 'tcp'\nlisten = '{address}'\n")
    });
    let (daemon, mut socket) = start(&format!("[files]\n{}", links.concat()));
    let folder = &daemon.folder;
    let _station = Station::start(
        folder,
        &format!("--config flightd.toml --link tcp://{asking}"),
    );
    succeeds(
        folder,
        &format!("{VIA} --timeout 30 send recorder.export {DAY} *.beacon"),
    );
    socket.items_until("recorder.exported");
    wait_for("the acknowledgement", || {
        exports(&daemon).is_empty().then_some(())
    });
    let csv = succeeds(
        folder,
        "--config flightd.toml decode --csv pass system.uptime --to 2017-01-02",
    );
    assert_eq!(csv.lines().count(), 1 + SECONDS as usize);
    assert!(csv.ends_with("2017-01-01T00:33:19.500000Z,1999\n"));
}
