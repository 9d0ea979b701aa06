//! CSV, plots and tracks.

use std::fs;
use std::time::Duration;

use flightd_tests::{Daemon, Folder, free_address, wait_for};
use flightd_wire::{Apid, EventRecord, SequenceCount, TelemetryPacket, Timestamp};
use serde_json::{Value, json};

use crate::craft::{Craft, VIA};
use crate::flightctl::{Running, fails, run, succeeds};

const MISSION: &str = r#"
[[process]]
name = "nav"
instance = 64
period_s = 0
events = [{ name = "said", params = [{ name = "words", type = "string", max_length = 12 }] }]
products = [
  { name = "lat", type = "f64", unit = "deg", stale_s = 5 },
  { name = "lon", type = "f64", unit = "deg", stale_s = 5 },
  { name = "alt", type = "f32", unit = "ft", stale_s = 5 },
  { name = "mode", type = "enum", values = ["up", "down"] },
  { name = "heat", type = "i8", unit = "<b>&" },
]

# Too large for a housekeeping packet.
[[process]]
name = "big"
instance = 65
products = [
  { name = "a", type = "string", max_length = 250 },
  { name = "b", type = "string", max_length = 250 },
  { name = "c", type = "string", max_length = 250 },
  { name = "d", type = "string", max_length = 250 },
  { name = "e", type = "string", max_length = 250 },
]

[[packet]]
name = "position"
apid = 130
products = ["nav.lat", "nav.lon", "nav.alt"]

[[packet]]
name = "beacon"
apid = 131
products = ["nav.alt", "nav.mode", "nav.heat"]
"#;

/// So many seconds after 2017 began.
fn at(seconds: f64) -> Timestamp {
    let since_1970 = Duration::from_secs(1_483_228_800) + Duration::from_secs_f64(seconds);
    Timestamp::from_unix(since_1970, 18)
}

fn packet(apid: u16, time: Timestamp, data: &[&[u8]]) -> Vec<u8> {
    let (mut bytes, data) = (Vec::new(), &data.concat());
    let (apid, sequence) = (Apid(apid), SequenceCount::new(time.seconds as u16));
    TelemetryPacket {
        apid,
        sequence,
        time,
        data,
    }
    .write(&mut bytes);
    bytes
}

fn position(seconds: f64, place: Option<(f64, f64, f32)>) -> Vec<u8> {
    let (lat, lon, alt) = place.unwrap_or((1.0, 1.0, 1.0));
    let valid = [if place.is_some() { 0xE0 } else { 0 }];
    packet(
        130,
        at(seconds),
        &[
            &lat.to_be_bytes(),
            &lon.to_be_bytes(),
            &alt.to_be_bytes(),
            &valid,
        ],
    )
}

fn beacon(seconds: f64, alt: f32, mode: u8, heat: i8) -> Vec<u8> {
    packet(
        131,
        at(seconds),
        &[&alt.to_be_bytes(), &[mode, heat as u8, 0x80]],
    )
}

fn with_capture(packets: &[Vec<u8>]) -> Folder {
    let folder = Folder::new(MISSION);
    fs::write(folder.path("capture"), packets.concat()).unwrap();
    folder
}

#[test]
fn csv_has_one_row_for_each_time_in_order_and_an_empty_cell_for_a_missing_value() {
    let first = position(0.25, Some((40.5, -105.25, 100.0)));
    let mut renumbered = first.clone();
    TelemetryPacket::renumber(&mut renumbered, 5);
    let folder = with_capture(&[
        renumbered,
        beacon(0.25, 100.0, 0, -5),
        position(2.0, None),
        beacon(3.0, 0.1, 1, 7),
        // A playback brings one packet again, and a wrapped one that was lost.
        first,
        packet(
            176,
            at(1.0),
            &[&position(1.0, Some((40.75, -105.0, f32::NAN)))],
        ),
    ]);
    let csv = |words| {
        succeeds(
            &folder,
            &format!("--config flightd.toml decode --csv capture {words}"),
        )
    };
    assert_eq!(
        csv("nav.l* nav.alt nav.mode nav.heat"),
        "time,nav.lat,nav.lon,nav.alt,nav.mode,nav.heat\n\
         2017-01-01T00:00:00.250000Z,40.5,-105.25,100,up,-5\n\
         2017-01-01T00:00:01.000000Z,40.75,-105,,,\n\
         2017-01-01T00:00:02.000000Z,,,,,\n\
         2017-01-01T00:00:03.000000Z,,,0.1,down,7\n"
    );
    assert_eq!(
        csv("NAV.heat *.beacon --from 2017-01-01T00:00:00.3"),
        "time,nav.heat,nav.alt,nav.mode\n\
         2017-01-01T00:00:01.000000Z,,,\n\
         2017-01-01T00:00:02.000000Z,,,\n\
         2017-01-01T00:00:03.000000Z,7,0.1,down\n"
    );
    let lines = succeeds(
        &folder,
        "--config flightd.toml decode capture --to 2017-01-01T00:00:00.25",
    );
    assert_eq!(lines.lines().count(), 3);
    for (words, cause) in [
        ("big.a", "is in no periodic packet"),
        ("nav.heta", "did you mean nav.heat?"),
        ("--json", "--csv or --json"),
        ("--from 2018-01-01 --to 2017-01-01", "--to is before --from"),
    ] {
        fails(
            &folder,
            &format!("--config flightd.toml decode --csv capture {words}"),
            2,
            cause,
        );
    }
}

