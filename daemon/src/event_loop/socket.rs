//! The Unix socket: new clients, and a turn for each.

use std::io::{self, ErrorKind};
use std::ops::Range;

use flightd_drivers::{Accepted, Listener};
use flightd_ipc::protocol::{MAX_REQUEST, Reply, Request};
use flightd_ipc::server::{REQUESTS_PER_PASS, Turn, turn_away};
use mio::{Registry, Token};

use super::preflight::Preflight;
use super::runtime::Runtime;
use crate::assembly::Input;
use crate::config::{Config, Ipc};

const CLIENTS_PER_PASS: usize = 8;

#[derive(PartialEq, Eq)]
enum AcceptState {
    Idle,
    Ready,
    /// A client could not be accepted, for lack of descriptors. The next tick tries again.
    Stuck,
}

pub(super) struct Socket {
    listener: Option<Listener>,
    accept_state: AcceptState,
    ipc: Ipc,
    preflight: Preflight,
    /// The users that the declarations of processes name.
    process_users: Vec<u32>,
    request: Vec<u8>,
    /// Where the turns begin: behind the client that last congested the assembly, so that none starves.
    first_place: usize,
}

impl Socket {
    /// In flight the radio matters more than the socket, and only a second daemon is a reason not to start.
    pub(super) fn claim(config: &Config, registry: &Registry, token: Token) -> io::Result<Self> {
        let path = &config.ipc.socket;
        let listener = match Listener::claim(path, registry, token) {
            Ok(listener) => Some(listener),
            Err(error) => {
                let cause = format!(
                    "cannot create the socket {path:?}: {error} (the key socket under [ipc] sets its path)"
                );
                if !config.is_in_flight() || error.kind() == ErrorKind::AddrInUse {
                    return Err(io::Error::new(error.kind(), cause));
                }
                log::error!("{cause}; continuing without it");
                None
            }
        };
        Ok(Self {
            listener,
            accept_state: AcceptState::Idle,
            ipc: config.ipc.clone(),
            preflight: Preflight::new(config),
            process_users: config
                .processes
                .iter()
                .filter_map(|process| process.user)
                .collect(),
            request: Vec::with_capacity(MAX_REQUEST),
            first_place: 0,
        })
    }

    pub(super) fn announce(&mut self) -> io::Result<()> {
        self.listener.as_mut().map_or(Ok(()), Listener::announce)
    }

    pub(super) fn wake(&mut self) {
        self.accept_state = AcceptState::Ready;
    }

    pub(super) fn tick(&mut self, runtime: &mut Runtime) {
        runtime.world.server.expel_silent();
        self.preflight.tick(runtime);
        if self.accept_state == AcceptState::Stuck {
            self.wake();
        }
    }

    pub(super) fn has_work(&self, runtime: &Runtime) -> bool {
        self.accept_state == AcceptState::Ready
            || runtime.world.server.has_work() && !runtime.assembly.is_congested(None)
    }

    pub(super) fn serve(&mut self, runtime: &mut Runtime, registry: &Registry) {
        let first = self.first_place;
        self.give_turns(first..usize::MAX, runtime, registry);
        self.give_turns(0..first, runtime, registry);
        self.admit(runtime, registry);
    }

    fn give_turns(&mut self, mut places: Range<usize>, runtime: &mut Runtime, registry: &Registry) {
        while let Some(place) = runtime
            .world
            .server
            .next_place(places.start)
            .filter(|place| places.contains(place))
        {
            places.start = place + 1;
            let could_be_served = !runtime.assembly.is_congested(None);
            self.give_turn(place, runtime);
            if could_be_served && runtime.assembly.is_congested(None) {
                self.first_place = place + 1;
            }
            if let Some(peer) = runtime.world.server.end_turn(place, registry) {
                runtime.handle(Input::Disconnected(peer.connection));
            }
        }
    }

    fn give_turn(&mut self, place: usize, runtime: &mut Runtime) {
        for _ in 0..REQUESTS_PER_PASS {
            let Runtime {
                world, assembly, ..
            } = runtime;
            if assembly.is_congested(None) {
                return;
            }
            let (dictionary, telemetry) = (assembly.dictionary(), assembly.products());
            match world
                .server
                .turn(place, &mut self.request, dictionary, telemetry)
            {
                Turn::Request(peer, tag, Request::Preflight) => {
                    return self.preflight.ask(peer.connection, tag, runtime);
                }
                Turn::Request(peer, tag, Request::Overrides) => {
                    let text = &assembly.overrides().join("\n");
                    return world
                        .server
                        .reply(peer.connection, tag, &Reply::Lines { text });
                }
                Turn::Request(peer, tag, request) => {
                    runtime.handle(Input::Request(peer, tag, request))
                }
                Turn::Served | Turn::Idle => return,
            }
        }
    }

    fn admit(&mut self, runtime: &mut Runtime, registry: &Registry) {
        for _ in 0..CLIENTS_PER_PASS {
            let Some(listener) = self
                .listener
                .as_ref()
                .filter(|_| self.accept_state == AcceptState::Ready)
            else {
                return;
            };
            match listener.accept() {
                Ok(Accepted::Client(stream, peer)) => {
                    let may_command = self.ipc.may_command(&peer);
                    let privileged = may_command || self.process_users.contains(&peer.uid);
                    runtime
                        .world
                        .server
                        .admit(stream, peer.uid, may_command, privileged, registry);
                }
                Ok(Accepted::OneTooMany(stream)) => {
                    turn_away(stream, "the daemon has reached its limit of open files")
                }
                Err(error) => {
                    self.accept_state = if error.kind() == ErrorKind::WouldBlock {
                        AcceptState::Idle
                    } else {
                        AcceptState::Stuck
                    }
                }
            }
        }
    }
}
