//! Between the root helper and the assembly.

use std::time::Duration;

use flightd_components::system::{Errand, Obstacle};
use flightd_components::{CommandId, Ticket};
use flightd_drivers::HelperCalls;
use mio::{Registry, Token};

use super::flight::Flight;
use crate::assembly::Input;
use crate::{config, helper};

/// The most errands at a time. A reboot may be one more, so that units that hang cannot prevent it.
const MAX_ERRANDS: usize = 16;

#[derive(Clone, Copy)]
struct Request {
    ticket: Ticket,
    id: CommandId,
    errand: Errand,
    deadline: Duration,
}

impl Request {
    /// Whether the two must keep their order.
    fn follows(&self, other: &Self) -> bool {
        match (self.errand, other.errand) {
            (Errand::Unit(_, one), Errand::Unit(_, other)) => one == other,
            _ => self.id == other.id,
        }
    }

    fn end(&self, result: Result<(), Obstacle>, flight: &mut Flight) {
        flight.handle(Input::ErrandDone(self.ticket, self.id, result));
    }
}

pub(super) struct Errands {
    settings: config::System,
    calls: HelperCalls<Request>,
    /// Those that are not sent yet, the oldest first.
    waiting: Vec<Request>,
}

impl Errands {
    pub(super) fn new(settings: &config::System, token: Token) -> Self {
        Self {
            calls: HelperCalls::new(token),
            settings: settings.clone(),
            waiting: Vec::new(),
        }
    }

    pub(super) fn add(
        &mut self,
        ticket: Ticket,
        id: CommandId,
        errand: Errand,
        flight: &mut Flight,
    ) {
        let deadline = flight.uptime() + self.settings.helper_timeout;
        let request = Request {
            ticket,
            id,
            errand,
            deadline,
        };
        if self.calls.tags().count() + self.waiting.len()
            < MAX_ERRANDS + usize::from(errand == Errand::Reboot)
        {
            self.waiting.push(request);
        } else {
            request.end(Err(Obstacle::Unreachable), flight);
        }
    }

    /// Sends those that wait for no other, and tells whether there were any.
    pub(super) fn send(&mut self, flight: &mut Flight, registry: &Registry) -> bool {
        let (
            config::System {
                powers,
                helper: socket,
                ..
            },
            before,
        ) = (&self.settings, self.waiting.len());
        while let Some(index) = self
            .waiting
            .iter()
            .position(|it| !self.calls.tags().any(|other| it.follows(other)))
        {
            let request = self.waiting.remove(index);
            let line = helper::request(
                request.errand,
                powers,
                flight.assembly.dictionary().leap_seconds(),
            );
            if let Err(error) = self.calls.ask(socket, &line, request, registry) {
                log::error!(
                    "cannot ask the helper at {socket:?} to {line}: {error} (is flightd-helper.socket enabled?)"
                );
                request.end(Err(Obstacle::Unreachable), flight);
            }
        }
        self.waiting.len() < before
    }

    pub(super) fn collect(&mut self, flight: &mut Flight) {
        while let Some((request, answer)) = self.calls.take_answer() {
            let result = helper::outcome(&answer);
            if result.is_err() {
                log::error!("the helper answers {answer:?}");
            }
            request.end(result, flight);
        }
    }

    /// Gives up those whose commands have timed out.
    pub(super) fn tick(&mut self, now: Duration) {
        self.calls.retain(|request| now < request.deadline);
        self.waiting.retain(|request| now < request.deadline);
    }
}
