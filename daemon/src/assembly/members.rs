//! The instances of a daemon.

use std::rc::Rc;
use std::time::Duration;

use flightd_components::depacketizer::Depacketizer;
use flightd_components::fault_correction::FaultCorrection;
use flightd_components::forwarder::Forwarder;
use flightd_components::ids::*;
use flightd_components::link::{Catalog, Link};
use flightd_components::monitor::Monitor;
use flightd_components::process::Process;
use flightd_components::recorder::Recorder;
use flightd_components::router::Router;
use flightd_components::schedule::Schedule;
use flightd_components::settings::{Error, Result};
use flightd_components::storage::Storage;
use flightd_components::system::System;
use flightd_components::telemetry::Telemetry;
use flightd_components::{AnyInstance, Finding, Instance};

use super::guard::Guard;
use crate::config::Config;
use crate::mission::Mission;

/// A method by which a component reports its findings.
pub(super) type Question = fn(&(dyn AnyInstance + 'static), &mut dyn FnMut(Finding));

/// A component that the assembly knows only by its number.
pub(super) struct Slot {
    pub(super) number: u8,
    pub(super) instance: Box<dyn AnyInstance>,
    /// Whether its deadline has come since the last tick, and has not moved.
    pub(super) is_overdue: bool,
}

impl Slot {
    pub(super) fn is_due(&self, now: Duration) -> bool {
        self.instance.deadline().is_some_and(|at| at <= now)
    }
}

/// Takes a component out of its slot, for the assembly to call it by name.
fn take<C: 'static>(slots: &mut Vec<Slot>, number: u8) -> Result<Instance<C>> {
    let index = slots.iter().position(|slot| slot.number == number);
    let taken = index.and_then(|index| slots.remove(index).instance.into_any().downcast().ok());
    Ok(*taken.ok_or_else(|| Error::new("the registry lacks a component of the command path"))?)
}

/// Those with a name are on the path of a command, of its answer, or of a fault's response.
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
    pub(super) storage: Instance<Storage>,
    pub(super) links: Vec<Instance<Link>>,
    pub(super) processes: Vec<(String, Instance<Process>)>,
    pub(super) slots: Vec<Slot>,
    /// The index of the slot of `files`, which the links hand their PDUs to.
    pub(super) files: Option<usize>,
    pub(super) catalog: Rc<Catalog>,
    /// A bit for the number of each instance.
    numbers: u128,
}

impl Members {
    pub(super) fn new(config: &Config, mission: Mission) -> Result<Self> {
        let Config {
            dictionary, needs, ..
        } = config;
        let mut slots = Vec::new();
        let configured = config
            .rows
            .iter()
            .filter_map(|row| Some((row.instance, row.build(needs, dictionary)?)));
        let built = mission
            .built
            .into_iter()
            .map(|(number, mount)| (number, Ok(mount(dictionary))));
        for (number, instance) in configured.chain(built) {
            let index = slots.partition_point(|it: &Slot| it.number < number);
            slots.insert(
                index,
                Slot {
                    number,
                    instance: instance?,
                    is_overdue: false,
                },
            );
        }

        let catalog = Rc::new(Catalog::new(dictionary));
        let links = config
            .links
            .iter()
            .enumerate()
            .zip(LINKS)
            .map(|((index, link), number)| {
                let link = Link::new(index, link.settings.clone(), catalog.clone());
                Ok(Instance::declared(
                    link.map_err(Error::new)?,
                    number,
                    dictionary,
                ))
            });
        let turnover = needs.settings::<Recorder>()?.turnover;
        let processes = config.processes.iter().filter_map(|declared| {
            let mut entries = dictionary.components().iter();
            let entry = entries.find(|entry| entry.instance == declared.instance)?;
            let process = Process::new(*declared, turnover, dictionary);
            Some((
                entry.name.clone(),
                Instance::declared(process, entry.instance, dictionary),
            ))
        });

        Ok(Self {
            depacketizer: take(&mut slots, DEPACKETIZER)?,
            protector: Guard::new(take(&mut slots, PROTECTOR)?),
            router: take(&mut slots, ROUTER)?,
            fault_correction: take(&mut slots, FAULT_CORRECTION)?,
            downlink: take(&mut slots, DOWNLINK)?,
            onboard_protector: Guard::new(take(&mut slots, ONBOARD_PROTECTOR)?),
            system: take(&mut slots, SYSTEM)?,
            telemetry: take(&mut slots, TELEMETRY)?,
            monitor: take(&mut slots, MONITOR)?,
            schedule: take(&mut slots, SCHEDULE)?,
            storage: take(&mut slots, STORAGE)?,
            links: links.collect::<Result<_>>()?,
            processes: processes.collect(),
            numbers: (dictionary.components().iter()).fold(0, |bits, it| bits | 1 << it.instance),
            files: slots.iter().position(|slot| slot.number == FILES),
            catalog,
            slots,
        })
    }

    /// Those of the dictionary's instances, in order.
    pub(super) fn numbers(&self) -> impl Iterator<Item = u8> + use<> {
        let mut bits = self.numbers;
        std::iter::from_fn(move || {
            let number = bits.trailing_zeros() as u8;
            bits &= bits.checked_sub(1)?;
            Some(number)
        })
    }

    pub(super) fn ask(&mut self, question: Question, report: &mut dyn FnMut(Finding)) {
        for number in self.numbers() {
            if let Some(member) = self.numbered(number) {
                question(member, report);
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
            STORAGE => &mut self.storage,
            _ if LINKS.contains(&number) => {
                self.links.get_mut(usize::from(number - LINKS.start()))?
            }
            _ => match self.slots.iter_mut().find(|slot| slot.number == number) {
                Some(slot) => &mut *slot.instance,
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
