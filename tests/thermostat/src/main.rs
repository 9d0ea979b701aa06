//! A mission's daemon: flightd with a thermostat.

use std::time::Duration;

use flightd::components::{Component, Nothing, Out, Outcome, Record, Saver, declare};

const HYSTERESIS: f32 = 1.0;
const STALE_AFTER: Duration = Duration::from_secs(10);

declare! {
    enum Command {
        /// Set the temperature to hold.
        SetTarget(target: f32 [-20.0..=40.0, unit "degC"]) = 0 [protected],
        /// Take a reading from the sensor's process.
        Reading(temperature: f32 [-100.0..=150.0, unit "degC"]) = 1,
    }
    enum Event {
        /// There is a new temperature to hold.
        TargetSet(target: f32 [unit "degC"]) = 0,
    }
    enum Product {
        /// Whether the heater is to be on.
        Heating(on: bool) = 0,
    }
    enum Fault {
        /// The readings have stopped.
        SensorStale = 0,
    }
}

#[derive(Default)]
struct Thermostat {
    target: f32,
    last_reading: Option<Duration>,
}

impl Component for Thermostat {
    const DESCRIPTION: &'static str = "Holds a temperature.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Fault;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
        out.product(Product::Heating(false));
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        match command {
            Command::SetTarget(target) => {
                self.target = target;
                out.store();
                out.event(Event::TargetSet(target));
            }
            Command::Reading(temperature) => {
                self.last_reading = Some(out.now().uptime);
                if (temperature - self.target).abs() > HYSTERESIS {
                    out.product(Product::Heating(temperature < self.target));
                }
            }
        }
        Outcome::Success
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        let stale = |last: &mut Duration| out.now().uptime - *last >= STALE_AFTER;
        if self.last_reading.take_if(stale).is_some() {
            out.product(Product::Heating(false));
            out.fault(Fault::SensorStale);
        }
    }

    fn save(&self, state: &mut Saver) {
        state.put("target", self.target);
    }

    fn restore(&mut self, record: &Record) -> Option<()> {
        self.target = record.get().filter(|_| record.key == "target")?;
        Some(())
    }
}

fn main() -> std::process::ExitCode {
    flightd::Mission::new()
        .with("thermostat", 64, Thermostat::default())
        .run()
}

#[cfg(test)]
mod tests;
