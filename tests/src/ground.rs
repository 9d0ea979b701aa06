//! A ground station. It takes the downlink apart with code of its own, not with flightd's.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream, UdpSocket};
use std::os::fd::{AsFd, OwnedFd};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use flightd_wire::framing::{Framing, SYNC_WORD};
use nix::fcntl::OFlag;
use nix::poll::{PollFd, PollFlags, poll};
use nix::pty::{grantpt, posix_openpt, ptsname_r, unlockpt};

use crate::wait_for;

const EVENTS: u16 = 128;
const COMMAND_OUTCOME: u16 = 0x0701;

/// A pseudo-terminal as the kernel makes it: cooked, and with echo.
pub struct Pty {
    /// The ground's end.
    pub master: File,
    /// The daemon's end.
    pub path: PathBuf,
}

impl Pty {
    /// A new one.
    #[allow(clippy::new_without_default)]
    pub fn new() -> Self {
        let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
        grantpt(&master).and(unlockpt(&master)).unwrap();
        Self {
            path: ptsname_r(&master).unwrap().into(),
            master: OwnedFd::from(master).into(),
        }
    }

    /// A `[[link]]` named `radio` on it. More keys may follow.
    pub fn link(&self) -> String {
        format!(
            "[[link]]\nname = \"radio\"\ntype = \"uart\"\ndevice = {:?}\n",
            self.path
        )
    }
}

/// An event, as it came down.
#[derive(Clone, Debug, PartialEq)]
pub struct Event {
    pub id: u16,
    pub fields: Vec<u8>,
}

/// What has come down so far.
#[derive(Default)]
pub struct Received {
    /// Every byte of the line.
    pub line: Vec<u8>,
    /// The whole packets among them, each with a good CRC.
    pub packets: Vec<Vec<u8>>,
    pub events: Vec<Event>,
    /// The sequence count, command id and status of each `system.command_outcome`.
    pub outcomes: Vec<(u16, u16, u8)>,
    /// Whether the daemon has closed the connection.
    pub closed: bool,
    parsed: usize,
}

fn number(bytes: &[u8]) -> u16 {
    u16::from_be_bytes([bytes[0], bytes[1]])
}

fn crc(bytes: &[u8]) -> u16 {
    let mut crc = 0xFFFF_u16;
    for byte in bytes {
        let mut top = crc >> 8 ^ u16::from(*byte);
        top ^= top >> 4;
        crc = crc << 8 ^ top << 12 ^ top << 5 ^ top;
    }
    crc
}

impl Received {
    /// The data of each packet with this APID.
    pub fn data_of(&self, apid: u16) -> Vec<&[u8]> {
        self.packets
            .iter()
            .filter(|packet| number(packet) & 0x7FF == apid)
            .map(|packet| &packet[14..packet.len() - 2])
            .collect()
    }

    /// How often the event with this id has come.
    pub fn count(&self, id: u16) -> usize {
        self.events.iter().filter(|event| event.id == id).count()
    }

    /// Takes a packet that some other framing has carried.
    pub fn push(&mut self, packet: Vec<u8>) {
        assert_eq!(
            (packet[0] & 0xF8, packet[2] & 0xC0),
            (0x08, 0xC0),
            "unsegmented telemetry with a secondary header"
        );
        assert_eq!(crc(&packet), 0, "the CRC of {}", hex::encode(&packet));
        if number(&packet) & 0x7FF == EVENTS {
            let (id, fields) = (number(&packet[22..]), packet[25..packet.len() - 2].to_vec());
            assert_eq!(fields.len(), usize::from(packet[24]));
            if id == COMMAND_OUTCOME {
                self.outcomes
                    .push((number(&fields), number(&fields[2..]), fields[4]));
            }
            self.events.push(Event { id, fields });
        }
        self.packets.push(packet);
    }

    fn parse(&mut self, framing: Framing) {
        while let Some((packet, used)) = next_packet(&self.line[self.parsed..], framing) {
            self.parsed += used;
            self.push(packet);
        }
    }
}

fn next_packet(line: &[u8], framing: Framing) -> Option<(Vec<u8>, usize)> {
    if framing == Framing::Kiss {
        let end = 2 + line.get(2..)?.iter().position(|byte| *byte == 0xC0)?;
        assert_eq!(line[..2], [0xC0, 0x00]);
        let mut bytes = line[2..end].iter();
        let unescaped = std::iter::from_fn(|| match *bytes.next()? {
            0xDB => bytes
                .next()
                .map(|byte| if *byte == 0xDC { 0xC0 } else { 0xDB }),
            byte => Some(byte),
        });
        return Some((unescaped.collect(), end + 1));
    }
    let start = if framing == Framing::Sync { 4 } else { 0 };
    let end = start + 7 + usize::from(number(line.get(start + 4..start + 6)?));
    assert_eq!(line[..start], SYNC_WORD[..start]);
    Some((line.get(start..end)?.into(), end))
}

