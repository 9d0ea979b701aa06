//! A mission's daemon: flightd with a thermostat that the configuration wires up.

use std::time::Duration;

use flightd::Mission;
use flightd::components::dictionary::Dictionary;
use flightd::components::io::{Input, Tag};
use flightd::components::settings::{Configure, Result, Setup, Watch};
use flightd::components::{Command, Component, Nothing, Out, Outcome, Status, declare};

const HYSTERESIS: f64 = 1.0;
const STALE_AFTER: Duration = Duration::from_secs(10);

declare! {
    enum Product {
        /// Whether the heater has confirmed that it is on.
        Heating(on: bool) = 0,
    }
    enum Fault {
        /// The readings have stopped.
        SensorStale = 0,
    }
}

#[derive(Clone)]
struct Thermostat {
    target: f64,
    temperature: Watch,
    /// The commands for off and for on.
    switch: [Command; 2],
    /// What the heater was last told, unless that has failed.
    told: Option<bool>,
    stale_at: Duration,
}

impl Configure for Thermostat {
    type Settings = Self;

    fn configure(setup: &mut Setup) -> Result<Self> {
        let table = setup.table(&["target", "temperature", "on", "off"])?;
        let mut command = |key| setup.command(table.require(key)?);
        Ok(Self {
            target: table.require("target")?.float(-20.0..=40.0)?,
            switch: [command("off")?, command("on")?],
            temperature: setup.watch_number(table.require("temperature")?)?,
            told: None,
            stale_at: STALE_AFTER,
        })
    }

    fn build(settings: &Self, _: &Dictionary) -> Result<Self> {
        Ok(settings.clone())
    }
}

impl Thermostat {
    fn heat(&mut self, on: bool, out: &mut Out<Self>) {
        if self.told != Some(on) {
            let sent = out.command(Tag(on.into()), &self.switch[usize::from(on)]);
            self.told = sent.ok().map(|()| on);
        }
    }
}

impl Component for Thermostat {
    const DESCRIPTION: &'static str = "Holds a temperature.";
    type Command = Nothing;
    type Event = Nothing;
    type Product = Product;
    type Fault = Fault;
    type Packet = Nothing;

    fn execute(&mut self, command: Nothing, _: &mut Out<Self>) -> Outcome {
        match command {}
    }

    fn deadline(&self) -> Option<Duration> {
        Some(self.stale_at)
    }

    fn handle(&mut self, input: Input, out: &mut Out<Self>) {
        match (input, self.temperature.number(input)) {
            (_, Some(degrees)) => {
                self.stale_at = out.now().uptime + STALE_AFTER;
                // Within the hysteresis the heater stays as it is, or is switched off if that is unknown.
                let margin = if self.told == Some(true) {
                    HYSTERESIS
                } else {
                    -HYSTERESIS
                };
                self.heat(degrees < self.target + margin, out);
            }
            (Input::Deadline, _) => {
                self.stale_at = out.now().uptime + STALE_AFTER;
                self.heat(false, out);
                out.fault(Fault::SensorStale);
            }
            (Input::Outcome(Tag(on), Status::Success), _) => out.product(Product::Heating(on == 1)),
            // The next reading or deadline tries again.
            (Input::Outcome(..), _) => self.told = None,
            _ => {}
        }
    }
}

fn mission() -> Mission {
    Mission::new().with_configured::<Thermostat>("thermostat", 64)
}

fn main() -> std::process::ExitCode {
    mission().run()
}

#[cfg(test)]
mod tests;
