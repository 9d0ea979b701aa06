//! The instances of a daemon.

use std::rc::Rc;

use flightd_components::depacketizer::Depacketizer;
use flightd_components::dictionary::Kind;
use flightd_components::fault_correction::FaultCorrection;
use flightd_components::forwarder::{self, Forwarder};
use flightd_components::link::{Catalog, Link};
use flightd_components::monitor::Monitor;
use flightd_components::process::Process;
use flightd_components::protector::Protector;
use flightd_components::recorder::Recorder;
use flightd_components::router::{Router, Sizes};
use flightd_components::schedule::{Schedule, Timing};
use flightd_components::storage::Storage;
use flightd_components::system::System;
use flightd_components::telemetry::Telemetry;
use flightd_components::{AnyInstance, Bases, CommandId, Instance};

use super::guard::Guard;
use crate::config::Config;
use crate::instances::*;
use crate::mission::{Mission, Own};

/// Four of the largest commands. Each queue is emptied before the next command is taken.
const QUEUE_BYTES: usize = 4 * 265;

pub(super) struct Members {
    pub(super) depacketizer: Instance<Depacketizer>,
    pub(super) protector: Guard,
    pub(super) router: Instance<Router>,
    pub(super) fault_correction: Instance<FaultCorrection>,
    pub(super) downlink: Instance<Forwarder>,
    pub(super) onboard_protector: Guard,
    pub(super) system: Instance<System>,
    pub(super) telemetry: Instance<Telemetry>,
    pub(super) monitor: Instance<Monitor>,
    pub(super) schedule: Instance<Schedule>,
    pub(super) recorder: Instance<Recorder>,
    pub(super) storage: Instance<Storage>,
    pub(super) links: Vec<Instance<Link>>,
    pub(super) processes: Vec<(String, Instance<Process>)>,
    own: Vec<Own>,
    pub(super) last_number: u8,
}

impl Members {
    pub(super) fn new(
        config: &Config,
        mission: Mission,
    ) -> Result<Self, Box<dyn std::error::Error + Send + Sync>> {
        let dictionary = &config.dictionary;
        let commands = dictionary.items(Kind::Command);
        let mut protected: Vec<_> = commands
            .iter()
            .filter(|item| item.is_protected())
            .map(|item| CommandId(item.id))
            .collect();
        if protected.is_empty() {
            // A protector needs a list. No component has this id.
            protected.push(CommandId(u16::MAX));
        }
        let guard = |number| {
            Protector::new(&protected)
                .map(|protector| Guard::new(Instance::new(protector, Bases::of(number))))
        };

        // The router's outputs have the numbers of the instances.
        let last_number = dictionary
            .components()
            .last()
            .map_or(0, |last| last.instance);
        let router = Router::new(Sizes {
            queue_bytes: QUEUE_BYTES,
            max_commands: commands.len(),
            command_outputs: last_number.into(),
            response_outputs: source::LAST,
        })?;
        let fault_correction = FaultCorrection::new(&config.fault_responses, QUEUE_BYTES)?;

        let telemetry = Telemetry::new(dictionary);
        let catalog = Rc::new(Catalog::new(dictionary));
        let links = config
            .links
            .iter()
            .enumerate()
            .zip(LINKS)
            .map(|((index, link), number)| {
                Link::new(index, link.settings.clone(), catalog.clone())
                    .map(|link| Instance::new(link, Bases::of(number)))
            });
        let processes = config.processes.iter().filter_map(|declared| {
            let entry = dictionary
                .components()
                .iter()
                .find(|entry| entry.instance == declared.instance)?;
            let process = Process::new(
                declared.clone(),
                config.recorder.as_ref().and_then(|it| it.turnover()),
            );
            Some((
                entry.name.clone(),
                Instance::with_interface(
                    process,
                    Bases::of(declared.instance),
                    &declared.interface(),
                ),
            ))
        });

        let host = &config.system;
        let system = System::new(
            host.min_uptime,
            host.permissions.clone(),
            host.helper_timeout,
        );
        let monitor = Monitor::new(
            &config.monitor.limits,
            config.monitor.no_uplink,
            &config.responses,
            config.links_fingerprint,
        );
        let schedule = Schedule::new(
            config.catalog.clone(),
            Timing {
                tick: std::time::Duration::from_secs(1) / config.tick_hz,
                overdue: config.overdue,
            },
        );
        let recorder = Recorder::new(config.recorder.is_some());

        Ok(Self {
            depacketizer: Instance::new(Depacketizer::default(), Bases::of(DEPACKETIZER)),
            protector: guard(PROTECTOR)?,
            router: Instance::new(router, Bases::of(ROUTER)),
            fault_correction: Instance::new(fault_correction, Bases::of(FAULT_CORRECTION)),
            downlink: Instance::new(
                Forwarder::new(forwarder::State::Enabled),
                Bases::of(DOWNLINK),
            ),
            onboard_protector: guard(ONBOARD_PROTECTOR)?,
            system: Instance::new(system, Bases::of(SYSTEM)),
            telemetry: Instance::new(telemetry, Bases::of(TELEMETRY)),
            monitor: Instance::new(monitor, Bases::of(MONITOR)),
            schedule: Instance::new(schedule, Bases::of(SCHEDULE)),
            recorder: Instance::new(recorder, Bases::of(RECORDER)),
            storage: Instance::new(Storage::new(config.storage_timeout), Bases::of(STORAGE)),
            links: links.collect::<Result<_, _>>()?,
            processes: processes.collect(),
            own: mission.components,
            last_number,
        })
    }

    pub(super) fn overrides(&mut self, report: &mut dyn FnMut(flightd_components::Override)) {
        for number in 1..=self.last_number {
            if let Some(member) = self.numbered(number) {
                member.overrides(report);
            }
        }
    }

    /// The instance with this number.
    pub(super) fn numbered(&mut self, number: u8) -> Option<&mut (dyn AnyInstance + 'static)> {
        Some(match number {
            DEPACKETIZER => &mut self.depacketizer,
            PROTECTOR => &mut self.protector.instance,
            ROUTER => &mut self.router,
            FAULT_CORRECTION => &mut self.fault_correction,
            DOWNLINK => &mut self.downlink,
            ONBOARD_PROTECTOR => &mut self.onboard_protector.instance,
            SYSTEM => &mut self.system,
            TELEMETRY => &mut self.telemetry,
            MONITOR => &mut self.monitor,
            SCHEDULE => &mut self.schedule,
            RECORDER => &mut self.recorder,
            STORAGE => &mut self.storage,
            _ if LINKS.contains(&number) => {
                self.links.get_mut(usize::from(number - LINKS.start()))?
            }
            _ => match self
                .own
                .iter_mut()
                .find(|own| own.declared.number == number)
            {
                Some(own) => &mut *own.instance,
                None => {
                    &mut self
                        .processes
                        .iter_mut()
                        .find(|(_, it)| it.declaration().instance == number)?
                        .1
                }
            },
        })
    }
}
