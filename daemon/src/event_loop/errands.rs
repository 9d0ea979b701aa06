//! Between the root helper and the assembly.

use std::time::Duration;

use flightd_components::system::{HostError, HostRequest};
use flightd_components::{CommandId, Ticket};
use flightd_drivers::HelperCalls;
use mio::{Registry, Token};

use super::runtime::Runtime;
use crate::assembly::Input;
use crate::{config, helper};

pub(super) struct Errands {
    settings: config::System,
    /// Each with its ticket, its command and its deadline.
    calls: HelperCalls<(Ticket, CommandId, Duration)>,
}

impl Errands {
    pub(super) fn new(settings: &config::System, token: Token) -> Self {
        Self {
            calls: HelperCalls::new(token),
            settings: settings.clone(),
        }
    }

    pub(super) fn send(
        &mut self,
        (ticket, id, errand): (Ticket, CommandId, HostRequest),
        runtime: &mut Runtime,
        registry: &Registry,
    ) {
        let config::System {
            permissions,
            helper: socket,
            helper_timeout,
            ..
        } = &self.settings;
        let line = helper::request(
            errand,
            permissions,
            runtime.assembly.dictionary().leap_seconds(),
        );
        let tag = (ticket, id, runtime.uptime() + *helper_timeout);
        if let Err(error) = self.calls.ask(socket, &line, tag, registry) {
            log::error!(
                "cannot ask the helper at {socket:?} to {line}: {error} (is flightd-helper.socket enabled?)"
            );
            runtime.handle(Input::ErrandDone(ticket, id, Err(HostError::Unreachable)));
        }
    }

    pub(super) fn collect(&mut self, runtime: &mut Runtime) {
        while let Some(((ticket, id, _), answer)) = self.calls.take_answer() {
            let result = helper::outcome(&answer);
            if result.is_err() {
                log::error!("the helper answers {answer:?}");
            }
            runtime.handle(Input::ErrandDone(ticket, id, result));
        }
    }

    /// Hangs up on those whose commands have timed out.
    pub(super) fn tick(&mut self, now: Duration) {
        self.calls.retain(|(.., deadline)| now < *deadline);
    }
}
