//! One component on a test bench.

use alloc::format;
use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use super::io::{Caller, Handle, Input, Request, Tag};
use crate::dictionary::{Argument, Dictionary, Kind};
use crate::{
    AnyInstance, Bases, Bus, Command, Component, Context, Instance, Items, Out, Output, Payload,
    Refused, Status, Ticket,
};

const INSTANCE: Bases = Bases::of(64);

/// Runs one component for a unit test, on a clock of its own, and keeps what it emits.
pub struct Bench<C: Component> {
    instance: Instance<C>,
    emitted: Emitted,
    dictionary: Dictionary,
}

#[derive(Default)]
struct Emitted {
    context: Context,
    events: Vec<(u16, Payload)>,
    products: Vec<(u16, Payload)>,
    missing: Vec<u8>,
    faults: Vec<(u16, Payload)>,
    packets: Vec<(u16, Vec<u8>)>,
    commands: Vec<(Tag, Command)>,
    requests: Vec<(Tag, Request, Vec<u8>)>,
    completions: Vec<Status>,
    status: Option<Status>,
}

impl Bus for Emitted {
    fn context(&self) -> Context {
        self.context
    }

    fn emit(&mut self, output: Output) -> Result<(), Refused> {
        match output {
            Output::Event(id, fields) => self.events.push((id, Payload::cut(fields))),
            Output::Product(id, fields) => {
                self.missing.extend(fields.is_empty().then_some(id as u8));
                self.products.push((id, Payload::cut(fields)));
            }
            Output::Fault(fault) => self
                .faults
                .push((fault.id.0, Payload::cut(&fault.parameters))),
            Output::Response(response) => self.status = Some(response.status),
            Output::Packet(apid, _, data) => self.packets.push((apid.0, data.into())),
            Output::Send(Caller(_, tag), command) => self.commands.push((tag, *command)),
            Output::Submit(Caller(_, tag), request, data) => {
                self.requests.push((tag, request, data.into()))
            }
            Output::Completion(_, status) => self.completions.push(status),
            _ => {}
        }
        Ok(())
    }
}

impl<C: Component> Bench<C> {
    /// Sets the component up.
    pub fn new(component: C) -> Self {
        Self::mount(Instance::new(component, INSTANCE), Dictionary::new(0))
    }

    /// Sets up a component that has the other items of `dictionary` around it.
    #[doc(hidden)]
    pub fn mount(instance: Instance<C>, dictionary: Dictionary) -> Self {
        let emitted = Emitted::default();
        let mut bench = Self {
            instance,
            emitted,
            dictionary,
        };
        bench.instance.set_up(&mut bench.emitted);
        bench
    }

    /// Sends a command through the same checks as in flight. Gives `None` if it is pending.
    pub fn send(&mut self, command: C::Command) -> Option<Status> {
        self.emitted.context.ticket = Ticket(self.emitted.context.ticket.0 + 1);
        let mut arguments = Payload::EMPTY;
        command.encode(&mut arguments);
        let command = Command {
            source_id: 0,
            id: self.instance.id_of(command),
            arguments,
        };
        if self.instance.receive(&command, &mut self.emitted).is_err() {
            return Some(Status::Dropped);
        }
        self.instance.dispatch(&mut self.emitted);
        self.emitted.status.take()
    }

    /// Lets `time` pass, then gives the component one tick.
    pub fn tick_after(&mut self, time: Duration) {
        let end = self.emitted.context.now.uptime + time;
        // As in flight, a deadline that has come and still stands waits for the tick.
        let mut last = None;
        while let Some(at) = self
            .instance
            .deadline()
            .filter(|at| *at <= end && last < Some(*at))
        {
            let uptime = &mut self.emitted.context.now.uptime;
            *uptime = at.max(*uptime);
            last = Some(*uptime);
            self.handle(Input::Deadline);
        }
        self.emitted.context.now.uptime = end;
        self.instance.tick(&mut self.emitted);
    }

    /// Gives the component any other input.
    pub fn with<R>(&mut self, input: impl FnOnce(&mut C, &mut Out<C>) -> R) -> R {
        self.instance.with(&mut self.emitted, input)
    }

    /// Gives the component the answer to a request or to a command.
    pub fn handle(&mut self, input: Input) {
        self.instance.handle(input, &mut self.emitted);
    }

    /// Gives the component a new value of the data product `name`, with a text for each field.
    ///
    /// # Errors
    /// There is no such product, or the values do not fit it.
    pub fn publish(&mut self, name: &str, values: &[&str]) -> Result<(), String> {
        let item = self
            .dictionary
            .find(Kind::Product, name)
            .map_err(|it| format!("{it}"))?;
        let values: Vec<_> = values
            .iter()
            .map(|value| Argument { name: None, value })
            .collect();
        let (id, fields) = (item.id, self.dictionary.encode(item, &values)?);
        self.handle(Input::Product(id, &fields));
        Ok(())
    }

    /// Tells the component that the data product `name` is missing.
    ///
    /// # Errors
    /// There is no such product.
    pub fn publish_missing(&mut self, name: &str) -> Result<(), String> {
        let id = self.dictionary.id_of(Kind::Product, name)?;
        self.handle(Input::Product(id, &[]));
        Ok(())
    }

    /// The local ids of the data products that it has called missing since the last call.
    pub fn missing(&mut self) -> Vec<u8> {
        core::mem::take(&mut self.emitted.missing)
    }

    /// The commands that it has sent since the last call, each with its tag and as it would be typed.
    pub fn commands(&mut self) -> Vec<(Tag, String)> {
        let words = |Command { id, arguments, .. }| match self.dictionary.item(Kind::Command, id.0)
        {
            Some(item) => format!("{} {}", item.name, self.dictionary.words(item, &arguments)),
            None => format!("{}", id.0),
        };
        let commands = self.emitted.commands.drain(..);
        commands
            .map(|(tag, command)| (tag, words(command).trim_end().into()))
            .collect()
    }

    /// Its reads and writes since the last call: the tag, the file or port, and for a write the data.
    pub fn transfers(&mut self) -> Vec<(Tag, Handle, Option<Vec<u8>>)> {
        let transfer = |(tag, request, data)| match request {
            Request::Read(handle) => Some((tag, handle, None)),
            Request::Write(handle) => Some((tag, handle, Some(data))),
            _ => None,
        };
        self.emitted
            .requests
            .drain(..)
            .filter_map(transfer)
            .collect()
    }

    /// How the pending commands have ended that it has completed since the last call.
    pub fn completions(&mut self) -> Vec<Status> {
        core::mem::take(&mut self.emitted.completions)
    }

    /// The packets since the last call, each with its data.
    pub fn packets(&mut self) -> Vec<(C::Packet, Vec<u8>)> {
        let decode =
            |(apid, data): (u16, _)| Some((C::Packet::decode(apid as u8 & 15, &[])?, data));
        self.emitted.packets.drain(..).filter_map(decode).collect()
    }

    /// The events since the last call.
    pub fn events(&mut self) -> Vec<C::Event> {
        decode(&mut self.emitted.events)
    }

    /// The data products since the last call.
    pub fn products(&mut self) -> Vec<C::Product> {
        decode(&mut self.emitted.products)
    }

    /// The faults since the last call.
    pub fn faults(&mut self) -> Vec<C::Fault> {
        decode(&mut self.emitted.faults)
    }
}

fn decode<T: Items>(items: &mut Vec<(u16, Payload)>) -> Vec<T> {
    items
        .drain(..)
        .filter_map(|(id, fields)| T::decode(id as u8, &fields))
        .collect()
}
