//! An export of recorded telemetry. It has a thread for as long as it takes, so it delays nothing else.

use std::io;
use std::path::PathBuf;
use std::thread::JoinHandle;
use std::time::{Duration, SystemTime};

use flightd_components::io::{Caller, EXPORTS, Exported};
use flightd_components::{Text, Timestamp};
use flightd_drivers::{Export, realtime};

use super::answers::{Answers, errno};
use super::disk::ring_folder;
use crate::config::Config;

const APIDS: u16 = 1 << 11;
/// Compression keeps large tables on the stack.
const STACK_BYTES: usize = 1 << 20;
/// The storage thread writes telemetry once a second, and the export is to have the newest too.
const SETTLE: Duration = Duration::from_millis(1500);

pub(super) struct Exporter {
    /// The folders of the ring and of the exports.
    folders: Option<(PathBuf, PathBuf)>,
    running: Option<(Caller, JoinHandle<io::Result<Exported>>)>,
}

impl Exporter {
    pub(super) fn new(config: &Config) -> Self {
        let folders = ring_folder(config).map(|ring| (ring, config.state_dir.join(EXPORTS)));
        Self {
            folders,
            running: None,
        }
    }

    pub(super) fn submit(
        &mut self,
        caller: Caller,
        (from, to, every): (Timestamp, Timestamp, u16),
        apids: &[u8],
        answers: &mut Answers,
    ) {
        let (Some((ring, folder)), None) = (self.folders.clone(), &self.running) else {
            return answers.fail(caller, nix::libc::EBUSY);
        };
        let is_chosen =
            |apid: u16| apids.is_empty() || apids.chunks(2).any(|it| it == apid.to_be_bytes());
        let apids = (0..APIDS).map(|it| is_chosen(it).then_some(0)).collect();
        let export = Export {
            ring,
            folder,
            time: from..=to,
            apids,
            every,
        };
        let thread = std::thread::Builder::new().name("export".into());
        match thread.stack_size(STACK_BYTES).spawn(|| carry_out(export)) {
            Ok(thread) => self.running = Some((caller, thread)),
            Err(error) => answers.push(caller, Err(errno(&error))),
        }
    }

    /// Answers once the thread has ended.
    pub(super) fn tick(&mut self, answers: &mut Answers) {
        if let Some((caller, thread)) = self.running.take_if(|it| it.1.is_finished()) {
            match thread
                .join()
                .unwrap_or_else(|_| Err(io::ErrorKind::Other.into()))
            {
                Ok(exported) => answers.push_value(caller, exported),
                Err(error) => answers.push(caller, Err(errno(&error))),
            }
        }
    }
}

fn carry_out(export: Export) -> io::Result<Exported> {
    // The thread has inherited the loop's real-time priority, if that has one.
    let _ = realtime::set_priority(0);
    let now = SystemTime::now().max(SystemTime::UNIX_EPOCH);
    let mut stem = humantime::format_rfc3339_seconds(now).to_string();
    stem.retain(|c| c.is_ascii_alphanumeric());
    std::thread::sleep(SETTLE);
    let (name, packets, bytes) = export.write(&stem)?;
    Ok(Exported {
        name: Text::cut(&name),
        packets,
        bytes,
    })
}
