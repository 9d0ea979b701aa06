//! Relays PDUs between the link and the programs that transfer files, of which one is the station's own thread.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::time::{Duration, Instant};

use flightd_components::dictionary::{Dictionary, Kind};
use flightd_drivers::{Accepted, Listener};
use flightd_wire::cfdp::{
    Acknowledged, Body, Class, Condition, Header, Pdu, TransactionId, uplink_packet, uplink_pdu,
};
use flightd_wire::{SequenceCount, TelemetryPacket};
use mio::net::UnixStream;
use mio::{Interest, Registry, Token};

use crate::output::note;
use crate::playback::Sorted;
use crate::transfer::channel::{Downlinked, Profile};
use crate::transfer::inbox;
use crate::transfer::relay::{self, CREDIT, Messages, PDU, REFUSAL, Relayed, TELEMETRY};

const MAX_CLIENTS: usize = 16;
/// The most bytes that wait for a client. It asks the craft again for what is dropped.
const MAX_BACKLOG: usize = 4 << 20;
/// On a link without a rate, a client may be so many PDUs ahead.
const FAST_CREDITS: usize = 32;
/// How often clients are told that the craft is heard.
const TELEMETRY_PERIOD: Duration = Duration::from_secs(1);
/// The craft's transfers are woken once no PDU has gone either way for so long, and for so many timers.
const WAKE_AFTER: Duration = Duration::from_secs(30);
const WAKE_TIMERS: u32 = 10;

/// Whether `packet` tells that the craft has files to send.
fn tells_of_files(packet: &TelemetryPacket, dictionary: &Dictionary) -> bool {
    let item = dictionary.item(Kind::Packet, packet.apid.0);
    item.is_some_and(|item| {
        let mut values = dictionary.split(item, packet.data);
        values.any(|(product, value)| product.name == "files.sending" && value != [0])
    })
}

/// A PDU that only shows the craft that the ground is in reach. An ACK gets no answer, and this one is for no transaction.
fn wake_up(profile: &Profile) -> Vec<u8> {
    let header = Header {
        id: TransactionId {
            source: profile.ground.into(),
            sequence: u32::MAX.into(),
        },
        destination: profile.craft.into(),
        class: Class::Two,
        crc: true,
        large: false,
        entity_bytes: 2,
        sequence_bytes: 4,
    };
    let body = Body::Ack {
        of: Acknowledged::Finished,
        condition: Condition::NoError,
        active: false,
    };
    let mut pdu = Vec::new();
    Pdu { header, body }.write(&mut pdu);
    pdu
}

fn has_crc(pdu: &[u8]) -> bool {
    Pdu::parse(pdu).is_ok_and(|it| it.header.crc)
}

struct Client {
    stream: UnixStream,
    messages: Messages,
    backlog: Vec<u8>,
    /// Its last PDUs are still sent.
    has_left: bool,
}

pub struct Files {
    listener: Listener,
    token: Token,
    profile: Profile,
    credits: usize,
    /// The one whose turn it is comes first.
    clients: VecDeque<Client>,
    count: SequenceCount,
    told_at: Option<Instant>,
    /// When the last PDU was uplinked or downlinked.
    busy_at: Option<Instant>,
    /// Whether the craft's transfers seem to have fallen silent. Of those that began between passes, no client knows.
    is_wake_due: bool,
    /// Whether a ground system on TCP has sent a PDU with a CRC.
    tcp_uses_crc: bool,
}

impl Files {
    /// Starts to receive into the station's `folder`. `is_fast` is for a link without a rate.
    pub fn open(
        folder: &Path,
        profile: Profile,
        is_fast: bool,
        registry: &Registry,
        token: Token,
    ) -> io::Result<Self> {
        let mut files = Self {
            listener: Listener::claim(&folder.join(relay::SOCKET), registry, token)?,
            token,
            profile,
            credits: if is_fast { FAST_CREDITS } else { 1 },
            clients: VecDeque::new(),
            count: SequenceCount::default(),
            told_at: None,
            busy_at: None,
            is_wake_due: false,
            tcp_uses_crc: false,
        };
        let (near, far) = UnixStream::pair()?;
        files.add(near, registry)?;
        let folder = folder.join(inbox::FOLDER);
        std::fs::create_dir_all(&folder)?;
        std::thread::spawn(move || {
            let channel = Relayed::new(far.into(), Duration::from_secs(3600));
            // The channel ends with the station, and then nobody needs to be told.
            let _ = channel.and_then(|mut it| inbox::receive(&mut it, &folder));
        });
        files.listener.announce()?;
        Ok(files)
    }

