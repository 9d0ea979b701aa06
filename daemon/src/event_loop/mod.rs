//! The one loop. It carries inputs from the drivers to the assembly, and the assembly's outputs back.

mod link;
mod preflight;
mod runtime;
mod socket;

use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use flightd_components::io::Resources;
use flightd_components::{Action, Drops, ids};
use flightd_drivers::{InputLog, Signals, Supervisor, Ticker, Tokens, realtime};
use mio::{Events, Poll, Token, Waker};

use crate::assembly::Input;
use crate::config::Config;
use crate::io::{Io, open_storage};
use crate::logging;
use crate::mission::Mission;
use link::LinkDriver;
use runtime::Runtime;
use socket::Socket;

const TICKS: Token = Token(0);
const SIGNALS: Token = Token(1);
const LISTENER: Token = Token(2);
/// Of the waker that all threads share.
const THREADS: Token = Token(3);
const IO: Token = Token(4);
/// Each link has two tokens.
const FIRST_LINK: usize = 5;
const FIRST_CLIENT: usize = FIRST_LINK + 2 * (*ids::LINKS.end() - *ids::LINKS.start() + 1) as usize;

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
    runtime: Runtime,
    links: Vec<LinkDriver>,
    socket: Socket,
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
        realtime::share_heap();
        // Buffers that are never filled would else keep the pages of the parsed configuration.
        realtime::release_free_memory();
        let poll = Poll::new()?;
        let signals = Signals::catch(poll.registry(), SIGNALS)?;
        // Before any device is touched: a second daemon must leave the first one's radio alone.
        let socket = Socket::claim(&config, poll.registry(), LISTENER)?;
        let input_log = match record
            .map(|(path, limit)| InputLog::create(path, limit))
            .transpose()
        {
            Err(error) if config.is_in_flight() => {
                log::error!("{error}");
                None
            }
            input_log => input_log?,
        };
        let recording = input_log.is_some();
        let waker = Arc::new(Waker::new(poll.registry(), THREADS)?);
        let (storage, state, found) = open_storage(&config, input_log, waker.clone())?;
        let config = config.with_links_for(&state);
        let (mode, resources) = (config.mode, config.needs.resources.clone());
        let io = Io::new(&config, storage, (&waker, IO))?;
        let links = config.links.iter().enumerate().map(|(index, link)| {
            let first = FIRST_LINK + 2 * index;
            LinkDriver::new(
                index,
                link.clone(),
                Tokens {
                    data: Token(first),
                    listener: Token(first + 1),
                },
            )
        });
        let (links, tick_hz) = (links.collect(), config.tick_hz);
        let runtime = Runtime::new(config, mission, io, recording, Token(FIRST_CLIENT))?;
        realtime::release_free_memory();
        claim_host(&resources);
        let mut this = Self {
            ticker: Ticker::start(tick_hz, poll.registry(), TICKS)?,
            events: Events::with_capacity(256),
            supervisor: Supervisor::find(),
            buffer: vec![0; flightd_wire::framing::MAX_DATAGRAM],
            wait: Some(Duration::ZERO),
            ends_at: None,
            poll,
            signals,
            runtime,
            links,
            socket,
        };
        if this
            .supervisor
            .watchdog()
            .is_some_and(|watchdog| watchdog * tick_hz < Duration::from_secs(2))
        {
            log::warn!(
                "tick_hz = {tick_hz} is too slow to feed systemd's watchdog (raise tick_hz or WatchdogSec)"
            );
        }

        this.runtime.handle(Input::Start {
            mode,
            boot: flightd_drivers::boot_id(),
            state: &state,
            found,
        });
        for link in &mut this.links {
            link.receive(&mut this.runtime, &mut this.buffer, this.poll.registry());
        }
        this.socket.announce()?;
        let fallback = if mode.fallback {
            ", on the fallback configuration"
        } else {
            ""
        };
        this.supervisor.notify(&format!(
            "READY=1\nSTATUS=Flying with {} link(s){fallback}",
            this.links.len()
        ));
        Ok(this)
    }

    /// Has a panic wait for what was recorded, since that shows what led to it.
    pub(crate) fn save_records_on_panic(&self) {
        let (storage, report) = (
            self.runtime.world.io.storage.clone(),
            std::panic::take_hook(),
        );
        std::panic::set_hook(Box::new(move |panic| {
            report(panic);
            storage.finish(LINGER_RECORDER);
        }));
    }

    /// Runs until a signal or `system.restart`.
    pub fn run(mut self) -> io::Result<()> {
        while self.turn()? {}
        self.runtime.flush();
        self.runtime.world.io.storage.finish(LINGER_RECORDER);
        Ok(())
    }

    /// Waits for work and does one pass. Tells whether the daemon goes on.
    pub fn turn(&mut self) -> io::Result<bool> {
        match self.poll.poll(&mut self.events, self.wait) {
            Err(error) if error.kind() != io::ErrorKind::Interrupted => return Err(error),
            _ => self.pass(),
        }
        let acts = !self.runtime.world.actions.is_empty();
        self.act();
        let now = self.runtime.uptime();
        self.wait = match self.ends_at {
            _ if acts => Some(Duration::ZERO),
            None => self.deadline().map(|deadline| deadline.saturating_sub(now)),
            Some(end) if now < end && self.has_backlog() => Some(LINGER_POLL),
            Some(end) if now < end + LINGER_DISK && self.runtime.assembly.awaits_disk() => {
                Some(LINGER_POLL)
            }
            Some(_) => return Ok(false),
        };
        Ok(true)
    }

    fn has_backlog(&self) -> bool {
        self.runtime.assembly.has_pending()
            || self.runtime.world.io.is_writing()
            || self
                .links
                .iter()
                .any(|link| link.has_backlog(&self.runtime))
    }

    /// Gives each source one turn of bounded work: the tick first, then the uplink, then the answers.
    fn pass(&mut self) {
        self.runtime.read_clock();
        let (mut ticks, mut signal, mut woken) = (0, None, false);
        for event in &self.events {
            match event.token() {
                TICKS => ticks = self.ticker.take(),
                SIGNALS => signal = self.signals.take(),
                LISTENER => self.socket.wake(),
                THREADS | IO => {
                    woken = true;
                    self.runtime.world.io.wake(event);
                }
                Token(FIRST_CLIENT..) => self.runtime.world.server.wake(event),
                Token(token) => {
                    if let Some(link) = self.links.get_mut((token - FIRST_LINK) / 2) {
                        link.wake(event);
                    }
                }
            }
        }
        if let Some(signal) = signal {
            self.end(signal, LINGER_STOP);
        }
        if ticks > 0 {
            self.tick(ticks - 1);
        }

        let (now, io) = (self.runtime.uptime(), &mut self.runtime.world.io);
        io.work(now, self.poll.registry());
        if let Some(result) = woken.then(|| io.storage.take_result()).flatten() {
            self.runtime.handle(Input::Stored(result));
        }
        self.runtime.take_answers();
        if self
            .runtime
            .assembly
            .deadline()
            .is_some_and(|deadline| deadline <= now)
        {
            self.runtime.handle(Input::Deadline);
        }

        let taking = self.ends_at.is_none();
        for link in &mut self.links {
            if taking {
                link.receive(&mut self.runtime, &mut self.buffer, self.poll.registry());
            } else {
                link.idle(&self.runtime, &mut self.buffer);
            }
        }
        if taking {
            self.socket.serve(&mut self.runtime, self.poll.registry());
        }
        self.links
            .iter_mut()
            .for_each(|link| link.transmit(&mut self.runtime));
        self.runtime.flush();
    }

    /// Does what the components have asked for, now that their answers are out.
    fn act(&mut self) {
        while !self.runtime.world.actions.is_empty() {
            match self.runtime.world.actions.remove(0) {
                Action::Restart => self.end("system.restart", LINGER_RESTART),
                Action::ResetLink(index) => {
                    if let Some(link) = self.links.get_mut(index) {
                        link.reset(&mut self.runtime);
                    }
                }
                Action::HangUp(index) => {
                    if let Some(link) = self.links.get_mut(index) {
                        link.hang_up(&mut self.runtime);
                    }
                }
            }
        }
        let now = self.runtime.uptime();
        self.runtime.world.io.work(now, self.poll.registry());
    }

    fn tick(&mut self, missed: u64) {
        // The timer may have run out again since the clock was read.
        self.runtime.read_clock();
        let now = self.runtime.uptime();
        self.runtime.world.io.tick(now);
        self.runtime.take_answers();
        let mut drops = Drops::default();
        (drops.log, drops.subscribers) = (logging::dropped(), self.runtime.world.server.dropped());
        self.runtime.handle(Input::Tick {
            missed: missed.try_into().unwrap_or(u32::MAX),
            drops,
        });
        self.supervisor.feed(self.runtime.uptime());
        self.socket.tick(&mut self.runtime);
    }

    fn end(&mut self, cause: &str, linger: Duration) {
        log::info!("stopping after {cause}");
        self.supervisor.notify("STOPPING=1");
        self.runtime.handle(Input::Stop);
        let end = self.runtime.uptime() + linger;
        self.ends_at = Some(self.ends_at.map_or(end, |earlier| earlier.min(end)));
    }

    /// When there is work that no event will announce.
    fn deadline(&self) -> Option<Duration> {
        let socket = self
            .socket
            .has_work(&self.runtime)
            .then_some(Duration::ZERO);
        self.links
            .iter()
            .filter_map(|link| link.deadline(&self.runtime))
            .chain(socket)
            .chain(self.runtime.world.io.deadline())
            .chain(self.runtime.assembly.deadline())
            .min()
    }
}

/// The other threads have started by now, and keep their ordinary priority. A refusal is no reason to stop.
fn claim_host(resources: &Resources) {
    if let Some(Err(error)) = resources.realtime_priority.map(realtime::set_priority) {
        log::error!(
            "realtime_priority: {error} (raise the limit with ulimit -r, as flightd.service does)"
        );
    }
    if let Some(Err(error)) = resources.lock_memory.then(realtime::lock_memory) {
        log::error!(
            "lock_memory: {error} (raise the limit with ulimit -l, as flightd.service does)"
        );
    }
}
