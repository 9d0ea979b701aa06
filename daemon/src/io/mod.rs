//! Carries out the components' requests, without knowing who asked. Each gets exactly one answer.
//!
//! There is a file for each kind of resource. None of them blocks.

mod answers;
mod disk;
mod export;
mod file;
pub(crate) mod folders;
mod helper;
mod host;
mod installer;
mod jobs;
mod output;
mod sensor;
mod serial;
mod worker;

use std::io;
use std::sync::Arc;
use std::time::Duration;

use flightd_components::io::{Caller, Request, Stream};
use flightd_drivers::StorageThread;
use mio::{Registry, Token, Waker};

pub(crate) use answers::Answers;
use disk::Playback;
pub(crate) use disk::open_storage;
use export::Exporter;
use helper::Helper;
use host::Samples;
use installer::Installer;
use jobs::{Jobs, Kind};

use crate::config::Config;
use crate::config::file::path_buf;

enum Device {
    File(file::File),
    Output(output::Output),
    Serial(serial::Serial),
}

pub(crate) struct Io {
    pub(crate) storage: StorageThread,
    pub(crate) answers: Answers,
    /// By the index of their handles.
    streams: Vec<(Jobs, Device)>,
    helper: Helper,
    installer: Installer,
    samples: Samples,
    sensors: sensor::Sensors,
    playback: Playback,
    folders: Option<folders::FolderThread>,
    exporter: Exporter,
    /// Of all its descriptors. They are few, so any event has all of them looked at.
    token: Token,
    /// Whether there is a new request or an event.
    has_work: bool,
}

impl Io {
    pub(crate) fn new(
        config: &Config,
        storage: StorageThread,
        (waker, token): (&Arc<Waker>, Token),
    ) -> io::Result<Self> {
        let (resources, leap_seconds) = (&config.needs.resources, config.dictionary.leap_seconds());
        let streams = resources.streams.iter().enumerate().map(|(index, stream)| {
            let device = match stream {
                Stream::File(path) => Device::File(file::File::new(path_buf(path), waker.clone())?),
                Stream::Output(path, device) => {
                    let priority = resources.realtime_priority;
                    Device::Output(output::Output::new(index, path, device, priority))
                }
                Stream::Serial(path, baud) => {
                    Device::Serial(serial::Serial::uart(path_buf(path), *baud))
                }
                Stream::Tcp(server) => Device::Serial(serial::Serial::tcp(*server)),
            };
            Ok((Jobs::new(), device))
        });
        Ok(Self {
            streams: streams.collect::<io::Result<_>>()?,
            answers: Answers::new(resources.streams.len(), resources.sensors.len()),
            helper: Helper::new(resources.helper.clone(), leap_seconds, token),
            installer: Installer::new(token),
            samples: Samples::new(resources.thermometer.as_ref().map(path_buf))?,
            sensors: sensor::Sensors::new(&resources.sensors, waker)?,
            playback: Playback::default(),
            folders: folders::FolderThread::start(resources, waker)?,
            exporter: Exporter::new(config),
            has_work: false,
            storage,
            token,
        })
    }

    /// Notes a request. Nothing is done before [`work`](Self::work), so that the answers to commands are out first.
    pub(crate) fn submit(&mut self, caller: Caller, request: Request, data: &[u8], now: Duration) {
        match request {
            Request::Read(handle) | Request::Write(handle) => {
                let kind = if request == Request::Read(handle) {
                    Kind::Read
                } else {
                    Kind::Write
                };
                match self.streams.get_mut(handle.index()) {
                    Some((jobs, _)) => jobs.push(caller, kind, data, now, &mut self.answers),
                    None => self.answers.fail(caller, nix::libc::EBADF),
                }
            }
            Request::ReadSensor(index) => self.sensors.submit(caller, index.into()),
            Request::Folder(op) => match &mut self.folders {
                Some(folders) => folders.submit(caller, op, data, &mut self.answers),
                None => self.answers.fail(caller, nix::libc::EBADF),
            },
            Request::Helper(request) => self.helper.submit(caller, request),
            Request::ExportRing { from, to, every } => {
                self.exporter
                    .submit(caller, (from, to, every), data, &mut self.answers);
            }
            Request::Installer => self.installer.submit(caller, data),
            Request::ReadRing { cursor, from, to } => {
                self.playback
                    .submit(caller, (cursor, from..=to), now, &mut self.answers);
            }
            Request::SampleHost | Request::SampleRing | Request::AwaitClockSync => {
                return self.samples.submit(caller, request);
            }
        }
        self.has_work = true;
    }

    /// Takes note of an event on its token, or of its threads' waker.
    pub(crate) fn wake(&mut self, event: &mio::event::Event) {
        self.has_work = true;
        for (_, device) in self
            .streams
            .iter_mut()
            .filter(|_| event.token() == self.token)
        {
            if let Device::Serial(serial) = device {
                serial.wake(event);
            }
        }
    }

    /// Comes before each tick of the flight logic.
    pub(crate) fn tick(&mut self, now: Duration) {
        self.samples.tick(now, &self.storage, &mut self.answers);
        self.helper.expire(now, &mut self.answers);
        self.installer.expire(now, &mut self.answers);
        self.playback.expire(now, &mut self.answers);
        self.exporter.tick(&mut self.answers);
    }

    /// Begins what was submitted, and gathers the answers of what has ended.
    pub(crate) fn work(&mut self, now: Duration, registry: &Registry) {
        if self.deadline().is_none_or(|at| at > now) {
            return;
        }
        self.has_work = false;
        let answers = &mut self.answers;
        self.helper.work(now, registry, answers);
        self.installer.work(now, registry, answers);
        self.playback.work(&self.storage, answers);
        self.sensors.work(answers);
        if let Some(folders) = &mut self.folders {
            folders.work(answers);
        }
        for (jobs, device) in &mut self.streams {
            match device {
                Device::File(file) => file.work(jobs, now, answers),
                Device::Output(output) => output.work(jobs, now, (registry, self.token), answers),
                Device::Serial(serial) => serial.work(jobs, now, (registry, self.token), answers),
            }
        }
    }

    /// Whether a write to a file or a device is still to be done.
    pub(crate) fn is_writing(&self) -> bool {
        self.streams
            .iter()
            .any(|(jobs, _)| jobs.first(Kind::Write).is_some())
            || (self.folders.as_ref()).is_some_and(|it| it.is_busy() || !self.answers.is_empty())
    }

    /// When it has work that no event will announce.
    pub(crate) fn deadline(&self) -> Option<Duration> {
        if self.has_work || !self.answers.is_empty() {
            return Some(Duration::ZERO);
        }
        let deadlines = self.streams.iter().flat_map(|(jobs, device)| match device {
            Device::File(_) => [jobs.deadline(), None],
            Device::Output(output) => [jobs.deadline(), output.deadline()],
            Device::Serial(serial) => [jobs.deadline(), serial.deadline(jobs)],
        });
        deadlines.flatten().min()
    }
}
