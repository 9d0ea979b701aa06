//! What it costs to get a flight's telemetry down, and to evaluate it.

use std::fs::{self, File};
use std::io::{BufWriter, Write};
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use flightd_wire::export::{Block, HEADER};
use flightd_wire::{Apid, SequenceCount, TelemetryPacket, Timestamp};

use super::Effort;
use crate::Result;
use crate::program::{Program, number};
use crate::table::{Line, Target, Unit};

const MISSION: &str = "
[[process]]
name = 'nav'
instance = 64
products = [
  { name = 'latitude', type = 'f64', unit = 'deg' },
  { name = 'longitude', type = 'f64', unit = 'deg' },
  { name = 'altitude', type = 'f32', unit = 'm' },
]
[[packet]]
name = 'position'
apid = 130
products = ['nav.latitude', 'nav.longitude', 'nav.altitude']
";
const START: u32 = 1_600_000_000;

/// Runs flightctl in `folder`, with its output in `flightctl.out`. Returns its seconds and its peak
/// of resident memory in KiB.
fn flightctl(folder: &Path, words: &str) -> Result<[f64; 2]> {
    let mut command = Command::new(std::env::current_exe()?.with_file_name("flightctl"));
    command.args(words.split(' ')).current_dir(folder);
    command.stdout(File::create(folder.join("flightctl.out"))?);
    command.stderr(File::create(folder.join("flightctl.log"))?);
    let (start, mut child, mut peak) = (Instant::now(), command.spawn()?, 0.0);
    loop {
        let status = fs::read_to_string(format!("/proc/{}/status", child.id()))?;
        peak = number(&status, "VmHWM").unwrap_or(peak);
        match child.try_wait()? {
            Some(status) if status.success() => return Ok([start.elapsed().as_secs_f64(), peak]),
            Some(_) => return Err(fs::read_to_string(folder.join("flightctl.log"))?.into()),
            None => std::thread::sleep(Duration::from_millis(2)),
        }
    }
}

/// A position every 0.1 s, with noise. Each tenth comes late, as in a playback.
fn write_capture(path: &Path, count: u32) -> Result<()> {
    let (mut file, mut bytes) = (BufWriter::new(File::create(path)?), Vec::new());
    let (late, live) = (0..count).partition::<Vec<_>, _>(|it| it % 10 == 5);
    for index in live.into_iter().chain(late) {
        let (share, noise) = (f64::from(index) / f64::from(count), f64::from(index).sin());
        let altitude = (30_000.0 * (3.0 * share).sin() + 20.0 * noise) as f32;
        let position = [40.0 + share + noise / 1e5, share - 105.0].map(f64::to_be_bytes);
        bytes.clear();
        TelemetryPacket {
            apid: Apid(130),
            sequence: SequenceCount::new(index as u16),
            time: Timestamp {
                seconds: START + index / 10,
                subseconds: index % 10 * (u32::MAX / 10),
            },
            data: &[position.as_flattened(), &altitude.to_be_bytes()].concat(),
        }
        .write(&mut bytes);
        file.write_all(&bytes)?;
    }
    Ok(file.flush()?)
}

pub fn samples(effort: Effort) -> Result<Vec<Line>> {
    let count = if effort.quick { 2000 } else { 1_000_000 };
    let temporary = tempfile::tempdir()?;
    let folder = temporary.path();
    fs::write(folder.join("flightd.toml"), MISSION)?;
    write_capture(&folder.join("capture"), count)?;
    let run = |words| flightctl(folder, &format!("--config flightd.toml {words}"));
    // It reads and checks every packet, and keeps none.
    let [bare_seconds, bare_kib] = run("decode --csv capture system.uptime")?;

    let mut lines = Vec::new();
    for (verb, words, output, mark, marks) in [
        (
            "decode --csv",
            "decode --csv capture nav.l* nav.altitude",
            "flightctl.out",
            "Z,",
            count,
        ),
        (
            "plot",
            "plot capture nav.l* nav.altitude -o a.svg",
            "a.svg",
            "class=\"line\"",
            3,
        ),
        ("track", "track capture -o a.gpx", "a.gpx", "<trkpt", count),
    ] {
        let [seconds, kib] = run(words)?;
        if fs::read_to_string(folder.join(output))?
            .matches(mark)
            .count()
            != marks as usize
        {
            return Err(format!("the output of {verb} is not complete").into());
        }
        let figure = format!("{verb} of {count} positions");
        lines.push(Line::new(
            &figure,
            Unit::Seconds,
            [seconds, bare_seconds],
            Target::AtMost(5.0),
        ));
        lines.push(Line::new(
            "the same, peak memory",
            Unit::Kib,
            [kib, bare_kib],
            Target::AtMost(100.0 * 1024.0),
        ));
    }
    Ok(lines)
}

pub fn export(effort: Effort) -> Result<Vec<Line>> {
    let seconds = std::env::var("FLIGHTD_EXPORT_SECONDS").map_or(Ok(120), |it| it.parse())?;
    let daemon = Program::daemon("")?;
    let folder = &daemon.folder;
    daemon.wait_for("the socket", || daemon.socket().exists().then_some(()))?;
    std::thread::sleep(effort.time(seconds));
    flightctl(
        folder,
        "--socket socket send recorder.export 1970-01-01 now",
    )?;
    let file = daemon.wait_for("the export", || {
        let mut files = fs::read_dir(folder.join("state/exports")).ok()?.flatten();
        files.find(|it| it.path().extension().is_some_and(|it| it == "tlz"))
    })?;

    // The export must decode to the first lines of the recorder's own files.
    let decoded = |path: &str| -> Result<_> {
        flightctl(folder, &format!("--config flightd.toml decode {path}"))?;
        Ok(fs::read_to_string(folder.join("flightctl.out"))?)
    };
    let exported = decoded("state/exports")?;
    if exported.is_empty() || !decoded("state/recorder")?.starts_with(&exported) {
        return Err("the export differs from the records".into());
    }
    let bytes = fs::read(file.path())?;
    let (mut rest, mut packet_bytes) = (&bytes[HEADER..], 0);
    while let Block::Packets(packets, length) = Block::at(rest) {
        packet_bytes += packets.iter().map(Vec::len).sum::<usize>();
        rest = &rest[length..];
    }
    let figure = format!("{seconds} s of default telemetry, exported, against its packets");
    let sizes = [bytes.len(), packet_bytes].map(|it| it as f64 / 1024.0);
    Ok(vec![Line::new(
        &figure,
        Unit::Kib,
        sizes,
        Target::RatioAtMost(0.2),
    )])
}