    fn add(&mut self, mut stream: UnixStream, registry: &Registry) -> io::Result<()> {
        registry.register(
            &mut stream,
            self.token,
            Interest::READABLE | Interest::WRITABLE,
        )?;
        let mut backlog = Vec::new();
        relay::put_hello(self.profile, &mut backlog);
        (0..self.credits).for_each(|_| relay::put(CREDIT, &[], &mut backlog));
        let (messages, has_left) = (Messages::default(), false);
        self.clients.push_back(Client {
            stream,
            messages,
            backlog,
            has_left,
        });
        Ok(())
    }

    /// Takes new clients. Call it after an event with the token.
    pub fn accept(&mut self, registry: &Registry) {
        while let Ok(accepted) = self.listener.accept() {
            if self.clients.len() > MAX_CLIENTS {
                self.clients.retain(|it| !it.has_left);
            }
            match accepted {
                Accepted::Client(stream, _) if self.clients.len() <= MAX_CLIENTS => {
                    if let Err(error) = self.add(stream, registry) {
                        note(format_args!("cannot serve a file transfer: {error}"));
                    }
                }
                Accepted::Client(mut stream, _) | Accepted::OneTooMany(mut stream) => {
                    _ = stream.write(&[REFUSAL, 0, 0]);
                }
            }
        }
    }

    fn note_pdu(&mut self, now: Instant) {
        (self.busy_at, self.is_wake_due) = (Some(now), false);
    }

    pub fn downlink(&mut self, sorted: &Sorted, dictionary: &Dictionary, now: Instant) {
        let quiet = WAKE_AFTER.max(WAKE_TIMERS * self.profile.path.timer);
        self.is_wake_due |= !sorted.is_played
            && self.busy_at.is_none_or(|at| at + quiet <= now)
            && tells_of_files(&sorted.packet, dictionary);
        let (ty, body) = match Downlinked::of(sorted, self.profile.apid) {
            Some(Downlinked::Pdu(pdu)) => {
                self.note_pdu(now);
                (PDU, pdu)
            }
            Some(Downlinked::Refusal) => (REFUSAL, Vec::new()),
            Some(Downlinked::Telemetry)
                if self.told_at.is_none_or(|at| at + TELEMETRY_PERIOD <= now) =>
            {
                self.told_at = Some(now);
                (TELEMETRY, Vec::new())
            }
            _ => return,
        };
        for client in self
            .clients
            .iter_mut()
            .filter(|it| it.backlog.len() < MAX_BACKLOG)
        {
            relay::put(ty, &body, &mut client.backlog);
        }
    }

    /// Takes note of a packet with a PDU that a ground system on TCP has sent.
    pub fn hear_tcp(&mut self, packet: &[u8]) {
        self.note_pdu(Instant::now());
        self.tcp_uses_crc |= uplink_pdu(packet).is_some_and(has_crc);
    }

    /// Whether this packet stays off TCP. The PDUs of flightctl's transfers have a CRC. Yamcs would
    /// take such a download for its own, and end it for its CRC-32.
    pub fn withholds(&self, packet: &TelemetryPacket) -> bool {
        packet.apid == self.profile.apid && !self.tcp_uses_crc && has_crc(packet.data)
    }

    /// The next packet for the uplink.
    pub fn next_packet(&mut self) -> Option<Vec<u8>> {
        let pdu = self.next_of_clients();
        let pdu = pdu.or_else(|| self.is_wake_due.then(|| wake_up(&self.profile)))?;
        self.note_pdu(Instant::now());
        Some(uplink_packet(self.profile.apid, self.count.advance(), &pdu))
    }

    /// The clients take turns.
    fn next_of_clients(&mut self) -> Option<Vec<u8>> {
        self.read();
        let index = self.clients.iter().position(|it| it.messages.is_ready())?;
        self.clients.rotate_left(index + 1);
        let client = self.clients.back_mut()?;
        let (ty, pdu) = client.messages.next()?;
        relay::put(CREDIT, &[], &mut client.backlog);
        let is_sound = ty == PDU && pdu.len() <= self.profile.path.max_pdu;
        is_sound.then_some(pdu)
    }

    fn read(&mut self) {
        for client in &mut self.clients {
            client.has_left |= client.messages.fill(&client.stream).is_err();
        }
        self.clients
            .retain(|it| !it.has_left || it.messages.is_ready());
    }

    /// Writes what the clients take.
    pub fn flush(&mut self) {
        for client in self.clients.iter_mut().filter(|it| !it.backlog.is_empty()) {
            match client.stream.write(&client.backlog) {
                Ok(count) => drop(client.backlog.drain(..count)),
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(_) => (client.has_left, client.backlog) = (true, Vec::new()),
            }
        }
    }
}
