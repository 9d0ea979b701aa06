//! Reports on the recording of telemetry, plays it back and exports it. The files are a driver's job.

mod export;

use alloc::borrow::ToOwned;
use alloc::vec::Vec;

use flightd_wire::{MAX_PACKET, PrimaryHeader, SequenceCount, TelemetryPacket};

use crate::dictionary::{Dictionary, Interface};
pub use crate::ids::{WRAPPER, wraps};
use crate::io::{Input, MAX_CHUNK, Request, Ring, RingStatus, Tag};
use crate::process::Turnover;
use crate::settings::{self, Configure, Setup, Table, Value};
use crate::{Component, Data, Out, Outcome, Output, Text, Timestamp, declare};
use export::{EXPORT, Exports};

/// The tag of the ring's status. A playback has its number for a tag.
pub const STATUS: Tag = Tag(u64::MAX);
const KEYS: &[&str] = &["size_mib", "sync_s", "folder", "min_turnover_s", "playback"];

declare! {
    /// The recorder's commands.
    #[non_exhaustive]
    pub enum Command {
        /// Downlink the recorded packets of a time range again. Live telemetry goes first.
        Play(from: Timestamp, to: Timestamp) = 0,
        /// End the playback.
        Stop = 1,
        /// Pack the recorded packets of a time range into a compressed file, and downlink it.
        Export(
            from: Timestamp,
            to: Timestamp,
            /// Packet names, separated by commas. * matches any text.
            packets: Text<64>,
            /// Export only every n-th packet of each APID. All events are exported.
            every: u16 [1..=65535],
        ) = 2,
    }

    /// The recorder's events.
    #[non_exhaustive]
    pub enum Event {
        /// A playback has begun.
        PlaybackStarted(from: Timestamp, to: Timestamp) = 0,
        /// A playback has queued its last packet, or was ended.
        PlaybackEnded(packets: u32) = 1,
        /// There is nothing to play or export: the configuration has no `[recorder]`.
        NotRecording = 2 [warning],
        /// There is nothing to play or export: the time range ends before it begins.
        EmptyRange = 3 [warning],
        /// Telemetry cannot be written, and is dropped.
        RecordingFailed(
            /// Linux's errno.
            error_number: u16,
        ) = 4 [error],
        /// Telemetry is written again.
        RecordingResumed = 5,
        /// An export is written, as this file in the folder `exports`.
        Exported(name: Text<32>, packets: u32, size: u32 [unit "B"]) = 8,
        /// No recorded packet matches the export's time and names, so there is no file.
        NothingToExport = 9 [warning],
        /// An export is refused, because the last one is not written yet.
        ExportBusy = 10 [warning],
        /// An export is refused, because no packet has this name.
        NoSuchPacket(name: Text<32>) = 11 [warning],
        /// An export could not be written, and there is no file.
        ExportFailed(
            /// Linux's errno. 122 says that the exports have used up their quota.
            error_number: u16,
        ) = 12 [error],
    }

    /// The recorder's data products.
    #[non_exhaustive]
    pub enum Product {
        /// The disk space that the recorded telemetry takes.
        Size(value: u32 [unit "KiB"]) = 0,
        /// Packets that were not recorded.
        DropCount(value: u32) = 1,
        /// Whether a playback is under way.
        Playing(playing: bool) = 2,
    }

    /// The recorder's faults.
    #[non_exhaustive]
    pub enum Fault {
        /// Telemetry cannot be written.
        Failing = 0,
    }

    /// The recorder's packets.
    #[non_exhaustive]
    pub enum Packet {
        /// One whole recorded packet, whose time it has. It exists with `playback = "wrapped"`.
        Playback = 0,
    }
}

/// `[recorder]`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Settings {
    recording: bool,
    has_files: bool,
    /// What each process's quota follows from, unless there is none.
    pub turnover: Option<Turnover>,
}

impl Configure for Recorder {
    type Settings = Settings;

    fn interface(top: &Table) -> settings::Result<Interface> {
        let mut interface = Interface::of::<Self>();
        let choose = |value: &Value| value.choice(&[("plain", false), ("wrapped", true)]);
        if top
            .section("recorder", KEYS)?
            .optional("playback", choose)?
            != Some(true)
        {
            interface.packets.clear();
        }
        Ok(interface)
    }

    fn configure(setup: &mut Setup) -> settings::Result<Settings> {
        let Some(value) = setup.top.get("recorder") else {
            return Ok(Settings::default());
        };
        let table = value.table(KEYS)?;
        let ring_bytes = table.integer::<u64>("size_mib", 1..=65536, 64)? << 20;
        setup.needs.resources.ring = Some(Ring {
            folder: table.optional("folder", Value::path)?,
            bytes: ring_bytes,
            sync_period: table.seconds("sync_s", 0.0..=3600.0, 10)?,
        });
        let time = table.seconds("min_turnover_s", 0.0..=1e7, 3600)?;
        let turnover = (!time.is_zero()).then_some(Turnover { ring_bytes, time });
        Ok(Settings {
            recording: true,
            has_files: setup.top.get("files").is_some(),
            turnover,
        })
    }

    fn build(settings: &Settings, dictionary: &Dictionary) -> settings::Result<Self> {
        Ok(Self {
            recording: settings.recording,
            status: RingStatus::default(),
            exports: Exports::new(dictionary, settings.has_files),
            playback: None,
            number: 0,
            chunk: Vec::with_capacity(MAX_CHUNK),
            played: 0,
            wrapper: wraps(dictionary).then(|| Vec::with_capacity(MAX_PACKET)),
            sequence: SequenceCount::default(),
        })
    }
}

