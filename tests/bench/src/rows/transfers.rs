//! Files between the daemon and flightctl, on a radio's rate and over TCP.

use std::fs::{self, File};
use std::io;
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::Receiver;
use std::thread;
use std::time::{Duration, Instant};

use flightd_wire::framing::SYNC_WORD;
use flightd_wire::{CommandPacket, EventRecord, SequenceCount, TelemetryPacket};

use super::{Effort, Samples};
use crate::Result;
use crate::air::{carry, random};
use crate::program::{Program, daemon_path};
use crate::table::{Line, Target, Unit};

const FILES: &str =
    "[files]\n[[files.folder]]\nname = 'box'\npath = 'box'\nwritable = true\nsize_mib = 1024\n";
const NOOP: u16 = 0x0300;
const SYSTEM: u16 = 7;
/// The transfers in each direction whose mean is taken where packets are lost.
const LOSSY_RUNS: u64 = 5;

#[derive(Clone, Copy, PartialEq)]
enum Way {
    Up,
    Down,
}

impl Way {
    fn name(self) -> &'static str {
        match self {
            Self::Up => "upload",
            Self::Down => "download",
        }
    }
}

/// A run of flightctl, which is killed when this is dropped.
struct Transfer {
    child: Child,
    start: Instant,
    source: PathBuf,
    destination: PathBuf,
}

fn write_noise(path: &Path, size: usize) -> io::Result<()> {
    let mut seed = 1;
    let words = std::iter::repeat_with(|| (random(&mut seed) as u32).to_be_bytes());
    fs::write(path, words.flatten().take(size).collect::<Vec<_>>())?;
    File::open(path)?.sync_all()
}

impl Transfer {
    fn start(daemon: &Program, url: &str, way: Way, size: usize) -> Result<Self> {
        daemon.wait_for("the socket", || daemon.socket().exists().then_some(()))?;
        fs::create_dir_all(daemon.path("box"))?;
        let [source, destination] = match way {
            Way::Up => ["file", "box/file"],
            Way::Down => ["box/file", "file"],
        };
        write_noise(&daemon.path(source), size)?;
        let mut command = Command::new(daemon_path()?.with_file_name("flightctl"));
        command
            .args([
                "--config",
                "flightd.toml",
                "--timeout",
                "100",
                "--link",
                url,
            ])
            .args([way.name(), source, destination])
            .env("XDG_STATE_HOME", daemon.path("home"))
            .current_dir(daemon.path(""))
            .stdout(Stdio::null())
            .stderr(File::create(daemon.path("errors"))?);
        Ok(Self {
            start: Instant::now(),
            child: command.spawn()?,
            source: daemon.path(source),
            destination: daemon.path(destination),
        })
    }

    /// The seconds from starting flightctl until the file has its name. It calls `meanwhile` until then.
    fn time(mut self, mut meanwhile: impl FnMut() -> Result<()>) -> Result<f64> {
        while self.child.try_wait()?.is_none() && !self.destination.exists() {
            meanwhile()?;
            thread::sleep(Duration::from_millis(10));
        }
        let seconds = self.start.elapsed().as_secs_f64();
        if !self.child.wait()?.success() || fs::read(&self.source)? != fs::read(&self.destination)?
        {
            let errors = self
                .source
                .ancestors()
                .find_map(|it| fs::read_to_string(it.join("errors")).ok());
            return Err(format!("the file did not arrive: {}", errors.unwrap_or_default()).into());
        }
        Ok(seconds)
    }
}

impl Drop for Transfer {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// A daemon whose link `radio` leads over the air, without periodic packets.
struct Radio {
    daemon: Program,
    url: String,
    /// Where the uplink takes datagrams.
    uplink: SocketAddr,
    downlink: Receiver<Vec<u8>>,
}

impl Radio {
    fn new(bits_per_second: u32, loss: u64, seed: u64) -> Result<Self> {
        let host = format!("127.254.{}.{}:0", std::process::id() as u8, seed + 1);
        let bind = || UdpSocket::bind(&host);
        let (up, down, free) = (bind()?, bind()?, [bind()?, bind()?]);
        let (craft, ground) = (free[0].local_addr()?, free[1].local_addr()?);
        let (uplink, send_to) = (up.local_addr()?, down.local_addr()?);
        drop(free);
        carry(up, craft, bits_per_second, loss, 2 * seed)?;
        Ok(Self {
            downlink: carry(down, ground, bits_per_second, loss, 2 * seed + 1)?,
            daemon: Program::daemon(&format!(
                "{FILES}[[link]]\nname = 'radio'\ntype = 'udp'\nframing = 'sync'\nlisten = '{craft}'\nsend_to = '{send_to}'\n\
                 downlink_bps = {bits_per_second}\nmute = ['*.housekeeping', 'system.fault_statuses']"
            ))?,
            url: format!("udp://{uplink}?listen={ground}&link=radio&framing=sync"),
            uplink,
        })
    }

