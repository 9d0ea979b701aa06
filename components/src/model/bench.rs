//! One component on a test bench.

use alloc::vec::Vec;
use core::time::Duration;

use crate::{
    AnyInstance, Bases, Bus, Command, Component, Context, Instance, Items, Out, Output, Payload,
    Refused, Status,
};

const INSTANCE: Bases = Bases::of(64);

/// Runs one component for a unit test, on a clock of its own, and keeps what it emits.
pub struct Bench<C: Component> {
    instance: Instance<C>,
    emitted: Emitted,
}

#[derive(Default)]
struct Emitted {
    context: Context,
    events: Vec<(u16, Payload)>,
    products: Vec<(u16, Payload)>,
    faults: Vec<(u16, Payload)>,
    status: Option<Status>,
}

impl Bus for Emitted {
    fn context(&self) -> Context {
        self.context
    }

    fn emit(&mut self, output: Output) -> Result<(), Refused> {
        match output {
            Output::Event(id, fields) => self.events.push((id, Payload::cut(fields))),
            Output::Product(id, fields) => self.products.push((id, Payload::cut(fields))),
            Output::Fault(fault) => self
                .faults
                .push((fault.id.0, Payload::cut(&fault.parameters))),
            Output::Response(response) => self.status = Some(response.status),
            _ => {}
        }
        Ok(())
    }
}

impl<C: Component> Bench<C> {
    /// Sets the component up.
    pub fn new(component: C) -> Self {
        let mut bench = Self {
            instance: Instance::new(component, INSTANCE),
            emitted: Emitted::default(),
        };
        bench.instance.set_up(&mut bench.emitted);
        bench
    }

    /// Sends a command through the same checks as in flight. Gives `None` if it is pending.
    pub fn send(&mut self, command: C::Command) -> Option<Status> {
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
        self.emitted.context.now.uptime += time;
        self.instance.tick(&mut self.emitted);
    }

    /// Gives the component any other input.
    pub fn with<R>(&mut self, input: impl FnOnce(&mut C, &mut Out<C>) -> R) -> R {
        self.instance.with(&mut self.emitted, input)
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
