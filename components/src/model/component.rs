//! What a component is.

use crate::{Command, Finding, Items, Out, Record, Refused, Saver};

/// How a command went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
#[must_use]
pub enum Outcome {
    /// It was carried out.
    Success,
    /// It could not be carried out. An event should say why.
    Failure,
    /// It is under way. Keep [`Out::ticket`] and hand it to [`Out::complete`] later. Other commands
    /// go on meanwhile, and after [`Component::timeout`] the sender is told `timeout`.
    Pending,
}

/// A piece of flight logic. Use [`Nothing`](crate::Nothing) for the kinds of item that it lacks.
pub trait Component: Sized {
    /// One sentence for the dictionary.
    const DESCRIPTION: &'static str;

    /// What it can be told to do.
    type Command: Items;
    /// What it reports.
    type Event: Items;
    /// The values that it publishes.
    type Product: Items;
    /// What it raises for fault correction to answer.
    type Fault: Items;
    /// The packets that it sends.
    type Packet: Items;

    /// Called once before anything else: the place to publish the first values.
    fn set_up(&mut self, _out: &mut Out<Self>) {}

    /// Called periodically. Ticks can be missed, so measure time with [`Out::now`].
    fn tick(&mut self, _out: &mut Out<Self>) {}

    /// Carries out a command, whose length and ranges are already checked.
    fn execute(&mut self, command: Self::Command, out: &mut Out<Self>) -> Outcome;

    /// Called instead of [`execute`](Self::execute) for a command that failed those checks.
    fn malformed(&mut self, _out: &mut Out<Self>) {}

    /// Writes what is to persist across a restart. After a change to that, call [`Out::store`].
    fn save(&self, _state: &mut Saver) {}

    /// Takes back one record that [`save`](Self::save) wrote, before [`set_up`](Self::set_up). One
    /// that it answers with `None` is kept, for a configuration in which it makes sense again.
    fn restore(&mut self, _record: &Record) -> Option<()> {
        None
    }

    /// Called whenever the [`Out::durability`] of a change may have become known.
    fn state_settled(&mut self, _out: &mut Out<Self>) {}

    /// Takes the answer to a request or a command, a watched value, or its deadline.
    fn handle(&mut self, _input: crate::io::Input, _out: &mut Out<Self>) {}

    /// The uptime at which it wants an `Input::Deadline`. It is asked again after each input.
    fn deadline(&self) -> Option<core::time::Duration> {
        None
    }

    /// Reports each place in which its stored state overrides the configuration.
    #[doc(hidden)]
    fn overrides(&self, _report: &mut dyn FnMut(Finding)) {}

    /// For `flightctl preflight`: reports what else keeps it from being ready for launch.
    #[doc(hidden)]
    fn unreadiness(&self, _report: &mut dyn FnMut(Finding)) {}

    /// For `storage.reset`: returns to the values of the configuration.
    #[doc(hidden)]
    fn reset(&mut self, _out: &mut Out<Self>) {}

    /// How long a command may stay [`Outcome::Pending`].
    fn timeout(&self) -> core::time::Duration {
        core::time::Duration::from_secs(5)
    }

    /// Takes a command from the router. Only a component with a queue replaces this.
    fn receive(&mut self, command: &Command, out: &mut Out<Self>) -> Result<(), Refused> {
        out.carry_out(self, command);
        Ok(())
    }

    /// Handles the oldest item of the component's queue, and tells whether there was one.
    fn dispatch_one(&mut self, _out: &mut Out<Self>) -> bool {
        false
    }
}