#[test]
fn text_stays_text_in_a_spreadsheet_and_different_events_of_one_time_stay_apart() {
    let texts = [
        "=1+1",
        "007",
        "a,\"b\"",
        "a;@b",
        "\x1b[2J\n",
        "same",
        "same",
    ];
    let said = (0..).zip(texts).map(|(count, text)| {
        let (mut bytes, mut parameters) = (Vec::new(), text.as_bytes().to_vec());
        parameters.resize(12, 0);
        let event = EventRecord {
            time: at(0.0),
            id: 0x4000,
            parameters: &parameters,
        };
        event.write_packet(SequenceCount::new(count), &mut bytes);
        bytes
    });
    let folder = with_capture(&said.collect::<Vec<_>>());
    let csv = succeeds(
        &folder,
        "--config flightd.toml decode --csv capture nav.said",
    );
    let cells: Vec<_> = csv
        .lines()
        .map(|line| line.split_once(',').unwrap().1)
        .collect();
    assert_eq!(
        cells,
        [
            "nav.said",
            "'=1+1",
            "'007",
            "\"a,\"\"b\"\"\"",
            "a;'@b",
            "'\\u{1b}[2J\\n",
            "same",
        ]
    );
}

/// Ten positions, two that are missing, ten more, ten that are lost, and ten more.
fn flight() -> Folder {
    let place = |second: u8| {
        (
            40.0 + f64::from(second) / 100.0,
            -105.0,
            1000.0 * f32::from(second),
        )
    };
    let positions = (0..22).chain(32..42).map(|second| {
        position(
            second.into(),
            (!(10..12).contains(&second)).then(|| place(second)),
        )
    });
    let others = [
        beacon(5.0, 5000.0, 1, 3),
        position(42.0, Some((0.0, 0.0, 42_000.0))),
        packet(130, Timestamp::default(), &[&[0x40; 20], &[0xE0]]),
    ];
    with_capture(&positions.chain(others).collect::<Vec<_>>())
}

#[test]
fn a_plot_has_units_times_and_gaps() {
    let folder = flight();
    let (status, _, notes) = run(
        &folder,
        "--config flightd.toml plot capture nav.alt nav.mode nav.heat -o a.SVG",
    );
    assert!(
        status == 0 && notes.contains("left out 1 packets without a time"),
        "{notes}"
    );
    let svg = fs::read_to_string(folder.path("a.SVG")).unwrap();
    for text in [
        "nav.alt (ft)",
        "40000",
        "00:00:10",
        "2017-01-01",
        "down",
        "nav.heat (&lt;b&gt;&amp;)",
    ] {
        assert!(svg.contains(&format!(">{text}<")), "{text}: {svg}");
    }
    let line = svg
        .lines()
        .find(|it| it.contains("class=\"line\""))
        .unwrap();
    assert_eq!(
        (line.matches('M').count(), line.matches('L').count()),
        (3, 28)
    );
    assert_eq!(svg.matches("class=\"dots\"").count(), 2);

    for (words, status, cause) in [
        ("nav.alt -o a.png", 2, "must end in .svg"),
        ("* -o b.svg", 2, "32 at most"),
        ("system.uptime -o b.svg", 1, "nothing to plot"),
        ("nav.alt -o none/b.svg", 1, "cannot write it"),
    ] {
        fails(
            &folder,
            &format!("--config flightd.toml plot capture {words}"),
            status,
            cause,
        );
    }
    assert!(!folder.path("b.svg").exists());
}