/// The ground's end of a link. A thread of its own keeps reading the downlink.
pub struct Ground {
    file: File,
    framing: Framing,
    bytes: Arc<Mutex<(Vec<u8>, bool)>>,
    received: Received,
    stop: Arc<AtomicBool>,
    reader: Option<JoinHandle<()>>,
}

impl Ground {
    /// On any descriptor. For a pty, the daemon must have opened its end.
    pub fn new(descriptor: impl Into<OwnedFd>, framing: Framing) -> Self {
        let file = File::from(descriptor.into());
        let (bytes, stop) = (
            Arc::new(Mutex::new((Vec::new(), false))),
            Arc::new(AtomicBool::new(false)),
        );
        let (mut from, into, stopped) = (file.try_clone().unwrap(), bytes.clone(), stop.clone());
        let reader = std::thread::spawn(move || {
            let mut buffer = vec![0; 1 << 16];
            while !stopped.load(Ordering::Relaxed) {
                if poll(&mut [PollFd::new(from.as_fd(), PollFlags::POLLIN)], 20_u8) == Ok(1) {
                    let Ok(count @ 1..) = from.read(&mut buffer) else {
                        return into.lock().unwrap().1 = true;
                    };
                    into.lock().unwrap().0.extend(&buffer[..count]);
                }
            }
        });
        Self {
            file,
            framing,
            bytes,
            received: Received::default(),
            stop,
            reader: Some(reader),
        }
    }

    /// On a pty, with `sync` framing.
    pub fn serial(pty: &Pty) -> Self {
        Self::new(pty.master.try_clone().unwrap(), Framing::Sync)
    }

    /// As the client of a TCP link with `raw` framing.
    pub fn tcp(address: SocketAddr) -> Self {
        let stream = TcpStream::connect(address).unwrap();
        stream.set_nodelay(true).unwrap();
        Self::new(stream, Framing::Raw)
    }

    /// At the far end of a UDP link with `raw` framing, and that `[[link]]`, named `modem`.
    pub fn udp() -> (Self, String) {
        let listen = crate::free_address();
        let socket = UdpSocket::bind((listen.ip(), 0)).unwrap();
        socket.connect(listen).unwrap();
        nix::sys::socket::setsockopt(&socket, nix::sys::socket::sockopt::RcvBuf, &(4 << 20))
            .unwrap();
        let send_to = socket.local_addr().unwrap();
        let link = format!(
            "[[link]]\nname = \"modem\"\ntype = \"udp\"\nlisten = \"{listen}\"\nsend_to = \"{send_to}\"\n"
        );
        (Self::new(socket, Framing::Raw), link)
    }

    /// The packets as they go over this link.
    pub fn framed(&self, packets: &[impl AsRef<[u8]>]) -> Vec<u8> {
        let mut line = Vec::new();
        packets
            .iter()
            .for_each(|packet| self.framing.frame(packet.as_ref(), &mut line));
        line
    }

    /// Writes bytes as they are, in one write or datagram.
    pub fn write(&mut self, bytes: &[u8]) {
        self.file.write_all(bytes).unwrap();
    }

    /// Frames packets, and sends them in one write or datagram.
    pub fn send(&mut self, packets: &[impl AsRef<[u8]>]) {
        self.write(&self.framed(packets));
    }

    /// What has come down so far.
    pub fn received(&mut self) -> &Received {
        let (bytes, closed) = &mut *self.bytes.lock().unwrap();
        self.received.line.append(bytes);
        self.received.closed = *closed;
        self.received.parse(self.framing);
        &self.received
    }

    /// Waits until what has come down meets `condition`.
    #[track_caller]
    pub fn wait_for(&mut self, what: &str, condition: impl Fn(&Received) -> bool) -> &Received {
        wait_for(what, || condition(self.received()).then_some(()));
        &self.received
    }

    /// Waits for the outcome of the command with this sequence count, and gives its status.
    #[track_caller]
    pub fn outcome(&mut self, sequence: u16) -> u8 {
        let status = |received: &Received| {
            received
                .outcomes
                .iter()
                .rfind(|it| it.0 == sequence)
                .map(|it| it.2)
        };
        wait_for(&format!("the outcome of command {sequence}"), || {
            status(self.received())
        })
    }
}

impl Drop for Ground {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
        let _ = self.reader.take().map(JoinHandle::join);
    }
}
