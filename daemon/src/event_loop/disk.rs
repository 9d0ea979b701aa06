//! Between the storage thread and the assembly.

use std::io;
use std::time::Duration;

use flightd_components::MAX_STATE;
use flightd_components::monitor::HostSample;
use flightd_components::recorder::{Chunk, RecorderStatus};
use flightd_components::storage::Found;
use flightd_drivers::{Host, InputLog, Loaded, Ring, StateFiles, StorageThread};
use mio::{Registry, Token};
use nix::errno::Errno;

use super::runtime::Runtime;
use crate::assembly::Input;
use crate::config::Config;

/// A daemon whose disk hangs starts without its state after this.
const LOAD_WITHIN: Duration = Duration::from_secs(10);

/// Starts the thread, and has it read the state that the last run left.
pub(super) fn open(
    config: &Config,
    input_log: Option<InputLog>,
    registry: &Registry,
    token: Token,
) -> io::Result<(StorageThread, Vec<u8>, Found)> {
    let files = StateFiles::new(&config.state_dir, MAX_STATE);
    let ring = config.recorder.as_ref().map(|recorder| {
        let folder = recorder
            .folder
            .clone()
            .unwrap_or(config.state_dir.join("recorder"));
        Ring::new(
            &folder,
            recorder.bytes,
            recorder.sync_period,
            config.mode.fallback,
        )
    });
    let thread = StorageThread::start(files, ring, input_log, registry, token)?;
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

/// Passes on what the thread has woken the loop for.
pub(super) fn collect(runtime: &mut Runtime, buffer: &mut [u8]) {
    if let Some(result) = runtime.world.storage.take_result() {
        runtime.handle(Input::Stored(result));
    }
    if let Some((number, length, is_last)) = runtime.world.storage.take_played(buffer) {
        let packets = buffer.get(..length).unwrap_or_default();
        runtime.handle(Input::Played(Chunk {
            number,
            packets,
            is_last,
        }));
    }
}

/// Looks at the host once a second. It waits for no disk, so the monitor keeps seeing while that hangs.
pub(super) struct Surveyor {
    host: Host,
    second: Option<u64>,
    is_synchronized: bool,
}

impl Surveyor {
    pub(super) fn new(config: &Config) -> io::Result<Self> {
        let host = Host::new(config.monitor.thermometer.clone())?;
        Ok(Self {
            host,
            second: None,
            is_synchronized: false,
        })
    }

    pub(super) fn tick(&mut self, runtime: &mut Runtime) {
        let second = runtime.uptime().as_secs();
        if self.second.replace(second) == Some(second) {
            return;
        }
        let (health, survey) = (self.host.look(), runtime.world.storage.status());
        let known = |value: Option<f32>| value.unwrap_or(f32::NAN);
        let readings = HostSample {
            cpu_load: known(health.cpu_load),
            memory_free: known(health.memory_free),
            disk_free: known(survey.free.map(|bytes| bytes as f32 / 1_048_576.0)),
            temperature: known(health.temperature),
        };
        let account = RecorderStatus {
            size_kib: (survey.recorded >> 10) as u32,
            drops: survey.unrecorded,
            error: survey.recorder_error,
        };
        runtime.handle(Input::Survey(readings, account));
        if !self.is_synchronized && flightd_drivers::clock_is_synchronized() {
            self.is_synchronized = true;
            runtime.handle(Input::ClockSynchronized);
        }
    }
}
