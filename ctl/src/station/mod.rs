//! A ground station: one link, shared by any number of programs, and archived.
//!
//! One thread runs the loop and never blocks. Only the archive has a thread of its own.

mod files;
mod lag;
mod socket;
mod tcp;
mod values;

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, SocketAddrV4};
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant, SystemTime};

use flightd::config::Link;
use flightd_components::dictionary::{Dictionary, Kind};
use flightd_drivers::Signals;
use flightd_wire::Apid;
use mio::{Poll, Token};

use crate::archive::{self, Direction, Record, Writer};
use crate::contact::claim::Claim;
use crate::contact::commander::{Craft, End, Progress, Ticket, outcome_in};
use crate::contact::line::{FIRST_FREE_TOKEN, Line};
use crate::contact::terminal::{Activity, Heard, Terminal};
use crate::digest::Digest;
use crate::failure::{Failure, Result};
use crate::options::Options;
use crate::output::note;
use crate::telemetry::event_in;
use crate::transfer::channel::Profile;
use files::Files;
use socket::Socket;
use tcp::Tcp;

/// The socket's name in the station's folder.
pub const SOCKET: &str = "flightd.sock";
/// Where plain packets are served, unless the operator says otherwise.
pub const ADDRESS: SocketAddr = SocketAddr::V4(SocketAddrV4::new(Ipv4Addr::LOCALHOST, 2010));

const SIGNALS: Token = Token(FIRST_FREE_TOKEN);
const TCP: Token = Token(FIRST_FREE_TOKEN + 1);
const FILES: Token = Token(FIRST_FREE_TOKEN + 2);
const FIRST_OF_SOCKET: Token = Token(FIRST_FREE_TOKEN + 3);
/// The most packets and reports of the link in one pass of the loop.
const ACTIVITIES_PER_PASS: usize = 256;

pub struct Station {
    signals: Signals,
    terminal: Terminal,
    socket: Socket,
    tcp: Option<Tcp>,
    files: Option<Files>,
    archive: Writer,
    digest: Digest,
    /// The last warning that the craft has another dictionary.
    mismatch: Option<String>,
    dictionary: Arc<Dictionary>,
}

fn broken(error: io::Error) -> Failure {
    Failure::Unsuccessful(format!("the station has failed: {error}"))
}

impl Station {
    /// Takes the folder and the port. A port that is missing is waited for.
    pub fn open(
        folder: &Path,
        url: &str,
        link: Link,
        dictionary: Arc<Dictionary>,
        timeout: Option<Duration>,
    ) -> Result<Self> {
        let poll = Poll::new().map_err(broken)?;
        // Before any thread starts, so that all of them leave the signals to the loop.
        let signals = Signals::catch(poll.registry(), SIGNALS).map_err(broken)?;
        let path = folder.join(SOCKET);
        let socket = Socket::claim(
            &path,
            Arc::clone(&dictionary),
            poll.registry(),
            FIRST_OF_SOCKET,
        );
        let socket = socket.map_err(|error| {
            Failure::Usage(match error.kind() {
                ErrorKind::AddrInUse => {
                    format!("a station is running in {} already (use its socket, or name another folder)", folder.display())
                }
                ErrorKind::InvalidInput => format!(
                    "{} is too long for a socket (name the folder by a shorter path)",
                    path.display()
                ),
                _ => format!("cannot make {}: {error}", path.display()),
            })
        })?;
        let refused = |error| Failure::Usage(format!("{url}: {error}"));
        let claim = Claim::of(url, &link.device)
            .for_station()
            .map_err(refused)?;
        let line = Line::new(link, claim, poll, timeout).map_err(Failure::Usage)?;
        let mut terminal = Terminal::new(line, Arc::clone(&dictionary), Craft::Unknown);
        match terminal.line.open() {
            Err(error) if error.kind() == ErrorKind::ResourceBusy => return Err(refused(error)),
            Err(error) => terminal.lose_port(error),
            Ok(()) => {}
        }
        let folder = folder.join(archive::FOLDER);
        let archive = Writer::open(&folder).map_err(|error| {
            Failure::Unsuccessful(format!(
                "cannot write the archive in {}: {error}",
                folder.display()
            ))
        })?;
        Ok(Self {
            signals,
            terminal,
            socket,
            tcp: None,
            files: None,
            archive,
            digest: Digest::new(&dictionary),
            mismatch: None,
            dictionary,
        })
    }

    /// Serves plain packets on TCP, and tells where.
    pub fn listen(&mut self, address: SocketAddr) -> io::Result<SocketAddr> {
        let files = self.dictionary.find(Kind::Packet, "files.pdu").ok();
        let files = files.map(|it| Apid(it.id));
        let tcp = Tcp::bind(address, files, self.terminal.line.registry(), TCP)?;
        self.tcp.insert(tcp).address()
    }

    /// Receives files into `folder` and relays its clients' transfers, if the daemon transfers files.
    pub fn transfer_files(&mut self, folder: &Path, options: &Options) -> Result {
        let line = &self.terminal.line;
        if let Some(profile) = Profile::of(options, &self.dictionary, line.settings())? {
            let is_fast = line.timing().uplink(1).is_zero();
            let files = Files::open(folder, profile, is_fast, line.registry(), FILES);
            self.files = Some(files.map_err(broken)?);
        }
        Ok(())
    }

