//! The kernel's sensors: files that hold a number.

mod reading;
mod settings;

use alloc::vec::Vec;
use core::time::Duration;

pub use reading::number;
pub use settings::Sensor;

use crate::dictionary::MAX_NAME;
use crate::ids::SENSORS;
use crate::io::{Errno, Input, Request, Tag};
use crate::model::outage::Outage;
use crate::{Component, Finding, Nothing, Out, Outcome, Text, declare, enumeration};

enumeration! {
    /// Why a sensor has no value.
    pub enum Cause {
        /// No file matches its path.
        NotFound = 0,
        /// Several files match its pattern.
        Ambiguous = 1,
        /// Its file cannot be read.
        Unreadable = 2,
        /// Its reading has taken longer than `timeout_s`.
        TimedOut = 3,
        /// Its file holds no number, or one with a wrong CRC.
        NoNumber = 4,
        /// Its value is below `min` or above `max`.
        Implausible = 5,
    }
}

declare! {
    /// The events of `sensors`.
    pub enum Event {
        /// A sensor has no value.
        SensorMissing(
            name: Text<MAX_NAME>,
            cause: Cause,
            /// The implausible value, or else the errno or 0.
            detail: f32,
        ) = 0 [warning],
        /// A sensor that was missing has a value again.
        SensorBack(name: Text<MAX_NAME>) = 1,
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Stage {
    Idle,
    /// Until this uptime.
    Reading(Duration),
    /// The reading has timed out and not ended. What it brings will be old.
    Hung,
}

#[derive(Debug)]
struct Channel {
    sensor: Sensor,
    stage: Stage,
    due_at: Duration,
    /// Why it is missing, with the event's detail.
    failure: Option<(Cause, f32)>,
    outage: Outage,
}

impl Channel {
    fn publish(&mut self, index: u8, result: Result<f32, (Cause, f32)>, out: &mut Out<Sensors>) {
        match (result, core::mem::replace(&mut self.failure, result.err())) {
            (Ok(value), _) => out.product_at(index, &value.to_be_bytes()),
            (Err(_), None) => out.missing(index),
            (Err(_), Some(_)) => {}
        }
        self.report(out);
    }

    fn report(&mut self, out: &mut Out<Sensors>) {
        if (self.outage).is_news(self.failure.is_some(), out.now().uptime) {
            let name = Text::cut(&self.sensor.name);
            out.event(match self.failure {
                Some((cause, detail)) => Event::SensorMissing(name, cause, detail),
                None => Event::SensorBack(name),
            });
        }
    }

    fn value(&self, read: Result<&[u8], Errno>) -> Result<f32, (Cause, f32)> {
        let bytes = read.map_err(|errno| {
            let cause = match errno {
                Errno::NOT_FOUND => Cause::NotFound,
                Errno::NOT_UNIQUE => Cause::Ambiguous,
                Errno::TOO_LARGE => Cause::NoNumber,
                _ => Cause::Unreadable,
            };
            (cause, errno.0.into())
        })?;
        let raw = number(bytes).ok_or((Cause::NoNumber, 0.0))?;
        // Compared as it is published, so that 3300 times 0.001 is not above a `max` of 3.3.
        let value = (raw * self.sensor.scale + self.sensor.offset) as f32;
        match self.sensor.plausible.contains(&value) {
            true => Ok(value),
            false => Err((Cause::Implausible, value)),
        }
    }
}

/// All the sensors. The index of each is the local id of its data product, and the tag of its requests.
#[derive(Debug)]
pub struct Sensors(Vec<Channel>);

impl Sensors {
    fn new(sensors: &[Sensor]) -> Self {
        let channel = |sensor: &Sensor| Channel {
            sensor: sensor.clone(),
            stage: Stage::Idle,
            due_at: Duration::ZERO,
            failure: None,
            outage: Outage::default(),
        };
        Self(sensors.iter().map(channel).collect())
    }
}

impl Component for Sensors {
    const DESCRIPTION: &'static str =
        "Reads the kernel's sensors, and publishes each as a data product.";
    type Command = Nothing;
    type Event = Event;
    type Product = Nothing;
    type Fault = Nothing;
    type Packet = Nothing;

    fn tick(&mut self, out: &mut Out<Self>) {
        let now = out.now().uptime;
        for (channel, index) in self.0.iter_mut().zip(0_u8..) {
            let Sensor {
                period, timeout, ..
            } = channel.sensor;
            match channel.stage {
                Stage::Idle if now >= channel.due_at => {
                    let next = channel.due_at + period;
                    channel.due_at = if next > now { next } else { now + period };
                    channel.stage = Stage::Reading(now + timeout);
                    out.submit(Tag(index.into()), Request::ReadSensor(index));
                }
                Stage::Reading(until) if now >= until => {
                    channel.stage = Stage::Hung;
                    channel.publish(index, Err((Cause::TimedOut, 0.0)), out);
                }
                _ => channel.report(out),
            }
        }
    }

    fn execute(&mut self, command: Nothing, _: &mut Out<Self>) -> Outcome {
        match command {}
    }

    fn unreadiness(&self, report: &mut dyn FnMut(Finding)) {
        for (channel, index) in self.0.iter().zip(0..) {
            if channel.failure.is_some() {
                let words =
                    format_args!("has no value (the event sensors.sensor_missing gives the cause)");
                report(Finding::of_product([SENSORS, index], words));
            }
        }
    }

    fn handle(&mut self, input: Input, out: &mut Out<Self>) {
        let Input::Done(Tag(index), read) = input else {
            return;
        };
        if let Some(channel) = self.0.get_mut(index as usize) {
            if let Stage::Reading(_) = core::mem::replace(&mut channel.stage, Stage::Idle) {
                channel.publish(index as u8, channel.value(read), out);
            }
        }
    }
}
