//! A component that does what it is told, and reports each input.

use std::time::Duration;

use flightd::Mission;
use flightd::components::dictionary::Dictionary;
use flightd::components::io::{Errno, Handle, Input, Tag};
use flightd::components::settings::{Configure, Result, Setup, Watch};
use flightd::components::{
    self as model, Component, Nothing, Out, Outcome, Status, Text, Ticket, declare,
};

declare! {
    pub enum Command {
        /// Send the configured command so many times at once.
        Send(times: u8) = 0,
        /// Send it again after each outcome.
        Loop = 1,
        /// Set a deadline. One that `stands` is never taken back.
        Wake(after: u16 [unit "ms"], stands: bool) = 2,
        /// Read the file or device with this index, and downlink its bytes.
        Read(index: u8) = 3,
        /// Write to it.
        Write(index: u8, text: Text<16>) = 4,
        /// Publish a count.
        Count(value: u32) = 5,
    }
    pub enum Event {
        /// A command that it sent has ended.
        Ended(status: Status) = 0,
        /// The deadline has come.
        Woken = 1,
        /// A request has failed.
        Failed(error_number: u16) = 2,
        /// The watched product has a new value.
        Seen(value: u32) = 3,
    }
    pub enum Product {
        /// What it was told, or one more than it has seen.
        Count(value: u32) = 0,
        /// It goes missing with the watched product.
        Lost(value: u8) = 1 [optional],
    }
    pub enum Packet {
        /// What was read.
        Contents = 0,
    }
}

#[derive(Clone, Default)]
pub struct Probe {
    command: Option<model::Command>,
    watch: Option<Watch>,
    handles: Vec<Handle>,
    loops: bool,
    deadline: Option<(Duration, bool)>,
}

pub fn mission() -> Mission {
    Mission::new().with_configured::<Probe>("probe", 64)
}

impl Configure for Probe {
    type Settings = Self;

    fn configure(setup: &mut Setup) -> Result<Self> {
        let table = setup.table(&["sends", "watches", "files", "serial"])?;
        let mut handles = Vec::new();
        for path in table.list("files", 8)? {
            handles.push(setup.file(&path)?);
        }
        handles.extend(table.optional("serial", |it| setup.serial(it, 9600))?);
        Ok(Self {
            command: table.optional("sends", |it| setup.command(it))?,
            watch: table.optional("watches", |it| setup.watch(it))?,
            handles,
            ..Self::default()
        })
    }

    fn build(settings: &Self, _: &Dictionary) -> Result<Self> {
        Ok(settings.clone())
    }
}

impl Component for Probe {
    const DESCRIPTION: &'static str = "Does what it is told.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Nothing;
    type Packet = Packet;

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        let tag = Tag(out.ticket().0.into());
        let (result, outcome) = match command {
            Command::Send(times) => (
                (0..times).try_for_each(|_| out.command(tag, &self.command.unwrap())),
                Outcome::Success,
            ),
            Command::Loop => {
                self.loops = true;
                (out.command(tag, &self.command.unwrap()), Outcome::Success)
            }
            Command::Wake(after, stands) => {
                self.deadline = Some((
                    out.now().uptime + Duration::from_millis(after.into()),
                    stands,
                ));
                (Ok(()), Outcome::Success)
            }
            Command::Read(index) => (
                out.read(tag, self.handles[usize::from(index)]),
                Outcome::Pending,
            ),
            Command::Write(index, text) => (
                out.write(tag, self.handles[usize::from(index)], text.as_bytes()),
                Outcome::Pending,
            ),
            Command::Count(value) => {
                out.product(Product::Count(value));
                (Ok(()), Outcome::Success)
            }
        };
        result.map_or(Outcome::Failure, |()| outcome)
    }

    fn timeout(&self) -> Duration {
        Duration::from_secs(60)
    }

    fn deadline(&self) -> Option<Duration> {
        self.deadline.map(|(at, _)| at)
    }

    fn handle(&mut self, input: Input, out: &mut Out<Self>) {
        if let Some(value) = self.watch.as_ref().and_then(|it| it.value(input)) {
            out.event(Event::Seen(value));
            out.product(Product::Count(value + 1));
        }
        if self.watch.as_ref().is_some_and(|it| it.is_missing(input)) {
            out.reading(Product::Lost, None);
        }
        match input {
            Input::Outcome(tag, status) => {
                out.event(Event::Ended(status));
                if self.loops {
                    out.command(tag, &self.command.unwrap()).unwrap();
                }
            }
            Input::Deadline => {
                self.deadline.take_if(|(_, stands)| !*stands);
                out.event(Event::Woken);
            }
            Input::Done(Tag(ticket), result) => {
                let read = result.map(|bytes| out.packet(Packet::Contents, bytes));
                let outcome = out.outcome(read.map_err(|Errno(number)| Event::Failed(number)));
                out.complete(Ticket(ticket as u32), outcome);
            }
            _ => {}
        }
    }
}
