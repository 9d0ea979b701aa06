//! The components' sensors, serial ports and TCP connections.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use flightd::assembly::Input;
use flightd_components::io::{Caller, Errno, MAX_TRANSFER, Request, TRANSFER_TIMEOUT};

use crate::Craft;

/// What a sensor's file does.
#[derive(Clone, Debug, PartialEq)]
pub enum Sensor {
    Reads(String),
    Fails(Errno),
    /// A reading ends only when the sensor is set to something else.
    Hangs,
}

#[derive(Default)]
pub struct Port {
    /// While it has one, each request ends with it.
    pub error: Option<Errno>,
    /// All that was written to it and not taken yet.
    pub written: Vec<u8>,
    unread: VecDeque<u8>,
}

#[derive(Default)]
pub(crate) struct Devices {
    sensors: BTreeMap<u8, Sensor>,
    ports: BTreeMap<usize, Port>,
    /// Each with the uptime at which it times out.
    waiting: Vec<(Caller, Request, Duration)>,
}

impl Devices {
    /// The daemon has ended.
    pub(crate) fn close(&mut self) {
        self.waiting.clear();
        self.ports.values_mut().for_each(|it| it.unread.clear());
    }

    pub(crate) fn submit(&mut self, caller: Caller, request: Request, data: &[u8], now: Duration) {
        if let Request::Write(handle) = request {
            let port = self.ports.entry(handle.index()).or_default();
            port.written
                .extend(if port.error.is_none() { data } else { &[] });
        }
        self.waiting.push((caller, request, now + TRANSFER_TIMEOUT));
    }

    /// Takes a request that has ended. A timeout is noticed at the next tick.
    pub(crate) fn next_answer(
        &mut self,
        now: Duration,
    ) -> Option<(Caller, Result<Vec<u8>, Errno>)> {
        let mut waiting = self.waiting.iter().enumerate();
        let (index, result) = waiting.find_map(|(index, &(_, request, deadline))| {
            let result = match request {
                Request::ReadSensor(sensor) => match self.sensors.get(&sensor) {
                    None => Err(Errno::NOT_FOUND),
                    Some(Sensor::Reads(text)) => Ok(text.clone().into()),
                    Some(Sensor::Fails(errno)) => Err(*errno),
                    Some(Sensor::Hangs) => return None,
                },
                Request::Read(handle) | Request::Write(handle) => {
                    let port = self.ports.entry(handle.index()).or_default();
                    match (port.error, port.unread.len().min(MAX_TRANSFER)) {
                        (Some(errno), _) => Err(errno),
                        _ if request == Request::Write(handle) => Ok(Vec::new()),
                        (_, 0) => (now >= deadline).then_some(Err(Errno::TIMED_OUT))?,
                        (_, count) => Ok(port.unread.drain(..count).collect()),
                    }
                }
                _ => return None,
            };
            Some((index, result))
        })?;
        Some((self.waiting.remove(index).0, result))
    }
}

impl Craft {
    /// The sensor with this index in the configuration. Until this call its file is not found.
    pub fn set_sensor(&mut self, index: u8, sensor: Sensor) {
        self.world.devices.sensors.insert(index, sensor);
        self.answer_devices();
    }

    /// The serial port or the connection with this index among the components' streams.
    pub fn port(&mut self, stream: usize) -> &mut Port {
        self.world.devices.ports.entry(stream).or_default()
    }

    /// Bytes arrive at that port.
    pub fn feed(&mut self, stream: usize, bytes: &[u8]) {
        self.port(stream).unread.extend(bytes);
        self.answer_devices();
    }

    fn answer_devices(&mut self) {
        if let Some((caller, result)) = self.world.devices.next_answer(self.uptime()) {
            self.handle(Input::Done(caller, result.as_deref().map_err(|it| *it)));
        }
    }
}
