//! Watches the host, the uplink and any numeric data product, and raises faults.

mod limit;
mod silence;

use alloc::vec::Vec;
use core::time::Duration;

pub use limit::Limit;
use limit::Watch;
use silence::Silence;

use crate::{Component, FaultId, Nothing, Out, Outcome, Record, Saver, declare};

declare! {
    /// The monitor's events.
    #[non_exhaustive]
    pub enum Event {
        /// A data product has been beyond its limit for long enough to raise the fault.
        LimitCrossed(fault: FaultId, product_id: u16, value: f64) = 0 [warning],
        /// It is back within its limit.
        LimitCleared(fault: FaultId, product_id: u16, value: f64) = 1,
    }

    /// The monitor's data products.
    #[non_exhaustive]
    pub enum Product {
        /// How busy the processors were in the last second.
        CpuLoad(value: f32 [unit "%"]) = 0,
        /// The memory that programs could still get.
        MemoryFree(value: f32 [unit "MiB"]) = 1,
        /// The room on the disk of the state.
        DiskFree(value: f32 [unit "MiB"]) = 2,
        /// The temperature of the computer; not a number without a sensor.
        Temperature(value: f32 [unit "degC"]) = 3,
        /// The ticks that were missed in the last second.
        MissedTicks(value: u32) = 4,
        /// The time without a valid command from a link.
        UplinkSilence(value: u32 [unit "s"]) = 5,
    }

    /// The monitor's faults.
    #[non_exhaustive]
    pub enum Fault {
        /// No valid command has come from any link for too long.
        NoUplink = 0,
        /// Little memory is left.
        MemoryLow = 1,
        /// Little room is left on the disk.
        DiskLow = 2,
        /// The computer is too hot.
        TooHot = 3,
        /// The daemon was held up for too many ticks.
        TicksMissed = 4,
    }
}

/// What the host tells of itself. What it cannot tell is not a number.
#[derive(Clone, Copy, Debug, PartialEq)]
#[allow(missing_docs)]
pub struct Readings {
    pub cpu_load: f32,
    pub memory_free: f32,
    pub disk_free: f32,
    pub temperature: f32,
}

/// Sees what is wrong.
#[derive(Debug)]
pub struct Monitor {
    /// In the order of their products' ids.
    watches: Vec<Watch>,
    silence: Silence,
    missed_ticks: u32,
    second: u64,
}

impl Monitor {
    /// The faults of the host are among the `limits`, as limits on the monitor's own products.
    pub fn new(limits: &[Limit], no_uplink: Option<Duration>) -> Self {
        let mut watches: Vec<Watch> = Vec::new();
        for limit in limits {
            let place = watches.partition_point(|it| it.limit.product.id <= limit.product.id);
            watches.insert(place, Watch::new(limit.clone()));
        }
        Self {
            watches,
            silence: Silence::new(no_uplink),
            missed_ticks: 0,
            second: 0,
        }
    }

    /// Publishes what the host has told.
    pub fn read(&mut self, readings: Readings, out: &mut Out<Self>) {
        out.product(Product::CpuLoad(readings.cpu_load));
        out.product(Product::MemoryFree(readings.memory_free));
        out.product(Product::DiskFree(readings.disk_free));
        out.product(Product::Temperature(readings.temperature));
    }

    /// Sees each value of every data product, so that no excursion hides between two ticks.
    #[inline]
    pub fn observe(&mut self, id: u16, value: &[u8], now: Duration) {
        let first = self.watches.partition_point(|it| it.limit.product.id < id);
        let watches = self.watches.iter_mut().skip(first);
        for watch in watches.take_while(|it| it.limit.product.id == id) {
            watch.observe(value, now);
        }
    }

    /// Notes that a link has brought a valid command.
    pub fn heard(&mut self, out: &mut Out<Self>) {
        self.silence.heard(out);
    }

    /// Notes that `count` ticks did not come.
    pub fn missed_ticks(&mut self, count: u32) {
        self.missed_ticks = self.missed_ticks.saturating_add(count);
    }

    fn publish(&mut self, out: &mut Out<Self>) {
        let silence = self.silence.length(out.now().uptime).as_secs();
        out.product(Product::MissedTicks(core::mem::take(
            &mut self.missed_ticks,
        )));
        out.product(Product::UplinkSilence(
            silence.try_into().unwrap_or(u32::MAX),
        ));
    }
}

impl Component for Monitor {
    const DESCRIPTION: &'static str = "Watches the host, the uplink and the limits.";
    type Command = Nothing;
    type Event = Event;
    type Product = Product;
    type Fault = Fault;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
        let unknown = Readings {
            cpu_load: f32::NAN,
            memory_free: f32::NAN,
            disk_free: f32::NAN,
            temperature: f32::NAN,
        };
        self.read(unknown, out);
        self.publish(out);
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        self.silence.tick(out);
        self.watches.iter_mut().for_each(|watch| watch.tick(out));
        let second = out.now().uptime.as_secs();
        if core::mem::replace(&mut self.second, second) != second {
            self.publish(out);
        }
    }

    fn execute(&mut self, command: Nothing, _: &mut Out<Self>) -> Outcome {
        match command {}
    }

    fn save(&self, state: &mut Saver) {
        self.silence.save(state);
    }

    fn restore(&mut self, record: &Record) -> Option<()> {
        (record.key == silence::KEY).then(|| self.silence.restore(record))?
    }
}
