//! Files up and down: the CFDP engine, with the craft's folders, commands and telemetry around it.

mod commands;
mod disk;
mod items;
mod reports;
mod sender;
mod settings;

use alloc::collections::VecDeque;
use alloc::vec::Vec;
use core::num::Wrapping;
use core::time::Duration;

use flightd_wire::cfdp as wire;

use crate::cfdp::{self, Engine, Path};
use crate::io::Input;
use crate::{Component, Nothing, Out, Outcome, Ticket, link};
pub(crate) use commands::send_command;
use disk::{Chore, Open};
pub use items::{Checksum, Command, Condition, Event, Name, Packet, Phase, Product, Refusal};
use sender::Sender;
pub use settings::Settings;

/// How long a command may take, and the disk before that is reported.
const TIMEOUT: Duration = Duration::from_secs(60);
/// The GPS seconds of 2026-12-01. See [`first_sequence`].
const SEQUENCE_EPOCH: u32 = 1_480_118_418;

/// Yamcs acknowledges a transaction whose number it has seen, and drops the file. The journal keeps
/// numbers apart, and the clock does so where the journal is lost or cannot be written.
fn first_sequence(gps_seconds: u32) -> u32 {
    gps_seconds.saturating_sub(SEQUENCE_EPOCH) % (1 << 30) + 1
}

/// File transfers as a component.
pub struct Files {
    settings: Settings,
    paths: Vec<Path>,
    /// A bit for each link that downlinks PDUs.
    carriers: u16,
    /// A bit for each link for which the engine may have a PDU.
    may_send: u16,
    engine: Engine,
    journal_error: u16,
    senders: Vec<Sender>,
    chores: VecDeque<Chore>,
    open: Option<Open>,
    /// The transfers whose commands are answered once they have started.
    opening: Vec<(u32, Ticket)>,
    /// The request or the PDU in hand.
    data: Vec<u8>,
    sent: Wrapping<u32>,
    received: Wrapping<u32>,
    failed: Wrapping<u32>,
    rejected: Wrapping<u32>,
    published: Option<[Product; 10]>,
}

impl Files {
    fn new(settings: Settings) -> Self {
        Self {
            paths: Vec::new(),
            carriers: 0,
            may_send: 0,
            engine: Engine::new(settings.for_engine()),
            journal_error: 0,
            senders: settings.policies.iter().copied().map(Sender::new).collect(),
            chores: VecDeque::new(),
            open: None,
            opening: Vec::new(),
            data: Vec::new(),
            sent: Wrapping(0),
            received: Wrapping(0),
            failed: Wrapping(0),
            rejected: Wrapping(0),
            published: None,
            settings,
        }
    }

    /// Takes note of the next link, before [`set_up`](Component::set_up).
    pub fn add_link(&mut self, link: &link::Settings, carries_pdus: bool) {
        self.carriers |= u16::from(carries_pdus) << self.paths.len();
        self.paths.push(Path::downlink(link));
    }

    fn carries(&self, link: usize) -> bool {
        link < self.paths.len() && self.carriers >> link & 1 == 1
    }

    fn usual_link(&self) -> Option<usize> {
        let links = self.settings.link.into_iter().chain(0..self.paths.len());
        { links }.find(|it| self.carries(*it))
    }

    /// The link that answers what `link` has received. One without a downlink leaves that to the usual one.
    fn answering(&self, link: Option<usize>) -> Option<u8> {
        let link = link.filter(|it| self.carries(*it)).or(self.usual_link());
        link.map(|it| it as u8)
    }

    /// Takes a packet that has the APID of PDUs. Tells whether it is intact, and for this craft.
    pub fn receive(&mut self, link: usize, packet: &[u8], out: &mut Out<Self>) -> bool {
        let (engine_link, now) = (
            self.answering(Some(link)).unwrap_or(link as u8),
            out.now().uptime,
        );
        let is_ours =
            wire::uplink_pdu(packet).is_some_and(|pdu| self.engine.receive(engine_link, pdu, now));
        self.rejected += u32::from(!is_ours);
        self.go_on(out);
        is_ours
    }

    /// The link with this index has brought a command.
    pub fn heard(&mut self, link: usize, out: &mut Out<Self>) {
        if let Some(link) = self.answering(Some(link)) {
            self.engine.heard(link, out.now().uptime);
            self.go_on(out);
        }
    }

    /// The daemon is ending, so the progress of transfers is stored.
    pub fn stop(&mut self, out: &mut Out<Self>) {
        if self.engine.transfers().next().is_some() {
            self.engine.checkpoint();
        }
        self.chores.retain(|it| !matches!(it, Chore::Order(..)));
        self.senders.iter_mut().for_each(Sender::stop);
        self.work(out);
    }

    /// Whether [`next_pdu`](Self::next_pdu) may give anything for the link with this index.
    pub fn may_send(&self, link: usize) -> bool {
        self.may_send >> link & 1 == 1
    }

    /// The next PDU for a link that has room. Call [`work`](Self::work) after the last.
    pub fn next_pdu(&mut self, link: usize, now: Duration) -> Option<&[u8]> {
        self.data.clear();
        let has_one = self.engine.next_pdu(link as u8, now, &mut self.data);
        self.may_send &= !(u16::from(!has_one) << link);
        has_one.then_some(&self.data)
    }

    /// Follows whatever may have changed the engine.
    fn go_on(&mut self, out: &mut Out<Self>) {
        self.work(out);
        self.may_send = self.carriers;
    }
}

impl Component for Files {
    const DESCRIPTION: &'static str =
        "Uploads and downloads files with CFDP, the CCSDS File Delivery Protocol.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Nothing;
    type Packet = Packet;

    fn set_up(&mut self, out: &mut Out<Self>) {
        self.engine = Engine::new(cfdp::Settings {
            paths: self.paths.clone(),
            first_sequence: first_sequence(out.now().time.seconds),
            ..self.settings.for_engine()
        });
        self.publish(out);
        self.go_on(out);
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        let now = out.now().uptime;
        if let Some(open) = self.open.as_mut().filter(|it| it.since + TIMEOUT <= now) {
            if !core::mem::replace(&mut open.is_reported, true) {
                out.event(Event::DiskStalled);
            }
        }
        self.go_on(out);
        self.publish(out);
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        let result = self.obey(command, out);
        self.go_on(out);
        result.unwrap_or_else(|cause| out.outcome(Err(Event::Refused(cause))))
    }

    fn handle(&mut self, input: Input, out: &mut Out<Self>) {
        match input {
            Input::Done(_, result) => self.done(result, out),
            Input::Deadline => self.engine.tick(out.now().uptime),
            _ => return,
        }
        self.go_on(out);
    }

    fn deadline(&self) -> Option<Duration> {
        self.engine.deadline()
    }

    fn reset(&mut self, out: &mut Out<Self>) {
        let _ = self.steer(0, Engine::cancel, out.now().uptime);
        self.go_on(out);
    }

    fn timeout(&self) -> Duration {
        TIMEOUT
    }
}
