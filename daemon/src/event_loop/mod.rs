//! The one loop. It carries inputs from the drivers to the assembly, and the assembly's outputs back.

mod disk;
mod errands;
mod flight;
mod line;
mod preflight;
mod socket;

use std::io;
use std::path::Path;
use std::time::Duration;

use flightd_components::Action;
use flightd_components::system::Drops;
use flightd_drivers::{Play, Signals, Supervisor, Tape, Ticker, Tokens, realtime};
use mio::{Events, Poll, Token};

use crate::assembly::Input;
use crate::config::{self, Config};
use crate::{Mission, instances, logging};
use errands::Errands;
use flight::Flight;
use line::Line;
use socket::Socket;

const TICKS: Token = Token(0);
const SIGNALS: Token = Token(1);
const LISTENER: Token = Token(2);
const STORAGE: Token = Token(3);
const HELPER: Token = Token(4);
/// Each link has two tokens.
const FIRST_LINK: usize = 5;
const FIRST_CLIENT: usize =
    FIRST_LINK + 2 * (*instances::LINKS.end() - *instances::LINKS.start() + 1) as usize;

/// How long the links get to send what is queued: after a signal, and after `system.restart`.
const LINGER_STOP: Duration = Duration::from_millis(300);
const LINGER_RESTART: Duration = Duration::from_secs(3);
/// How much longer the state gets, and then the recorder. A signal still ends the daemon within 2 s.
const LINGER_DISK: Duration = Duration::from_millis(1000);
const LINGER_RECORDER: Duration = Duration::from_millis(400);
const LINGER_POLL: Duration = Duration::from_millis(10);

/// A running daemon.
pub struct EventLoop {
    poll: Poll,
    events: Events,
    ticker: Ticker,
    signals: Signals,
    supervisor: Supervisor,
    flight: Flight,
    lines: Vec<Line>,
    socket: Socket,
    errands: Errands,
    surveyor: disk::Surveyor,
    /// What a device has just delivered.
    buffer: Vec<u8>,
    /// How long the next pass may be waited for.
    wait: Option<Duration>,
    /// Once the daemon is ending: when it stops waiting for the links.
    ends_at: Option<Duration>,
}

impl EventLoop {
    /// Opens the devices, and then shows the socket.
    pub fn start(config: Config, mission: Mission) -> io::Result<Self> {
        Self::start_recording(config, mission, None)
    }

    /// The same, with every input going to a file of at most so many bytes.
    pub fn start_recording(
        config: Config,
        mission: Mission,
        record: Option<(&Path, u64)>,
    ) -> io::Result<Self> {
        let poll = Poll::new()?;
        let signals = Signals::catch(poll.registry(), SIGNALS)?;
        // Before any device is touched: a second daemon must leave the first one's radio alone.
        let socket = Socket::claim(&config, poll.registry(), LISTENER)?;
        let tape = match record
            .map(|(path, limit)| Tape::create(path, limit))
            .transpose()
        {
            Err(error) if config.is_in_flight() => {
                log::error!("{error}");
                None
            }
            tape => tape?,
        };
        let recording = tape.is_some();
        let (storage, state, found) = disk::open(&config, tape, poll.registry(), STORAGE)?;
        let config = config.with_links_for(&state);
        let (mode, surveyor) = (config.mode, disk::Surveyor::new(&config)?);
        let lines = config.links.iter().enumerate().map(|(index, link)| {
            let first = FIRST_LINK + 2 * index;
            Line::new(
                index,
                link.clone(),
                Tokens {
                    data: Token(first),
                    listener: Token(first + 1),
                },
            )
        });
        let (lines, tick_hz) = (lines.collect(), config.tick_hz);
        let errands = Errands::new(&config.system, HELPER);
        claim_host(&config.system);
        let flight = Flight::new(config, mission, storage, recording, Token(FIRST_CLIENT))?;
        let mut this = Self {
            ticker: Ticker::start(tick_hz, poll.registry(), TICKS)?,
            events: Events::with_capacity(256),
            supervisor: Supervisor::find(),
            buffer: vec![0; flightd_wire::framing::MAX_DATAGRAM],
            wait: Some(Duration::ZERO),
            ends_at: None,
            poll,
            signals,
            flight,
            lines,
            socket,
            errands,
            surveyor,
        };
        if this
            .supervisor
            .watchdog()
            .is_some_and(|watchdog| watchdog * tick_hz < Duration::from_secs(2))
        {
            log::warn!(
                "the watchdog is fed from the tick, and tick_hz = {tick_hz} is too slow for it"
            );
        }

        this.flight.handle(Input::Start {
            mode,
            boot: flightd_drivers::boot_id(),
            state: &state,
            found,
        });
        for line in &mut this.lines {
            line.receive(&mut this.flight, &mut this.buffer, this.poll.registry());
        }
        this.socket.announce()?;
        let fallback = if mode.fallback {
            ", on the fallback configuration"
        } else {
            ""
        };
        this.supervisor.notify(&format!(
            "READY=1\nSTATUS=Flying with {} link(s){fallback}",
            this.lines.len()
        ));
        Ok(this)
    }

    /// Has a panic wait for what was recorded, since that shows what led to it.
    pub(crate) fn save_records_on_panic(&self) {
        let (storage, report) = (self.flight.world.storage.clone(), std::panic::take_hook());
        std::panic::set_hook(Box::new(move |panic| {
            report(panic);
            storage.finish(LINGER_RECORDER);
        }));
    }