    /// Lets clients find the socket.
    pub fn announce(&mut self) -> Result {
        self.socket.announce().map_err(broken)
    }

    /// Runs until SIGINT or SIGTERM.
    pub fn run(mut self) -> Result {
        let mut is_signalled = false;
        while !(is_signalled && self.signals.take().is_some()) {
            self.socket.serve(&mut self.terminal, Instant::now());
            let mut has_more = (self.tcp.as_mut()).is_some_and(|it| it.serve(&mut self.terminal));
            has_more |= self.run_link();
            has_more |= self.uplink();
            has_more |= self.flush();
            let most = if has_more {
                Duration::ZERO
            } else {
                Duration::MAX
            };
            let mut is_file_event = false;
            let slept = self.terminal.sleep(most, |event| match event.token() {
                SIGNALS => is_signalled = true,
                TCP | FIRST_OF_SOCKET => {}
                FILES => is_file_event = true,
                _ => self.socket.wake(event),
            });
            slept.map_err(broken)?;
            if let Some(files) = self.files.as_mut().filter(|_| is_file_event) {
                files.accept(self.terminal.line.registry());
            }
        }
        let cause = "the station has been stopped";
        self.terminal.commander.drop_unsent(cause);
        self.terminal.commander.end_waits(cause);
        self.run_link();
        self.flush();
        Ok(())
    }

    fn flush(&mut self) -> bool {
        if let Some(tcp) = &mut self.tcp {
            tcp.flush();
        }
        if let Some(files) = &mut self.files {
            files.flush();
        }
        self.socket.flush()
    }

    /// Tells whether the link has more.
    fn run_link(&mut self) -> bool {
        for _ in 0..ACTIVITIES_PER_PASS {
            match self.terminal.next() {
                None => return false,
                Some(Activity::Heard(heard)) => self.downlink(&heard),
                Some(Activity::Sent(packet)) => self.record(Direction::Uplink, &packet),
                Some(Activity::Command(ticket, progress)) => self.report(ticket, progress),
                Some(Activity::Down(cause)) => {
                    self.tell_all(&format!("waiting for the link: {cause}"))
                }
                Some(Activity::Back) => self.tell_all("the link is back"),
                Some(Activity::Note(text)) => self.tell_all(&text),
                // Noise is normal on a radio. The archive's sequence counts show what it has cost.
                Some(Activity::Damage | Activity::Refused(_)) => {}
            }
        }
        true
    }

    fn downlink(&mut self, heard: &Heard) {
        self.record(Direction::Downlink, &heard.bytes);
        let Some(sorted) = heard.sorted() else {
            return;
        };
        if !sorted.is_played {
            if let Some(warning) = self.digest.warning(&sorted) {
                self.tell_all(&warning);
                self.mismatch = Some(warning);
            }
            if let Some(agrees) = self.digest.agrees(&sorted.packet) {
                self.socket.warning = self.mismatch.clone().filter(|_| !agrees);
            }
        }
        if let Some(files) = &mut self.files {
            files.downlink(&sorted, &self.dictionary, Instant::now());
        }
        self.socket.publish(&sorted, &self.terminal, Instant::now());
        let is_withheld = (self.files.as_ref()).is_some_and(|it| it.withholds(&sorted.packet));
        if let Some(tcp) = self.tcp.as_mut().filter(|_| !is_withheld) {
            let outcome = event_in(&sorted.packet).as_ref().and_then(outcome_in);
            tcp.publish(
                &heard.bytes,
                outcome.map(|it| it.0),
                &self.terminal.commander,
            );
        }
    }

    /// Gives the line to a file transfer while no command wants it, and tells whether it did.
    fn uplink(&mut self) -> bool {
        self.terminal.dispatch();
        if !self.terminal.line.is_free() {
            return false;
        }
        // Yamcs paces its PDUs by itself, and flightctl takes all that is left.
        let packet = self.tcp.as_mut().and_then(Tcp::next_file_data);
        if let (Some(files), Some(packet)) = (&mut self.files, &packet) {
            files.hear_tcp(packet);
        }
        let Some(packet) = packet.or_else(|| self.files.as_mut()?.next_packet()) else {
            return false;
        };
        if let Err(cause) = self.terminal.transmit(packet) {
            note(format_args!(
                "a packet of a file transfer was not sent: {cause}"
            ));
        }
        true
    }

    fn record(&mut self, direction: Direction, packet: &[u8]) {
        self.archive.append(Record {
            direction,
            time: SystemTime::now(),
            packet,
        });
    }

    fn report(&mut self, ticket: Ticket, progress: Progress) {
        if ticket.client < tcp::FIRST_CLIENT {
            return self.socket.report(ticket, progress);
        }
        // A client on TCP finds its outcomes in the telemetry, and has no way to be told the rest.
        match progress {
            Progress::Waiting(_) | Progress::Ended(End::Outcome(_) | End::Inferred(..)) => {}
            Progress::Ended(
                End::Unanswered(cause) | End::Unsent(cause) | End::Impossible(cause),
            ) => {
                note(format_args!(
                    "the command with count {} from TCP: {cause}",
                    ticket.tag
                ));
            }
        }
    }

    fn tell_all(&mut self, text: &str) {
        note(text);
        self.socket.tell_all(text);
    }
}
