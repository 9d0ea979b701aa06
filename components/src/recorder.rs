//! Reports on the recording of telemetry, and plays it down again. The files are a driver's job.

use alloc::borrow::ToOwned;
use alloc::vec::Vec;

use flightd_wire::PrimaryHeader;

use crate::{Action, Component, Nothing, Out, Outcome, Output, Timestamp, declare};

/// The most bytes in one [`Chunk`].
pub const MAX_CHUNK: usize = 16 << 10;

declare! {
    /// The recorder's commands.
    #[non_exhaustive]
    pub enum Command {
        /// Send the recorded packets of a time down again, behind live telemetry.
        Play(from: Timestamp, to: Timestamp) = 0,
        /// End the playback.
        Stop = 1,
    }

    /// The recorder's events.
    #[non_exhaustive]
    pub enum Event {
        /// A playback has begun.
        PlaybackStarted(from: Timestamp, to: Timestamp) = 0,
        /// A playback has queued its last packet, or was ended.
        PlaybackEnded(packets: u32) = 1,
        /// There is nothing to play: the configuration has no `[recorder]`.
        NotRecording = 2 [warning],
        /// There is nothing to play: the time ends before it begins.
        EmptyRange = 3 [warning],
        /// Telemetry cannot be written, and is dropped.
        RecordingFailed(
            /// Linux's errno.
            error_number: u16,
        ) = 4 [error],
        /// Telemetry is written again.
        RecordingResumed = 5,
    }

    /// The recorder's data products.
    #[non_exhaustive]
    pub enum Product {
        /// The room that the files take.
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
}

/// How the recording goes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RecorderStatus {
    /// See [`Product::Size`].
    pub size_kib: u32,
    /// See [`Product::DropCount`].
    pub drops: u32,
    /// The errno of the last write, if it failed.
    pub error: Option<u16>,
}

/// The answer to an [`Action::Play`].
#[derive(Clone, Copy, Debug)]
pub struct Chunk<'a> {
    /// The playback that it is for.
    pub number: u32,
    /// Whole packets, back to back.
    pub packets: &'a [u8],
    /// Whether no more follow.
    pub is_last: bool,
}

#[derive(Debug)]
struct Playback {
    request: Action,
    link: Option<usize>,
    count: u32,
    /// Whether the chunk in hand is the last. `None` while one is being read.
    is_last: Option<bool>,
}

/// The recorder.
#[derive(Debug)]
pub struct Recorder {
    recording: bool,
    account: RecorderStatus,
    /// The packets that were over a process's quota: so far, and when that was last published.
    over_quota: (u32, u32),
    playback: Option<Playback>,
    number: u32,
    chunk: Vec<u8>,
    /// How much of the chunk has been played.
    played: usize,
}

impl Recorder {
    /// For a daemon that is `recording`, or not.
    pub fn new(recording: bool) -> Self {
        Self {
            recording,
            account: RecorderStatus::default(),
            over_quota: (0, 0),
            playback: None,
            number: 0,
            chunk: Vec::with_capacity(MAX_CHUNK),
            played: 0,
        }
    }

    /// Reports what has changed.
    pub fn account(&mut self, account: RecorderStatus, out: &mut Out<Self>) {
        let before = core::mem::replace(&mut self.account, account);
        match (before.error, account.error) {
            (None, Some(error_number)) => {
                out.event(Event::RecordingFailed(error_number));
                out.lasting_fault(Fault::Failing);
            }
            (Some(_), None) => {
                out.event(Event::RecordingResumed);
                out.cause_ended(Fault::Failing);
            }
            _ => {}
        }
        if before != account {
            self.set_up(out);
        }
    }

    /// Counts a packet that is not recorded because its process is over its quota.
    pub fn count_over_quota(&mut self) {
        self.over_quota.0 = self.over_quota.0.wrapping_add(1);
    }

    /// Takes what was read for a playback.
    pub fn load(&mut self, chunk: Chunk) {
        if let Some(playback) = self
            .playback
            .as_mut()
            .filter(|_| chunk.number == self.number)
        {
            playback.is_last = Some(chunk.is_last);
            chunk.packets.clone_into(&mut self.chunk);
            self.played = 0;
        }
    }

    /// Whether a playback is under way.
    pub fn is_playing(&self) -> bool {
        self.playback.is_some()
    }

    /// Offers packets to `send` while it takes them. It is told the link that asked, if one did.
    pub fn play(
        &mut self,
        mut send: impl FnMut(Option<usize>, &[u8]) -> bool,
        out: &mut Out<Self>,
    ) {
        let Some(playback) = self.playback.as_mut().filter(|it| it.is_last.is_some()) else {
            return;
        };
        while let Some(packet) = first_packet(self.chunk.get(self.played..).unwrap_or_default()) {
            if !send(playback.link, packet) {
                return;
            }
            self.played += packet.len();
            playback.count = playback.count.saturating_add(1);
        }
        match playback.is_last.take() {
            Some(true) => self.stop(out),
            _ => out.post(Output::Action(playback.request)),
        }
    }

    fn start(&mut self, from: Timestamp, to: Timestamp, out: &mut Out<Self>) -> Result<(), Event> {
        if !self.recording {
            return Err(Event::NotRecording);
        }
        if to < from {
            return Err(Event::EmptyRange);
        }
        self.stop(out);
        self.number = self.number.wrapping_add(1);
        let request = Action::Play {
            number: self.number,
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
        out.post(Output::Action(request));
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
    const DESCRIPTION: &'static str = "Keeps all telemetry on the disk, and plays it down again.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Fault;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
        out.product(Product::Size(self.account.size_kib));
        self.over_quota.1 = self.over_quota.0;
        out.product(Product::DropCount(
            self.account.drops.wrapping_add(self.over_quota.0),
        ));
        out.product(Product::Playing(self.is_playing()));
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        if self.over_quota.0 != self.over_quota.1 {
            self.set_up(out);
        }
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        match command {
            Command::Play(from, to) => {
                let started = self.start(from, to, out);
                out.outcome(started)
            }
            Command::Stop => {
                self.stop(out);
                Outcome::Success
            }
        }
    }
}
