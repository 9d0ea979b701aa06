//! The loop that joins an engine to a channel and to the disk.

use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::time::{Duration, Instant, SystemTime};

use flightd_components::cfdp::{Engine, Job, Op, Settings, Transfer};
use flightd_components::io::Errno;

use super::channel::{Channel, Downlinked, NO_FILES};
use super::disk;
use crate::contact::counter;
use crate::failure::{Failure, Result};
use crate::output::note;

/// The most PDUs that are taken before the disk has its turn. They are well within the engine's buffer.
const BATCH: usize = 128;
/// The most sequence numbers that one run is expected to use.
const NUMBERS_IN_RUN: u64 = 256;

/// The answer to a job for a transfer that is another program's.
pub fn not_ours() -> io::Error {
    io::Error::from_raw_os_error(Errno::CANCELED.0.into())
}

/// Sequence numbers follow the clock, so they rise from run to run and from computer to computer. A
/// file keeps apart the runs that start at the same moment.
fn first_sequence() -> u32 {
    let mut first = SystemTime::UNIX_EPOCH
        .elapsed()
        .unwrap_or_default()
        .as_millis() as u64;
    if let Some(folder) = counter::folder() {
        let _ = counter::update(&folder.join("cfdp"), |last| {
            first = first.max(last.saturating_add(NUMBERS_IN_RUN));
            first
        });
    }
    first as u32
}

pub struct Session<'a> {
    pub engine: Engine,
    pub channel: &'a mut dyn Channel,
    /// Where the progress is stored, if anywhere.
    record: Option<PathBuf>,
    has_warned: bool,
    start: Instant,
    /// When the craft was last heard.
    pub heard_at: Option<Duration>,
    /// Whether the last step found nothing to send on a free channel.
    pub is_drained: bool,
}

impl<'a> Session<'a> {
    /// Continues what `record` holds.
    pub fn open(channel: &'a mut dyn Channel, record: Option<PathBuf>) -> Self {
        let profile = channel.profile();
        let mut engine = Engine::new(Settings {
            // There is one link, so a transfer may go on over whichever the operator chooses.
            paths: vec![flightd_components::cfdp::Path {
                secured: false,
                ..profile.path
            }],
            first_sequence: first_sequence(),
            max_transfers: 256,
            empty_segment: false,
            serves: false,
            ..Settings::new(profile.ground.into(), profile.craft.into())
        });
        let stored = match record.as_ref().map(std::fs::read) {
            Some(Err(error)) if error.kind() != ErrorKind::NotFound => Err(Errno::IO),
            stored => Ok(stored.and_then(io::Result::ok).unwrap_or_default()),
        };
        let _load = engine.next_job(Duration::ZERO);
        engine.done(stored.as_deref().map_err(|it| *it), Duration::ZERO);
        Self {
            engine,
            channel,
            record,
            has_warned: false,
            start: Instant::now(),
            heard_at: None,
            is_drained: false,
        }
    }

    pub fn now(&self) -> Duration {
        self.start.elapsed()
    }

    /// Does what is due, and otherwise waits for `most` at the longest. `run` does a transfer's job.
    pub fn step(
        &mut self,
        most: Duration,
        mut run: impl FnMut(&Transfer, Op) -> io::Result<Vec<u8>>,
    ) -> Result {
        let mut is_busy = false;
        for _ in 0..BATCH {
            match self.channel.receive()? {
                None => break,
                Some(Downlinked::Pdu(pdu)) => _ = self.engine.receive(0, &pdu, self.now()),
                Some(Downlinked::Telemetry) => self.engine.heard(0, self.now()),
                Some(Downlinked::Refusal) => return Err(Failure::Unsuccessful(NO_FILES.into())),
            }
            (is_busy, self.heard_at) = (true, Some(self.now()));
        }
        self.engine.tick(self.now());
        is_busy |= self.work(&mut run);
        let (mut pdu, is_free) = (Vec::new(), self.channel.is_free());
        self.is_drained = is_free && !self.engine.next_pdu(0, self.now(), &mut pdu);
        if !pdu.is_empty() {
            self.channel.send(&pdu)
        } else if is_busy {
            Ok(())
        } else {
            let left = self
                .engine
                .deadline()
                .map(|at| at.saturating_sub(self.now()));
            self.channel.sleep(left.unwrap_or(most).min(most))
        }
    }

    /// Does every job, and tells whether there was one.
    pub fn work(&mut self, mut run: impl FnMut(&Transfer, Op) -> io::Result<Vec<u8>>) -> bool {
        let mut has_worked = false;
        while let Some(Job { key, op, .. }) = self.engine.next_job(self.now()) {
            let result = match op {
                Op::Save(bytes) => self.save(&bytes).map(|()| Vec::new()),
                op => match self.engine.transfers().find(|it| it.key == key) {
                    Some(transfer) => run(transfer, op),
                    None => Err(not_ours()),
                },
            };
            let errno = |error: &io::Error| {
                error
                    .raw_os_error()
                    .map_or(Errno::IO, |it| Errno(it as u16))
            };
            self.engine
                .done(result.as_deref().map_err(errno), self.now());
            has_worked = true;
        }
        has_worked
    }

    fn save(&mut self, bytes: &[u8]) -> io::Result<()> {
        let Some(path) = &self.record else {
            return Ok(());
        };
        disk::replace(path, bytes).inspect_err(|error| {
            if !std::mem::replace(&mut self.has_warned, true) {
                let path = path.display();
                note(format_args!("warning: an interrupted transfer will start from the beginning, because {path} cannot be written: {error}"));
            }
        })
    }
}