#[test]
fn a_track_is_in_metres_and_has_a_segment_for_each_run_of_positions() {
    let folder = flight();
    let (status, _, notes) = run(&folder, "--config flightd.toml track capture -o a<&.gpx");
    assert!(
        status == 0 && notes.contains("left out 1 positions that are 0, 0"),
        "{notes}"
    );
    let gpx = fs::read_to_string(folder.path("a<&.gpx")).unwrap();
    let lengths: Vec<_> = gpx
        .split("<trkseg>")
        .map(|it| it.matches("<trkpt").count())
        .collect();
    assert_eq!(lengths, [0, 10, 10, 10]);
    let second = r#"<trkpt lat="40.0100000" lon="-105.0000000"><ele>304.8</ele><time>2017-01-01T00:00:01.000000Z</time>"#;
    assert!(
        gpx.contains(second) && gpx.contains("<name>a&lt;&amp;</name>"),
        "{gpx}"
    );

    succeeds(&folder, "--config flightd.toml track capture -o a.kml");
    let kml = fs::read_to_string(folder.path("a.kml")).unwrap();
    assert!(kml.contains("\n-105.0000000,40.0100000,304.8\n"), "{kml}");
    assert_eq!(kml.matches("<LineString><altitudeMode>absolute").count(), 3);

    fails(
        &folder,
        "track capture -o b.gpx",
        2,
        "which data product is the latitude",
    );
    for (words, status, cause) in [
        ("--altitude nav.heat", 2, "a track needs a number in m,"),
        ("--latitude nav.none", 2, "no periodic packet has"),
        ("--from 2018-01-01", 1, "no packet has a position"),
    ] {
        fails(
            &folder,
            &format!("--config flightd.toml track capture -o b.gpx {words}"),
            status,
            cause,
        );
    }
}

const TWICE: &str = "[recorder]\n[[packet]]\nname = 'beacon'\napid = 130\nperiod_s = 1\nproducts = ['system.uptime']\n";

/// The uptimes in a table's last column, which must rise.
#[track_caller]
fn rising(csv: &str) -> usize {
    let cells = csv
        .lines()
        .skip(1)
        .map(|line| line.rsplit(',').next().unwrap());
    let uptimes: Vec<u32> = cells.map(|it| it.parse().unwrap()).collect();
    assert!(uptimes.is_sorted_by(|a, b| a < b), "{csv}");
    uptimes.len()
}

#[test]
fn a_daemons_value_in_two_packets_is_one_row_live_and_recorded() {
    let address = free_address();
    let link = format!("[[link]]\nname = 'radio'\ntype = 'tcp'\nlisten = '{address}'\n");
    let daemon = Daemon::start(&format!("{TWICE}{link}"));
    let folder = &daemon.folder;
    for contact in [
        String::new(),
        format!("--config flightd.toml --link tcp://{address}"),
    ] {
        let csv = succeeds(
            folder,
            &format!("{contact} --timeout 30 watch --csv -n 3 system.uptime"),
        );
        assert!(csv.starts_with("time,system.uptime\n"), "{csv}");
        assert_eq!(rising(&csv), 3);
    }
    let recorded = succeeds(
        folder,
        "--config flightd.toml decode --csv state/recorder system.uptime",
    );
    assert!(rising(&recorded) >= 2);

    let watch = Running::start(folder, "watch --csv router.noop_arg_received");
    assert_eq!(watch.line(), "time,router.noop_arg_received");
    succeeds(folder, "send router.noop_arg 42");
    assert!(watch.line().ends_with("Z,42"));
}

#[test]
fn the_stations_archive_gives_commands_times_of_reception_a_table_and_a_plot() {
    let craft = Craft::fast(&format!("\n{TWICE}"));
    let (_station, folder) = (craft.station(), craft.folder());
    succeeds(
        folder,
        &format!("{VIA} --timeout 30 send router.noop_arg 42"),
    );
    let archived = |words: &str| run(folder, &format!("--config flightd.toml {words}")).1;
    wait_for("three rows", || {
        (rising(&archived("decode --csv pass system.uptime")) >= 3).then_some(())
    });

    let lines = archived("--json decode pass router.noop_arg router.noop_arg_received");
    let lines: Vec<Value> = lines
        .lines()
        .map(|it| serde_json::from_str(it).unwrap())
        .collect();
    let [command, event] = &lines[..] else {
        panic!("{lines:?}")
    };
    assert_eq!(
        [&command["kind"], &command["value"], &event["value"]],
        [&json!("command"), &json!(42), &json!(42)]
    );
    assert!(command["time"].as_str() < event["received"].as_str());
    archived("plot pass/archive system.uptime -o a.svg");
    assert!(
        fs::read_to_string(folder.path("a.svg"))
            .unwrap()
            .contains("system.uptime (s)")
    );
}

#[test]
fn a_table_from_another_dictionary_comes_with_a_warning() {
    let daemon = Daemon::start(TWICE);
    let words = "--config flightd.toml decode --csv state/recorder system.uptime";
    wait_for("a row", || {
        (rising(&run(&daemon.folder, words).1) > 0).then_some(())
    });
    assert!(!run(&daemon.folder, words).2.contains("dictionaries differ"));
    daemon.folder.configure(MISSION);
    assert!(run(&daemon.folder, words).2.contains("dictionaries differ"));
}
