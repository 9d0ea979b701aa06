//! Recordings of all inputs, from which the telemetry follows bit for bit. `docs/formats.md` has the format.

mod entry;

use std::io::{self, BufRead, Write};
use std::time::Duration;

use flightd_components::dictionary::Kind;
use flightd_components::io::{Caller, Request};
use flightd_components::{Action, MAX_STATE, Now, StartMode, Timestamp};
use flightd_ipc::protocol::Reply;

use crate::assembly::{Assembly, Input, World};
use entry::{Entry, PREFIX};

const MAGIC: &[u8] = b"FLTDTAPE";
/// Version 2 has all the kinds of entry of version 1, and more.
const VERSION: [u8; 2] = 2_u16.to_be_bytes();
/// Nothing is larger than the state.
const MAX_ENTRY: usize = MAX_STATE + 512;
const MAX_UPTIME: Duration = Duration::from_secs(100 * 366 * 86400);

/// Stands for all telemetry so far, by the CRC that ends each packet.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
struct Digest(u32);

impl Digest {
    fn add(&mut self, packet: &[u8]) {
        let crc = packet
            .last_chunk()
            .map_or(0, |crc| u16::from_be_bytes(*crc));
        self.0 = self.0.wrapping_mul(65599).wrapping_add(crc.into());
    }
}

/// Turns the inputs of one run into the bytes of its recording.
#[derive(Debug)]
pub struct Writer {
    now: Option<Now>,
    digest: Digest,
    written_digest: Digest,
    bytes: Vec<u8>,
}

impl Default for Writer {
    fn default() -> Self {
        Self {
            now: None,
            digest: Digest::default(),
            written_digest: Digest::default(),
            bytes: Vec::with_capacity(MAX_ENTRY),
        }
    }
}

impl Writer {
    /// Takes note of a telemetry packet, so that a replay can tell whether it makes the same.
    pub fn packet(&mut self, packet: &[u8]) {
        self.digest.add(packet);
    }

    /// The next bytes of the recording.
    pub fn input(&mut self, now: Now, input: Input) -> &[u8] {
        self.bytes.clear();
        let before = self.now.replace(now);
        if before.is_none() {
            self.bytes.extend(MAGIC.iter().chain(&VERSION));
        }
        if before != Some(now) {
            if std::mem::replace(&mut self.written_digest, self.digest) != self.digest {
                Entry::Digest(self.digest.0).write(&mut self.bytes);
            }
            Entry::Clock(now).write(&mut self.bytes);
        }
        Entry::Input(input).write(&mut self.bytes);
        &self.bytes
    }
}

/// Why a replay is not the whole and true run.
#[derive(Debug, thiserror::Error)]
#[allow(missing_docs)]
pub enum ReplayError {
    #[error("the file is not a recording of flightd --record")]
    Foreign,
    #[error(
        "the recording has version {0}, which a later release wrote (replay it with that release)"
    )]
    Version(u16),
    #[error("the recording is damaged at byte {0}; the part before that was replayed")]
    Damaged(u64),
    #[error(
        "after {0:.1?} of the run the telemetry differs from the recorded run (use the same configuration and release)"
    )]
    Diverged(Duration),
    #[error(
        "an earlier release recorded it, so after {0:.1?} of the run the telemetry is not bit for bit what it was then"
    )]
    EarlierRelease(Duration),
    #[error(transparent)]
    Io(#[from] io::Error),
}

struct ReplayWorld<'a> {
    telemetry: &'a mut dyn Write,
    digest: Digest,
    result: io::Result<()>,
}

impl World for ReplayWorld<'_> {
    fn item(&mut self, _: Kind, _: u16, _: Timestamp, _: &[u8]) {}

    fn packet(&mut self, packet: &[u8], _: bool) {
        self.digest.add(packet);
        if self.result.is_ok() {
            self.result = self.telemetry.write_all(packet);
        }
    }

    fn reply(&mut self, _: u64, _: u32, _: &Reply) {}

    fn store(&mut self, _: &[u8]) {}

    fn submit(&mut self, _: Caller, _: Request, _: &[u8]) {}

    fn act(&mut self, _: Action) {}
}

/// Gives a new `assembly` the inputs of a recording, and writes its packets to `telemetry`. A
/// recording may end anywhere, as that of a killed daemon does. One that diverges is still run to its end.
pub fn replay(
    recording: &mut dyn BufRead,
    assembly: &mut Assembly,
    telemetry: &mut dyn Write,
) -> Result<(), ReplayError> {
    let mut bytes = Vec::new();
    read(recording, MAGIC.len() + VERSION.len(), &mut bytes)?;
    let divergence = match bytes.strip_prefix(MAGIC) {
        Some([0, 1]) => ReplayError::EarlierRelease,
        Some([0, 2]) => ReplayError::Diverged,
        Some(&[high, low]) => return Err(ReplayError::Version(u16::from_be_bytes([high, low]))),
        _ => return Err(ReplayError::Foreign),
    };
    let mut world = ReplayWorld {
        telemetry,
        digest: Digest::default(),
        result: Ok(()),
    };
    let (mut offset, mut now, mut started, mut diverged) =
        (bytes.len(), Now::default(), false, None);
    while read(recording, PREFIX, &mut bytes)? {
        let damaged = || ReplayError::Damaged(offset as u64);
        let [kind, head, tail @ ..] = *bytes.first_chunk::<PREFIX>().ok_or_else(damaged)?;
        let length = (u32::from_be_bytes(tail) as usize).saturating_add(head.into());
        if length > MAX_ENTRY {
            return Err(damaged());
        }
        if !read(recording, length, &mut bytes)? {
            break;
        }
        match Entry::read(kind, head, &bytes) {
            Some(Entry::Clock(next)) if (now.uptime..MAX_UPTIME).contains(&next.uptime) => {
                now = next
            }
            Some(Entry::Digest(digest)) => {
                diverged = diverged.or((digest != world.digest.0).then_some(now.uptime));
            }
            // The start comes first, and once.
            Some(Entry::Input(input)) if started != matches!(input, Input::Start { .. }) => {
                started = true;
                assembly.handle(now, input, &mut world);
            }
            Some(Entry::Together(inputs)) if started => {
                assembly.handle_together(now, &inputs, &mut world)
            }
            _ => return Err(damaged()),
        }
        std::mem::replace(&mut world.result, Ok(()))?;
        offset += PREFIX + length;
    }
    diverged.map_or(Ok(()), |uptime| Err(divergence(uptime)))
}

/// What the recorded start had made of its configuration files.
pub fn start_mode(recording: &mut dyn BufRead) -> Option<StartMode> {
    // The start follows the header and one entry for the clock.
    let mut rest = recording
        .fill_buf()
        .ok()?
        .get(MAGIC.len() + VERSION.len()..)?;
    loop {
        let (&[kind, head, ..], after) = rest.split_first_chunk::<PREFIX>()?;
        let head = after.get(..head.into())?;
        match Entry::read(kind, head.len() as u8, head)? {
            Entry::Input(Input::Start { mode, .. }) => return Some(mode),
            _ => rest = after.get(head.len()..)?,
        }
    }
}

/// Reads `length` bytes, and tells whether there were so many.
fn read(from: &mut dyn BufRead, length: usize, bytes: &mut Vec<u8>) -> io::Result<bool> {
    bytes.resize(length, 0);
    match from.read_exact(bytes) {
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
            bytes.clear();
            Ok(false)
        }
        result => result.map(|()| true),
    }
}
