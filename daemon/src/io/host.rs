//! The samples of the host, taken once a second. They wait for no disk, so they go on while that hangs.

use std::io;
use std::path::PathBuf;
use std::time::Duration;

use flightd_components::io::{Caller, HostSample, Request, RingStatus};
use flightd_drivers::{Host, StorageThread, clock_is_synchronized};

use super::answers::Answers;

pub(super) struct Samples {
    host: Host,
    second: Option<u64>,
    waiting: Vec<(Caller, Request)>,
}

impl Samples {
    pub(super) fn new(thermometer: Option<PathBuf>) -> io::Result<Self> {
        Ok(Self {
            host: Host::new(thermometer)?,
            second: None,
            waiting: Vec::new(),
        })
    }

    pub(super) fn submit(&mut self, caller: Caller, request: Request) {
        self.waiting.push((caller, request));
    }

    pub(super) fn tick(&mut self, now: Duration, storage: &StorageThread, answers: &mut Answers) {
        if self.second.replace(now.as_secs()) == Some(now.as_secs()) {
            return;
        }
        let (health, disk) = (self.host.look(), storage.status());
        let known = |value: Option<f32>| value.unwrap_or(f32::NAN);
        let host = HostSample {
            cpu_load: known(health.cpu_load),
            memory_free: known(health.memory_free),
            disk_free: known(disk.free.map(|bytes| bytes as f32 / 1_048_576.0)),
            temperature: known(health.temperature),
        };
        let ring = RingStatus {
            size_kib: (disk.recorded >> 10) as u32,
            drops: disk.unrecorded,
            error_number: disk.recorder_error.unwrap_or(0),
        };
        self.waiting.retain(|&(caller, request)| {
            match request {
                Request::SampleHost => answers.push_value(caller, host),
                Request::SampleRing => answers.push_value(caller, ring),
                _ if clock_is_synchronized() => answers.push(caller, Ok(&[])),
                _ => return true,
            }
            false
        });
    }
}