#[derive(Debug)]
struct Playback {
    request: Request,
    link: Option<usize>,
    count: u32,
    /// Whether the chunk in hand is the last. `None` while one is being read.
    is_last: Option<bool>,
}

/// The recorder.
#[derive(Debug)]
pub struct Recorder {
    recording: bool,
    status: RingStatus,
    exports: Exports,
    playback: Option<Playback>,
    number: u32,
    chunk: Vec<u8>,
    /// How much of the chunk has been played.
    played: usize,
    /// With `playback = "wrapped"`: the packet that is being offered, and its sequence count.
    wrapper: Option<Vec<u8>>,
    sequence: SequenceCount,
}

impl Recorder {
    /// Reports what has changed.
    fn update(&mut self, status: RingStatus, out: &mut Out<Self>) {
        let before = core::mem::replace(&mut self.status, status);
        match (before.error_number, status.error_number) {
            (0, error_number @ 1..) => {
                out.event(Event::RecordingFailed(error_number));
                out.lasting_fault(Fault::Failing);
            }
            (1.., 0) => {
                out.event(Event::RecordingResumed);
                out.cause_ended(Fault::Failing);
            }
            _ => {}
        }
        if before != status {
            self.publish(out);
        }
    }

    fn publish(&self, out: &mut Out<Self>) {
        out.product(Product::Size(self.status.size_kib));
        out.product(Product::DropCount(self.status.drops));
        out.product(Product::Playing(self.playback.is_some()));
    }

    /// Offers packets while a link takes them: the link that asked, or else any.
    fn play(&mut self, out: &mut Out<Self>) {
        let Some(playback) = self.playback.as_mut().filter(|it| it.is_last.is_some()) else {
            return;
        };
        while let Some(packet) = first_packet(self.chunk.get(self.played..).unwrap_or_default()) {
            let offered = match &mut self.wrapper {
                Some(wrapper) => {
                    wrapper.clear();
                    TelemetryPacket::wrap(WRAPPER, self.sequence, packet, wrapper);
                    wrapper.as_slice()
                }
                None => packet,
            };
            if out.offer(Output::Offer(playback.link, offered)).is_err() {
                return out.await_downlink();
            }
            self.sequence.advance();
            self.played += packet.len();
            playback.count = playback.count.saturating_add(1);
        }
        match playback.is_last.take() {
            Some(true) => self.stop(out),
            _ => out.submit(Tag(self.number.into()), playback.request),
        }
    }

    fn check(&self, from: Timestamp, to: Timestamp) -> Result<(), Event> {
        if !self.recording {
            return Err(Event::NotRecording);
        }
        if to < from {
            return Err(Event::EmptyRange);
        }
        Ok(())
    }

    fn start(&mut self, from: Timestamp, to: Timestamp, out: &mut Out<Self>) -> Result<(), Event> {
        self.check(from, to)?;
        self.stop(out);
        self.number = self.number.wrapping_add(1);
        let request = Request::ReadRing {
            cursor: self.number,
            from,
            to,
        };
        self.playback = Some(Playback {
            request,
            link: out.context().link,
            count: 0,
            is_last: None,
        });
        out.event(Event::PlaybackStarted(from, to));
        out.product(Product::Playing(true));
        out.submit(Tag(self.number.into()), request);
        Ok(())
    }

    fn stop(&mut self, out: &mut Out<Self>) {
        if let Some(playback) = self.playback.take() {
            out.event(Event::PlaybackEnded(playback.count));
            out.product(Product::Playing(false));
        }
    }
}

fn first_packet(bytes: &[u8]) -> Option<&[u8]> {
    bytes.get(..PrimaryHeader::peek(bytes)?.packet_len())
}

impl Component for Recorder {
    const DESCRIPTION: &'static str = "Records all telemetry on the disk, and plays it back.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Fault;
    type Packet = Packet;

    fn set_up(&mut self, out: &mut Out<Self>) {
        self.publish(out);
        out.submit(STATUS, Request::SampleRing);
    }

    fn handle(&mut self, input: Input, out: &mut Out<Self>) {
        match (input, &mut self.playback) {
            (Input::Done(STATUS, result), _) => {
                if let Some(status) = result.ok().and_then(|mut it| RingStatus::take(&mut it)) {
                    self.update(status, out);
                }
                out.submit(STATUS, Request::SampleRing);
            }
            (Input::Done(EXPORT, result), _) => self.exports.done(result, out),
            (Input::Done(Tag(number), _), _) if number != self.number.into() => {}
            (Input::Done(_, Ok([is_last, packets @ ..])), Some(playback)) => {
                playback.is_last = Some(*is_last != 0);
                packets.clone_into(&mut self.chunk);
                self.played = 0;
                out.await_downlink();
            }
            (Input::Done(..), _) => self.stop(out),
            (Input::DownlinkReady, _) => self.play(out),
            _ => {}
        }
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        match command {
            Command::Play(from, to) => {
                let started = self.start(from, to, out);
                out.outcome(started)
            }
            Command::Export(from, to, packets, every) => {
                let request = Request::ExportRing { from, to, every };
                let checked = self.check(from, to);
                let started = checked.and_then(|()| self.exports.start(request, &packets, out));
                out.outcome(started)
            }
            Command::Stop => {
                self.stop(out);
                Outcome::Success
            }
        }
    }
}
