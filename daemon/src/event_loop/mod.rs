//! The one loop. It carries inputs from the drivers to the assembly, and the assembly's outputs back.

mod disk;
mod errands;
mod link;
mod preflight;
mod runtime;
mod socket;

use std::io;
use std::path::Path;
use std::time::Duration;

use flightd_components::Action;
use flightd_components::system::Drops;
use flightd_drivers::{InputLog, Play, Signals, Supervisor, Ticker, Tokens, realtime};
use mio::{Events, Poll, Token};

use crate::assembly::Input;
use crate::config::{self, Config};
use crate::{Mission, instances, logging};
use errands::Errands;
use link::LinkDriver;
use runtime::Runtime;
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
    runtime: Runtime,
    links: Vec<LinkDriver>,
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
        let (storage, state, found) = disk::open(&config, input_log, poll.registry(), STORAGE)?;
        let config = config.with_links_for(&state);
        let (mode, surveyor) = (config.mode, disk::Surveyor::new(&config)?);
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
        let errands = Errands::new(&config.system, HELPER);
        claim_host(&config.system);
        let runtime = Runtime::new(config, mission, storage, recording, Token(FIRST_CLIENT))?;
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

        this.runtime.handle(Input::Start {
            mode,
            boot: flightd_drivers::boot_id(),
            state: &state,
            found,
        });
        for line in &mut this.links {
            line.receive(&mut this.runtime, &mut this.buffer, this.poll.registry());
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
        let (storage, report) = (self.runtime.world.storage.clone(), std::panic::take_hook());
        std::panic::set_hook(Box::new(move |panic| {
            report(panic);
            storage.finish(LINGER_RECORDER);
        }));
    }

    /// Runs until a signal or `system.restart`.
    pub fn run(mut self) -> io::Result<()> {
        while self.turn()? {}
        self.runtime.flush();
        self.runtime.world.storage.finish(LINGER_RECORDER);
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
            || self
                .links
                .iter()
                .any(|line| line.has_backlog(&self.runtime))
    }

    /// Gives each source one turn of bounded work: the tick first, then the uplink, then the answers.
    fn pass(&mut self) {
        self.runtime.read_clock();
        let (mut ticks, mut signal, mut stored, mut answered) = (0, None, false, false);
        for event in &self.events {
            match event.token() {
                TICKS => ticks = self.ticker.take(),
                SIGNALS => signal = self.signals.take(),
                LISTENER => self.socket.wake(),
                STORAGE => stored = true,
                HELPER => answered = true,
                Token(FIRST_CLIENT..) => self.runtime.world.server.wake(event),
                Token(token) => self
                    .links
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
            disk::collect(&mut self.runtime, &mut self.buffer);
        }
        if answered {
            self.errands.collect(&mut self.runtime);
        }
        let now = self.runtime.uptime();
        if self
            .runtime
            .assembly
            .deadline()
            .is_some_and(|deadline| deadline <= now)
        {
            self.runtime.handle(Input::Deadline);
        }

        let taking = self.ends_at.is_none();
        for line in &mut self.links {
            if taking {
                line.receive(&mut self.runtime, &mut self.buffer, self.poll.registry());
            } else {
                line.idle(&self.runtime, &mut self.buffer);
            }
        }
        if taking {
            self.socket.serve(&mut self.runtime, self.poll.registry());
        }
        self.links
            .iter_mut()
            .for_each(|line| line.transmit(&mut self.runtime));
        self.runtime.flush();
    }

    /// Does what the components have asked for, now that their answers are out.
    fn act(&mut self) {
        while !self.runtime.world.actions.is_empty() {
            match self.runtime.world.actions.remove(0) {
                Action::HostRequest(ticket, id, errand) => self.errands.send(
                    (ticket, id, errand),
                    &mut self.runtime,
                    self.poll.registry(),
                ),
                Action::Restart => self.end("system.restart", LINGER_RESTART),
                Action::ResetLink(index) => self
                    .links
                    .get_mut(index)
                    .into_iter()
                    .for_each(|line| line.reset(&mut self.runtime)),
                Action::HangUp(index) => self
                    .links
                    .get_mut(index)
                    .into_iter()
                    .for_each(|line| line.hang_up(&mut self.runtime)),
                Action::Play { number, from, to } => self.runtime.world.storage.play(Play {
                    number,
                    time: from..=to,
                }),
            }
        }
    }

    fn tick(&mut self, missed: u64) {
        // The timer may have run out again since the clock was read.
        self.runtime.read_clock();
        self.surveyor.tick(&mut self.runtime);
        let mut drops = Drops::default();
        (drops.log, drops.subscribers) = (logging::dropped(), self.runtime.world.server.dropped());
        self.runtime.handle(Input::Tick {
            missed: missed.try_into().unwrap_or(u32::MAX),
            drops,
        });
        self.supervisor.feed(self.runtime.uptime());
        self.socket.tick(&mut self.runtime);
        self.errands.tick(self.runtime.uptime());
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
            .filter_map(|line| line.deadline(&self.runtime))
            .chain(socket)
            .chain(self.runtime.assembly.deadline())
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
