//! A switch in a stream of anything. The daemon's `downlink` is one.

use crate::dictionary::Dictionary;
use crate::settings::{self, Configure, Setup};
use crate::{
    Component, Finding, InvalidCommand, Nothing, Out, Outcome, Record, Saver, declare, enumeration,
};

enumeration! {
    /// Whether the transmitter is on.
    pub enum State {
        /// It is dropped.
        Disabled = 0,
        /// It gets through.
        Enabled = 1,
    }
}

declare! {
    /// The forwarder's commands.
    #[non_exhaustive]
    pub enum Command {
        /// Switch the transmitter on: the links downlink telemetry again.
        EnableForwarding = 0,
        /// Switch the transmitter off: no link downlinks anything.
        DisableForwarding = 1 [protected],
    }

    /// The forwarder's events.
    #[non_exhaustive]
    pub enum Event {
        /// The transmitter was switched on.
        ForwardingEnabled = 0,
        /// The transmitter was switched off.
        ForwardingDisabled = 1 [warning],
        /// A command had a wrong id, length or argument.
        InvalidCommandReceived(info: InvalidCommand) = 2 [warning],
    }

    /// The forwarder's data products.
    #[non_exhaustive]
    pub enum Product {
        /// Whether the transmitter is on.
        ForwardingState(state: State) = 0,
    }
}

/// Passes items on while it is enabled, and drops them otherwise.
#[derive(Debug)]
pub struct Forwarder {
    state: State,
}

impl Forwarder {
    /// A forwarder that starts in `state`.
    pub fn new(state: State) -> Self {
        Self { state }
    }

    /// Whether the transmitter is on.
    pub fn is_enabled(&self) -> bool {
        self.state == State::Enabled
    }

    /// Gives `item` back if it may go on.
    pub fn forward<T>(&self, item: T) -> Option<T> {
        (self.state == State::Enabled).then_some(item)
    }
}

impl Component for Forwarder {
    const DESCRIPTION: &'static str = "Switches a stream on and off.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Nothing;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
        out.product(Product::ForwardingState(self.state));
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        let (state, event) = match command {
            Command::EnableForwarding => (State::Enabled, Event::ForwardingEnabled),
            Command::DisableForwarding => (State::Disabled, Event::ForwardingDisabled),
        };
        out.store_if(state != self.state);
        self.state = state;
        out.product(Product::ForwardingState(state));
        out.event(event);
        Outcome::Success
    }

    fn save(&self, state: &mut Saver) {
        state.put("state", self.state);
    }

    fn restore(&mut self, record: &Record) -> Option<()> {
        self.state = record.get()?;
        Some(())
    }

    fn overrides(&self, report: &mut dyn FnMut(Finding)) {
        if !self.is_enabled() {
            let words = format_args!("the transmitter is off");
            report(Finding { item: None, words });
        }
    }
}

impl Configure for Forwarder {
    type Settings = ();

    fn configure(_: &mut Setup) -> settings::Result<()> {
        Ok(())
    }

    fn build((): &(), _: &Dictionary) -> settings::Result<Self> {
        Ok(Self::new(State::Enabled))
    }
}
