//! A mission's component whose commands can be told apart by a token.

use flightd::Mission;
use flightd::components::{Component, Nothing, Out, Outcome, Record, Saver, declare};

pub const INSTANCE: u8 = 65;

declare! {
    pub enum Command {
        Plain(token: u32) = 0,
        Hazard(token: u32) = 1 [protected],
        /// Keep the highest token in the state.
        Keep(token: u32) = 2,
        Alarm(token: u32) = 3,
        /// Raise the fault that restarts a unit.
        Nag = 4,
    }

    pub enum Event {
        Ran(token: u32) = 0,
        Restored(highest: u32) = 1,
    }

    pub enum Fault {
        Alarm = 0,
        Nag = 1,
        /// For the limit on the camera's temperature.
        Overheat = 2,
    }
}

pub fn mission() -> Mission {
    Mission::new().with("probe", INSTANCE, Probe::default())
}

#[derive(Default)]
struct Probe {
    highest: u32,
}

impl Component for Probe {
    const DESCRIPTION: &'static str = "Tells what it is told.";
    type Command = Command;
    type Event = Event;
    type Product = Nothing;
    type Fault = Fault;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
        out.event(Event::Restored(self.highest));
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        let token = match command {
            Command::Plain(token) | Command::Hazard(token) => token,
            Command::Keep(token) => {
                out.store_if(token > self.highest);
                self.highest = self.highest.max(token);
                token
            }
            Command::Nag => {
                out.fault(Fault::Nag);
                return Outcome::Success;
            }
            Command::Alarm(token) => {
                out.fault(Fault::Alarm);
                token
            }
        };
        out.event(Event::Ran(token));
        Outcome::Success
    }

    fn save(&self, state: &mut Saver) {
        state.put("highest", self.highest);
    }

    fn restore(&mut self, record: &Record) -> Option<()> {
        self.highest = record.get()?;
        Some(())
    }
}
