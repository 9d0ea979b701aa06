//! The storage thread: its start, and the reading of recorded telemetry.

use std::io;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use flightd_components::io::{self as model, Caller, MAX_CHUNK};
use flightd_components::{Found, MAX_STATE, Timestamp};
use flightd_drivers::{InputLog, Loaded, Play, Ring, StateFiles, StorageThread};
use mio::Waker;
use nix::errno::Errno;

use super::answers::Answers;
use crate::config::Config;
use crate::config::file::path_buf;

/// A read of the ring fails after this.
const READ_WITHIN: Duration = Duration::from_secs(30);
/// A daemon whose disk hangs starts without its state after this.
const LOAD_WITHIN: Duration = Duration::from_secs(10);

/// The folder of the recorder's files, if there is a recorder.
pub(super) fn ring_folder(config: &Config) -> Option<PathBuf> {
    let folder = config.needs.resources.ring.as_ref()?.folder.as_ref();
    Some(folder.map_or(config.state_dir.join("recorder"), path_buf))
}

/// Starts the thread, and has it read the state that the last run left.
pub(crate) fn open_storage(
    config: &Config,
    input_log: Option<InputLog>,
    waker: Arc<Waker>,
) -> io::Result<(StorageThread, Vec<u8>, Found)> {
    let files = StateFiles::new(&config.state_dir, MAX_STATE);
    let ring = config
        .needs
        .resources
        .ring
        .as_ref()
        .zip(ring_folder(config));
    let ring = ring.map(|(ring, folder)| {
        Ring::new(&folder, ring.bytes, ring.sync_period, config.mode.fallback)
    });
    let thread = StorageThread::start(files, ring, input_log, waker)?;
    let (state, found) = match thread.load(LOAD_WITHIN) {
        Err(Errno::EBUSY) if !config.is_in_flight() => {
            let folder = &config.state_dir;
            return Err(io::Error::other(format!(
                "another daemon keeps its state in {folder:?} (stop it, or set another state_dir)"
            )));
        }
        Err(_) => (None, Found::Unread),
        Ok(Loaded {
            state,
            damaged: false,
        }) => (state, Found::Intact),
        Ok(Loaded { state: None, .. }) => (None, Found::AllDamaged),
        Ok(Loaded { state, .. }) => (state, Found::OneCopyDamaged),
    };
    Ok((thread, state.unwrap_or_default(), found))
}

/// The one read of the ring that is under way.
#[derive(Default)]
pub(super) struct Playback {
    /// Who waits, for which cursor, and until when.
    waiting: Option<(Caller, u32, Duration)>,
    submitted: Option<Play>,
}

impl Playback {
    pub(super) fn submit(
        &mut self,
        caller: Caller,
        (number, time): (u32, RangeInclusive<Timestamp>),
        now: Duration,
        answers: &mut Answers,
    ) {
        if let Some((earlier, ..)) = self.waiting.replace((caller, number, now + READ_WITHIN)) {
            answers.push(earlier, Err(model::Errno::CANCELED));
        }
        self.submitted = Some(Play { number, time });
    }

    pub(super) fn work(&mut self, storage: &StorageThread, answers: &mut Answers) {
        if let Some(play) = self.submitted.take() {
            storage.play(play);
        }
        let Some((caller, cursor, _)) = self.waiting else {
            return;
        };
        let mut answer = [0; 1 + MAX_CHUNK];
        let [is_last, packets @ ..] = &mut answer;
        if let Some((_, length, last)) = storage.take_played(packets).filter(|it| it.0 == cursor) {
            (*is_last, self.waiting) = (last.into(), None);
            answers.push(caller, Ok(answer.get(..=length).unwrap_or_default()));
        }
    }

    pub(super) fn expire(&mut self, now: Duration, answers: &mut Answers) {
        if let Some((caller, ..)) = self.waiting.take_if(|(.., deadline)| *deadline <= now) {
            answers.push(caller, Err(model::Errno::TIMED_OUT));
        }
    }
}