    /// Runs until a signal or `system.restart`.
    pub fn run(mut self) -> io::Result<()> {
        while self.turn()? {}
        self.flight.flush();
        self.flight.world.storage.finish(LINGER_RECORDER);
        Ok(())
    }

    /// Waits for work and does one pass. Tells whether the daemon goes on.
    pub fn turn(&mut self) -> io::Result<bool> {
        match self.poll.poll(&mut self.events, self.wait) {
            Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error),
            _ => self.pass(),
        }
        let acts = !self.flight.world.actions.is_empty();
        self.act();
        let now = self.flight.uptime();
        self.wait = match self.ends_at {
            _ if acts => Some(Duration::ZERO),
            None => self.deadline().map(|deadline| deadline.saturating_sub(now)),
            Some(end) if now < end && self.has_backlog() => Some(LINGER_POLL),
            Some(end) if now < end + LINGER_DISK && self.flight.assembly.awaits_disk() => {
                Some(LINGER_POLL)
            }
            Some(_) => return Ok(false),
        };
        Ok(true)
    }

    fn has_backlog(&self) -> bool {
        self.flight.assembly.has_pending()
            || self.lines.iter().any(|line| line.has_backlog(&self.flight))
    }

    /// Gives each source one turn of bounded work: the tick first, then the uplink, then the answers.
    fn pass(&mut self) {
        self.flight.read_clock();
        let (mut ticks, mut signal, mut stored, mut answered) = (0, None, false, false);
        for event in &self.events {
            match event.token() {
                TICKS => ticks = self.ticker.take(),
                SIGNALS => signal = self.signals.take(),
                LISTENER => self.socket.wake(),
                STORAGE => stored = true,
                HELPER => answered = true,
                Token(FIRST_CLIENT..) => self.flight.world.server.wake(event),
                Token(token) => self
                    .lines
                    .get_mut((token - FIRST_LINK) / 2)
                    .into_iter()
                    .for_each(|line| line.wake(event)),
            }
        }
        if let Some(signal) = signal {
            self.end(signal, LINGER_STOP);
        }
        if ticks > 0 {
            self.tick(ticks - 1);
        }

        if stored {
            disk::collect(&mut self.flight, &mut self.buffer);
        }
        if answered {
            self.errands.collect(&mut self.flight);
        }
        let now = self.flight.uptime();
        if self
            .flight
            .assembly
            .deadline()
            .is_some_and(|deadline| deadline <= now)
        {
            self.flight.handle(Input::Deadline);
        }

        let taking = self.ends_at.is_none();
        for line in &mut self.lines {
            if taking {
                line.receive(&mut self.flight, &mut self.buffer, self.poll.registry());
            } else {
                line.idle(&self.flight, &mut self.buffer);
            }
        }
        if taking {
            self.socket.serve(&mut self.flight, self.poll.registry());
        }
        self.lines
            .iter_mut()
            .for_each(|line| line.transmit(&mut self.flight));
        self.flight.flush();
    }

    /// Does what the components have asked for, now that their answers are out.
    fn act(&mut self) {
        while !self.flight.world.actions.is_empty() {
            match self.flight.world.actions.remove(0) {
                Action::Errand(ticket, id, errand) => {
                    self.errands
                        .send((ticket, id, errand), &mut self.flight, self.poll.registry())
                }
                Action::Restart => self.end("system.restart", LINGER_RESTART),
                Action::ResetLink(index) => self
                    .lines
                    .get_mut(index)
                    .into_iter()
                    .for_each(|line| line.reset(&mut self.flight)),
                Action::HangUp(index) => self
                    .lines
                    .get_mut(index)
                    .into_iter()
                    .for_each(|line| line.hang_up(&mut self.flight)),
                Action::Play { number, from, to } => self.flight.world.storage.play(Play {
                    number,
                    time: from..=to,
                }),
            }
        }
    }

    fn tick(&mut self, missed: u64) {
        // The timer may have run out again since the clock was read.
        self.flight.read_clock();
        self.surveyor.tick(&mut self.flight);
        let mut drops = Drops::default();
        (drops.log, drops.subscribers) = (logging::dropped(), self.flight.world.server.dropped());
        self.flight.handle(Input::Tick {
            missed: missed.try_into().unwrap_or(u32::MAX),
            drops,
        });
        self.supervisor.feed(self.flight.uptime());
        self.socket.tick(&mut self.flight);
        self.errands.tick(self.flight.uptime());
    }

    fn end(&mut self, cause: &str, linger: Duration) {
        log::info!("stopping after {cause}");
        self.supervisor.notify("STOPPING=1");
        self.flight.handle(Input::Stop);
        let end = self.flight.uptime() + linger;
        self.ends_at = Some(self.ends_at.map_or(end, |earlier| earlier.min(end)));
    }

    /// When there is work that no event will announce.
    fn deadline(&self) -> Option<Duration> {
        let socket = self.socket.has_work(&self.flight).then_some(Duration::ZERO);
        self.lines
            .iter()
            .filter_map(|line| line.deadline(&self.flight))
            .chain(socket)
            .chain(self.flight.assembly.deadline())
            .min()
    }
}

/// The storage thread has started by now, and keeps its ordinary priority. A refusal is no reason to stop.
fn claim_host(system: &config::System) {
    if let Some(Err(error)) = system.realtime_priority.map(realtime::set_priority) {
        log::error!(
            "realtime_priority: {error} (raise the limit with ulimit -r, as flightd.service does)"
        );
    }
    if let Some(Err(error)) = system.lock_memory.then(realtime::lock_memory) {
        log::error!(
            "lock_memory: {error} (raise the limit with ulimit -l, as flightd.service does)"
        );
    }
}
