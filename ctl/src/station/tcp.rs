//! Plain space packets on TCP, back to back in both directions, for Yamcs and COSMOS.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::net::SocketAddr;
use std::time::Duration;

use flightd_wire::framing::{Deframer, Delivery, Direction, Framing};
use flightd_wire::{Apid, CommandPacket, PrimaryHeader};
use mio::net::{TcpListener, TcpStream};
use mio::{Interest, Registry, Token};

use crate::contact::commander::{Commander, Key, Order, Ticket};
use crate::contact::terminal::Terminal;
use crate::output::note;

const MAX_CLIENTS: usize = 16;
/// The most telemetry that waits for one client.
const QUEUE_BYTES: usize = 1 << 20;
/// While so many commands of a client wait for the link, no more of its packets are read.
const MAX_QUEUED: usize = 64;
const PACKETS_PER_TURN: usize = 64;
/// The numbers of these clients begin here. Those below are the socket's.
pub const FIRST_CLIENT: u64 = 1 << 63;

struct Client {
    number: u64,
    peer: SocketAddr,
    stream: TcpStream,
    deframer: Deframer,
    /// A packet of a file transfer that waits for the line.
    file_data: Option<Vec<u8>>,
    output: VecDeque<u8>,
    /// Whether telemetry is dropped, until half of the queue is read.
    is_behind: bool,
    /// It sends no more, and may still listen.
    has_ended: bool,
    /// It takes no more, and may still have unread packets.
    is_deaf: bool,
}

pub struct Tcp {
    listener: TcpListener,
    token: Token,
    clients: VecDeque<Client>,
    next_number: u64,
    /// The APID of file transfers, if the craft has them. Every other packet is a command.
    files: Option<Apid>,
}

impl Tcp {
    /// All its descriptors have the one `token`: any event on it calls for [`serve`](Self::serve).
    pub fn bind(
        address: SocketAddr,
        files: Option<Apid>,
        registry: &Registry,
        token: Token,
    ) -> io::Result<Self> {
        let mut listener = TcpListener::bind(address)?;
        registry.register(&mut listener, token, Interest::READABLE)?;
        Ok(Self {
            listener,
            token,
            clients: VecDeque::new(),
            next_number: FIRST_CLIENT,
            files,
        })
    }

    pub fn address(&self) -> io::Result<SocketAddr> {
        self.listener.local_addr()
    }

    /// Takes new clients and their packets, and tells whether one has more.
    pub fn serve(&mut self, terminal: &mut Terminal) -> bool {
        self.admit(terminal.line.registry());
        let mut has_more = false;
        for client in &mut self.clients {
            has_more |= (0..PACKETS_PER_TURN).all(|_| client.take(self.files, terminal));
        }
        // What a client has sent is carried out even after it has left, as on the daemon's own TCP link.
        self.clients.retain(|it| !(it.has_ended && it.is_deaf));
        has_more
    }

    fn admit(&mut self, registry: &Registry) {
        for _ in 0..MAX_CLIENTS {
            let Ok((mut stream, peer)) = self.listener.accept() else {
                return;
            };
            // While no telemetry comes, only this finds out that a client has gone.
            let ended = self.clients.iter().position(|it| it.has_ended);
            if let Some(place) = ended.filter(|_| self.clients.len() == MAX_CLIENTS) {
                self.clients.remove(place);
            }
            let interests = Interest::READABLE | Interest::WRITABLE;
            if self.clients.len() == MAX_CLIENTS
                || registry
                    .register(&mut stream, self.token, interests)
                    .is_err()
            {
                note(format_args!(
                    "refused the connection of {peer}: the limit is {MAX_CLIENTS} TCP clients"
                ));
                continue;
            }
            let _ = stream.set_nodelay(true);
            self.next_number += 1;
            self.clients.push_back(Client {
                number: self.next_number,
                peer,
                stream,
                deframer: Deframer::new(Framing::Raw, Delivery::Stream, Direction::Uplink, None),
                file_data: None,
                output: VecDeque::new(),
                is_behind: false,
                has_ended: false,
                is_deaf: false,
            });
        }
    }

    /// The next packet of a file transfer. Clients take turns.
    pub fn next_file_data(&mut self) -> Option<Vec<u8>> {
        let place = self.clients.iter().position(|it| it.file_data.is_some())?;
        self.clients.rotate_left(place + 1);
        self.clients.back_mut()?.file_data.take()
    }

    /// Queues a telemetry packet. Two clients may count alike, so the `outcome` of one's command is
    /// kept from another whose command with that count and id has not been sent yet.
    pub fn publish(&mut self, packet: &[u8], outcome: Option<Key>, commander: &Commander) {
        for client in self.clients.iter_mut().filter(|it| !it.is_deaf) {
            if outcome.is_some()
                && commander
                    .queued(client.number)
                    .any(|it| it.key() == outcome)
            {
                continue;
            }
            let room = if client.is_behind {
                QUEUE_BYTES / 2
            } else {
                QUEUE_BYTES
            };
            let is_behind = client.output.len() + packet.len() > room;
            if is_behind && !client.is_behind {
                note(format_args!(
                    "{} is not reading, so its telemetry is dropped",
                    client.peer
                ));
            }
            client.is_behind = is_behind;
            if !is_behind {
                client.output.extend(packet);
            }
        }
    }

    pub fn flush(&mut self) {
        for client in &mut self.clients {
            while !client.output.is_empty() {
                match client.stream.write(client.output.as_slices().0) {
                    Ok(count) => drop(client.output.drain(..count)),
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    Err(error) if error.kind() == ErrorKind::Interrupted => {}
                    Err(_) => (client.output, client.is_deaf) = (VecDeque::new(), true),
                }
            }
        }
    }
}

impl Client {
    /// Takes one packet or one read, and tells whether more may follow.
    fn take(&mut self, files: Option<Apid>, terminal: &mut Terminal) -> bool {
        self.file_data.take_if(|_| terminal.down().is_some());
        let queued = terminal.commander.queued(self.number).count();
        if self.has_ended || self.file_data.is_some() || queued >= MAX_QUEUED {
            return false;
        }
        let packet = match self.deframer.next_packet() {
            None => return self.read(),
            Some(Ok(packet)) => packet,
            Some(Err(_)) => return self.expel("it does not send space packets"),
        };
        if files.is_some() && PrimaryHeader::peek(packet).map(PrimaryHeader::apid) == files {
            self.file_data = Some(packet.into());
            return true;
        }
        let Ok(command) = CommandPacket::parse(packet) else {
            // Nothing marks where the next packet starts, and its bytes could be those of an argument.
            return self
                .expel("it has sent a packet that is not a command, or has a wrong checksum");
        };
        let count = command.sequence.get();
        let ticket = Ticket {
            client: self.number,
            tag: count.into(),
        };
        terminal.submit(Order {
            packet: Some((count, packet.into())),
            ..Order::new(ticket, command.id, command.arguments, false)
        });
        true
    }

    fn read(&mut self) -> bool {
        let mut bytes = [0; 4096];
        match self.stream.read(&mut bytes) {
            Ok(count @ 1..) => self
                .deframer
                .push(bytes.get(..count).unwrap_or_default(), Duration::ZERO),
            Err(error) if error.kind() == ErrorKind::WouldBlock => return false,
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            Ok(0) => self.has_ended = true,
            Err(_) => (self.has_ended, self.is_deaf) = (true, true),
        }
        true
    }

    fn expel(&mut self, cause: &str) -> bool {
        note(format_args!(
            "closed the connection of {}: {cause}",
            self.peer
        ));
        (self.has_ended, self.is_deaf) = (true, true);
        false
    }
}