    /// The seconds from handing a no-op to the uplink until its outcome has left the downlink.
    fn command(&self, count: u16) -> Result<f64> {
        let (sequence, id, arguments) = (SequenceCount::new(count), NOOP, &[][..]);
        let packet = CommandPacket {
            sequence,
            id,
            arguments,
        }
        .to_bytes();
        let start = Instant::now();
        UdpSocket::bind((self.uplink.ip(), 0))?
            .send_to(&[&SYNC_WORD[..], &packet].concat(), self.uplink)?;
        let outcome = [count, NOOP].map(u16::to_be_bytes).concat();
        loop {
            let datagram = self.downlink.recv_timeout(crate::PATIENCE)?;
            let packet = TelemetryPacket::parse(&datagram[SYNC_WORD.len()..]);
            let event = packet
                .filter(|it| it.apid == EventRecord::APID)
                .and_then(|it| EventRecord::parse(it.data));
            if event.is_some_and(|it| it.id >> 8 == SYSTEM && it.parameters.starts_with(&outcome)) {
                return Ok(start.elapsed().as_secs_f64());
            }
        }
    }
}

/// All transfers run at once, each on a channel of its own: they wait for the air, not for a processor.
pub fn radio(effort: Effort) -> Result<Vec<Line>> {
    let (size, rate, runs) = if effort.quick {
        (10_000, 96_000, 1)
    } else {
        (100_000, 9600, LOSSY_RUNS)
    };
    let run = |way, loss, seed, commands: bool| -> Result<f64> {
        let radio = Radio::new(rate, loss, seed)?;
        let transfer = Transfer::start(&radio.daemon, &radio.url, way, size)?;
        let (mut count, mut worst, mut seed) = (0, 0.0, seed);
        let seconds = transfer.time(|| {
            if commands {
                // A pause of up to two segments' time, so that commands meet a segment at any point.
                thread::sleep(Duration::from_millis(random(&mut seed) % 1600) * 9600 / rate);
                count += 1;
                worst = radio.command(count)?.max(worst);
            }
            Ok(())
        })?;
        Ok(if commands { worst } else { seconds })
    };
    let rows = [
        (Way::Up, 0, 1, false),
        (Way::Down, 0, 1, false),
        (Way::Up, 10, runs, false),
        (Way::Down, 10, runs, false),
        (Way::Down, 0, 1, true),
    ];
    thread::scope(|scope| {
        let mut seeds = 0..;
        let threads = rows.map(|(way, loss, runs, commands)| {
            let spawn = |seed| {
                scope.spawn(move || run(way, loss, seed, commands).map_err(|it| it.to_string()))
            };
            seeds
                .by_ref()
                .take(runs as usize)
                .map(spawn)
                .collect::<Vec<_>>()
        });
        let lines = rows.into_iter().zip(threads).map(|((way, loss, _, commands), threads)| {
            let results = threads.into_iter().map(|it| it.join().unwrap_or(Err("a panic".into())));
            let seconds = Samples(results.collect::<std::result::Result<_, _>>()?).mean();
            let bytes_per_second = f64::from(rate) / 8.0;
            if commands {
                let figure = "a command's outcome during that download, the worst, beside 1000 bytes' time";
                return Ok(Line::new(figure, Unit::Seconds, [seconds, 1000.0 / bytes_per_second], Target::AtMost(2.0)));
            }
            let figure = format!("{} of {} kB at {rate} bit/s, {loss} % lost, file bytes", way.name(), size / 1000);
            let least = if loss == 0 { 0.93 } else { 0.78 };
            Ok(Line::new(&figure, Unit::PerSecond, [size as f64 / seconds, bytes_per_second], Target::RatioAtLeast(least)))
        });
        lines.collect()
    })
}

/// The seconds that a file takes through a TCP connection into another file, which is synced.
fn bare_copy(daemon: &Program, size: usize) -> Result<f64> {
    write_noise(&daemon.path("bare"), size)?;
    let (listener, start) = (TcpListener::bind((daemon.address.ip(), 0))?, Instant::now());
    let (mut source, mut sender) = (
        File::open(daemon.path("bare"))?,
        TcpStream::connect(listener.local_addr()?)?,
    );
    thread::spawn(move || io::copy(&mut source, &mut sender));
    let mut copy = File::create(daemon.path("copy"))?;
    if io::copy(&mut listener.accept()?.0, &mut copy)? != size as u64 {
        return Err("the bare copy is short".into());
    }
    copy.sync_all()?;
    Ok(start.elapsed().as_secs_f64())
}

pub fn tcp(effort: Effort) -> Result<Vec<Line>> {
    let size = if effort.quick { 1_000_000 } else { 100_000_000 };
    let mut lines = Vec::new();
    for way in [Way::Up, Way::Down] {
        let run = |size| -> Result<_> {
            let (daemon, mut peak) = (Program::daemon(FILES)?, 0.0);
            let transfer =
                Transfer::start(&daemon, &format!("tcp://{}", daemon.address), way, size)?;
            let seconds = transfer.time(|| daemon.memory("Rss").map(|it| peak = it.max(peak)))?;
            Ok((seconds, peak, daemon))
        };
        let ((_, small_peak, _), (seconds, peak, daemon)) = (run(size / 10)?, run(size)?);
        let rates = [seconds, bare_copy(&daemon, size)?].map(|it| size as f64 / 1e6 / it);
        let figure = format!("{} of {} MB over TCP", way.name(), size / 1_000_000);
        lines.extend([
            Line::new(
                &format!("{figure}, MB"),
                Unit::PerSecond,
                rates,
                Target::RatioAtLeast(0.1),
            ),
            Line::new(
                &format!("{figure}, the daemon's peak memory, beside a tenth of the file"),
                Unit::Kib,
                [peak, small_peak],
                Target::RatioAtMost(1.2),
            ),
        ]);
    }
    Ok(lines)
}
