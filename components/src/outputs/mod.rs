//! Switches GPIO lines and files. A guard outside the daemon does that and keeps the time, so a
//! data product here says what the guard has reported, and never what was merely asked of it.

mod settings;

use alloc::vec::Vec;
use core::time::Duration;

use crate::dictionary::{Dictionary, Interface};
use crate::ids::OUTPUTS;
use crate::io::{Errno, Handle, Input, OutputStatus, Request, TRANSFER_TIMEOUT, Tag, UNTIL_LIMIT};
use crate::settings::{Configure, Mixed, Result, Setup, Table};
use crate::{Component, Data, Finding, Nothing, Out, Outcome, Status, Ticket, declare};

/// How often the guard of an output that is off is asked. One that is on is asked at each tick.
const POLL_PERIOD: Duration = Duration::from_secs(1);

declare! {
    /// What it reports.
    pub enum Event {
        /// An output has been switched on.
        SwitchedOn(output: u8) = 0,
        /// An output has been switched off.
        SwitchedOff(output: u8) = 1,
        /// An output has been switched off because it had been on for `max_on_s`.
        LimitReached(output: u8) = 2 [warning],
        /// An output was not switched on, because it has not been off for `min_off_s`.
        TooSoon(output: u8) = 3 [warning],
        /// An output cannot be switched.
        SwitchFailed(output: u8, error_number: u16) = 4 [error],
    }
    /// What it raises.
    pub enum Fault {
        /// An output cannot be switched.
        Failed(output: u8) = 0,
    }
}

struct Output {
    handle: Handle,
    /// What was last published. `None` stands for a missing value.
    is_on: Option<bool>,
    has_failed: bool,
    /// When the guard is to be asked, unless it is being asked.
    poll_at: Option<Duration>,
}

/// All the outputs.
pub struct Outputs(Vec<Output>);

impl Configure for Outputs {
    type Settings = Vec<Handle>;

    fn interface(top: &Table) -> Result<Interface> {
        settings::add_items(top, Interface::of::<Self>())
    }

    fn configure(setup: &mut Setup) -> Result<Self::Settings> {
        settings::read(setup)
    }

    fn build(settings: &Self::Settings, _: &Dictionary) -> Result<Self> {
        let outputs = settings.iter().map(|&handle| Output {
            handle,
            is_on: None,
            has_failed: false,
            poll_at: Some(Duration::ZERO),
        });
        Ok(Self(outputs.collect()))
    }
}

/// In the tag of a command that the craft itself has sent.
const ONBOARD: u64 = 1 << 40;

/// A poll has no ticket.
fn tag(index: u8, ticket: Ticket) -> Tag {
    Tag(u64::from(ticket.0) << 8 | u64::from(index))
}

impl Output {
    /// Takes an answer of the guard, and gives its error number.
    fn report(&mut self, index: u8, answer: Answer, out: &mut Out<Outputs>) -> u16 {
        let error_number = answer.map_or_else(|errno| errno.0, |it| it.error_number);
        // After a failure, only an output that may still be on has a value.
        let is_on = (answer.ok())
            .filter(|it| it.is_on || error_number == 0)
            .map(|it| it.is_on);
        match (self.is_on, is_on) {
            (Some(true), Some(false)) if answer.is_ok_and(|it| it.at_limit) => {
                out.event(Event::LimitReached(index));
            }
            (Some(true), Some(false)) => out.event(Event::SwitchedOff(index)),
            (None | Some(false), Some(true)) => out.event(Event::SwitchedOn(index)),
            _ => {}
        }
        if self.is_on != is_on {
            self.is_on = is_on;
            match is_on {
                Some(is_on) => out.product_at(index, &[is_on.into()]),
                None => out.missing(index),
            }
        }
        error_number
    }
}

type Answer = core::result::Result<OutputStatus, Errno>;

impl Component for Outputs {
    const DESCRIPTION: &'static str = "Switches GPIO lines and files, each within its time limit.";
    type Command = Mixed<Nothing>;
    type Event = Event;
    type Product = Nothing;
    type Fault = Fault;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
        (0..self.0.len()).for_each(|index| out.missing(index as u8));
        self.tick(out);
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        let now = out.now().uptime;
        for (index, output) in (0..).zip(&mut self.0) {
            let is_due = |at: &mut Duration| *at <= now || output.is_on == Some(true);
            if output.poll_at.take_if(is_due).is_some() {
                let request = Request::Read(output.handle);
                out.submit(tag(index, Ticket::NONE), request);
            }
        }
    }

    fn execute(&mut self, command: Mixed<Nothing>, out: &mut Out<Self>) -> Outcome {
        let Mixed::Configured(id, arguments) = command;
        let Some(output) = self.0.get(usize::from(id / 2)) else {
            return Outcome::Failure;
        };
        let milliseconds = match *arguments {
            [1] => UNTIL_LIMIT,
            [a, b, c, d] => u32::from_be_bytes([a, b, c, d]),
            _ => 0,
        };
        let request = Request::Write(output.handle);
        let Tag(tag) = tag(id / 2, out.ticket());
        let onboard = if out.context().for_operator {
            0
        } else {
            ONBOARD
        };
        out.submit_with(Tag(tag | onboard), request, &milliseconds.to_be_bytes());
        Outcome::Pending
    }

    fn handle(&mut self, input: Input, out: &mut Out<Self>) {
        let Input::Done(Tag(tag), result) = input else {
            return;
        };
        let (index, ticket) = (tag as u8, Ticket((tag >> 8) as u32));
        let Some(output) = self.0.get_mut(usize::from(index)) else {
            return;
        };
        let answer = result.and_then(|mut bytes| OutputStatus::take(&mut bytes).ok_or(Errno::IO));
        let error_number = output.report(index, answer, out);
        let has_failed = error_number != 0;
        let had_failed = core::mem::replace(&mut output.has_failed, has_failed);
        if has_failed && (!had_failed || ticket != Ticket::NONE) {
            out.event(Event::SwitchFailed(index, error_number));
        }
        let too_soon = !has_failed && answer.is_ok_and(|it| it.too_soon);
        if too_soon && ticket != Ticket::NONE {
            out.event(Event::TooSoon(index));
        }
        let stayed_off = too_soon || has_failed && answer.is_ok_and(|it| !it.is_on);
        match ticket {
            Ticket::NONE => output.poll_at = Some(out.now().uptime + POLL_PERIOD),
            // A response that is dropped is still owed, so no latch is spent on a wire that stayed cold.
            _ if stayed_off && tag & ONBOARD != 0 => {
                out.post(crate::Output::Completion(ticket, Status::Dropped));
            }
            _ if has_failed || too_soon => out.complete(ticket, Outcome::Failure),
            _ => out.complete(ticket, Outcome::Success),
        }
        if has_failed && !had_failed {
            out.lasting_fault(Fault::Failed(index));
        } else if had_failed && !self.0.iter().any(|output| output.has_failed) {
            out.cause_ended(Fault::Failed(index));
        }
    }

    fn unreadiness(&self, report: &mut dyn FnMut(Finding)) {
        for (output, index) in self.0.iter().zip(0..) {
            if output.is_on.is_none() || output.has_failed {
                let words = format_args!(
                    "cannot be switched (the event outputs.switch_failed gives the errno)"
                );
                report(Finding::of_product([OUTPUTS, index], words));
            }
        }
    }

    fn timeout(&self) -> Duration {
        TRANSFER_TIMEOUT + POLL_PERIOD
    }
}
