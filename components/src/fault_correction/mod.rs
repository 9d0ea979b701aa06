//! Answers each fault with the command that its table names.

mod settings;

use alloc::string::String;
use alloc::vec::Vec;
use core::num::Wrapping;

pub use settings::ConfiguredResponse;

use crate::dictionary::{Kind, Type, variants};
use crate::expansion::Shape;
use crate::model::queue::Queue;
use crate::{
    CommandHeader, Component, Data, Fault, FaultHeader, FaultId, Finding, InvalidCommand, Nothing,
    Out, Outcome, Output, Payload, Raw, Record, Refused, Saver, Timestamp, declare, enumeration,
    record,
};

/// The most rows in the table: their statuses fill a data product of 32 bytes.
pub const MAX_RESPONSES: usize = 128;

enumeration! {
    /// Where a fault's response stands.
    pub enum ResponseStatus {
        /// It is switched off.
        Disabled = 0,
        /// The fault has not been seen.
        Nominal = 1,
        /// The fault has been seen, and is answered again the next time.
        Detected = 2,
        /// The fault has been answered, and is not answered again until it is cleared.
        Latched = 3,
    }
}

declare! {
    /// The commands of fault correction.
    #[non_exhaustive]
    pub enum Command {
        /// Enable a fault's response.
        EnableFaultResponse(id: FaultId) = 0,
        /// Disable a fault's response.
        DisableFaultResponse(id: FaultId) = 1,
        /// Make a detected or latched response nominal again. A disabled one stays disabled.
        ClearFaultResponse(id: FaultId) = 2,
        /// Clear every response.
        ClearAllFaultResponses = 3,
        /// Set the count, and the id and time of the last fault, to 0.
        ResetDataProducts = 4,
    }

    /// The events of fault correction.
    #[non_exhaustive]
    pub enum Event {
        /// A fault that has a response was raised.
        FaultReceived(header: FaultHeader, param_buffer: [u8; 8]) = 0 [error],
        /// A fault was answered with this command.
        FaultResponseSent(header: CommandHeader) = 1 [warning],
        /// A response was cleared.
        FaultResponseCleared(id: FaultId) = 2,
        /// A response was disabled.
        FaultResponseDisabled(id: FaultId) = 3,
        /// A response was enabled.
        FaultResponseEnabled(id: FaultId) = 4,
        /// Every response was cleared.
        AllFaultResponsesCleared = 5,
        /// A fault was raised or named that has no response in the table.
        UnrecognizedFaultId(id: FaultId) = 6 [warning],
        /// A command had a wrong id, length or argument.
        InvalidCommandReceived(info: InvalidCommand) = 7 [warning],
        /// A command found no room in the queue, or a response was refused by its receiver.
        CommandDropped(header: CommandHeader) = 8 [error],
        /// A fault found no room in the queue.
        FaultDropped(header: FaultHeader) = 9 [error],
        /// The count, and the id and time of the last fault, were set to 0.
        DataProductsReset = 10,
    }

    /// The data products of fault correction.
    #[non_exhaustive]
    pub enum Product {
        /// How often a fault that has a response was raised.
        FaultCounter(value: u16) = 0,
        /// The last fault that was raised and has a response.
        LastFaultIdReceived(id: FaultId) = 1,
        /// When the last fault was raised.
        TimeOfLastFaultReceived(time: Timestamp) = 2,
        /// The status of each fault response: two bits each, high bits first.
        FaultResponseStatuses(statuses: Raw) = 3,
    }
}

/// The type that [`Product::FaultResponseStatuses`] has with a table for these faults.
fn statuses_type(faults: Vec<String>) -> Type {
    let Shape::Enum(values) = ResponseStatus::SHAPE else {
        return Type::Raw;
    };
    Type::Table {
        rows: faults,
        values: variants(values),
    }
}

/// A row of the table.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct FaultResponse {
    /// The fault to answer.
    pub fault: FaultId,
    /// The command to answer it with.
    pub command: crate::Command,
    /// Whether it is answered only once until it is cleared.
    pub latching: bool,
    /// Whether it starts switched on.
    pub enabled: bool,
}

/// Why a table was refused.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum TableError {
    /// It has no row, or more than [`MAX_RESPONSES`].
    #[error("the table of fault responses needs 1 to {MAX_RESPONSES} rows")]
    Size,
    /// It has two rows for one fault.
    #[error("fault {} has two responses", .0.0)]
    Duplicate(FaultId),
}

enumeration! {
    /// What a command has last done to a response.
    enum Switch {
        AsConfigured = 0,
        On = 1,
        Off = 2,
    }
}

record! {
    /// A row on the disk. The first release wrote only the status, which does not tell a command's
    /// doing from the configuration's.
    struct SavedRow {
        status: ResponseStatus,
        switch: Switch,
        latched: bool,
    }
}

#[derive(Debug)]
struct Row {
    response: FaultResponse,
    status: ResponseStatus,
    switch: Switch,
    /// Whether the main configuration has it latched. A fallback may not, and must keep this.
    latched: bool,
}

impl Row {
    fn new(response: FaultResponse) -> Self {
        Self {
            response,
            status: if response.enabled {
                ResponseStatus::Nominal
            } else {
                ResponseStatus::Disabled
            },
            switch: Switch::AsConfigured,
            latched: false,
        }
    }

    fn saved(&self) -> SavedRow {
        SavedRow {
            status: self.status,
            switch: self.switch,
            latched: self.latched,
        }
    }

    /// Forgets what agrees with the main configuration, so that a new value in that file holds.
    fn normalize(&mut self) {
        if matches!(
            (self.switch, self.response.enabled),
            (Switch::On, true) | (Switch::Off, false)
        ) {
            self.switch = Switch::AsConfigured;
        }
        self.latched = self.status == ResponseStatus::Latched;
    }

    /// Applies `change`, and tells whether that made a difference.
    fn changed_by(&mut self, change: fn(&mut Self), degraded: bool) -> bool {
        let before = self.saved();
        change(self);
        if !degraded {
            self.normalize();
        }
        self.saved() != before
    }

    /// Whether the fault would be answered now.
    fn is_ready(&self) -> bool {
        matches!(
            self.status,
            ResponseStatus::Nominal | ResponseStatus::Detected
        )
    }

    fn enable(&mut self) {
        self.switch = Switch::On;
        if self.status == ResponseStatus::Disabled {
            self.status = ResponseStatus::Nominal;
        }
    }

    fn disable(&mut self) {
        (self.status, self.switch, self.latched) = (ResponseStatus::Disabled, Switch::Off, false);
    }

    fn clear(&mut self) {
        self.latched = false;
        if self.status != ResponseStatus::Disabled {
            self.status = ResponseStatus::Nominal;
        }
    }
}

#[derive(Debug)]
#[allow(clippy::large_enum_variant)]
enum Queued {
    Command(crate::Command),
    Fault(Fault),
}

/// The table of fault responses.
#[derive(Debug)]
pub struct FaultCorrection {
    rows: Vec<Row>,
    queue: Queue<Queued>,
    faults: Wrapping<u16>,
}

impl FaultCorrection {
    /// Fault correction with this table, and a queue of `queue_bytes`.
    pub fn new(table: &[FaultResponse], queue_bytes: usize) -> Result<Self, TableError> {
        if !(1..=MAX_RESPONSES).contains(&table.len()) {
            return Err(TableError::Size);
        }
        let mut rows: Vec<Row> = Vec::with_capacity(table.len());
        for &response in table {
            if rows.iter().any(|row| row.response.fault == response.fault) {
                return Err(TableError::Duplicate(response.fault));
            }
            rows.push(Row::new(response));
        }
        Ok(Self {
            rows,
            queue: Queue::new(queue_bytes),
            faults: Wrapping(0),
        })
    }

    /// Queues a fault.
    pub fn fault(&mut self, fault: &Fault, out: &mut Out<Self>) -> Result<(), Refused> {
        self.queue
            .push(fault, Queued::Fault)
            .inspect_err(|Refused| out.event(Event::FaultDropped(fault.header())))
    }

    /// The status of the response to `fault`, if the table has one.
    pub fn status(&self, fault: FaultId) -> Option<ResponseStatus> {
        let row = self.rows.iter().find(|row| row.response.fault == fault);
        row.map(|row| row.status)
    }

    /// Takes back the latch of a response that turned out not to have run.
    pub fn unlatch(&mut self, fault: FaultId, out: &mut Out<Self>) {
        let row = self.rows.iter_mut().find(|row| row.response.fault == fault);
        if let Some(row) = row.filter(|row| row.status == ResponseStatus::Latched) {
            (row.status, row.latched) = (ResponseStatus::Detected, false);
            out.store();
            self.publish_statuses(out);
        }
    }

    fn answer(&mut self, fault: &Fault, out: &mut Out<Self>) {
        let Some(row) = self.row(fault.id, out) else {
            return;
        };
        let (
            before,
            FaultResponse {
                command, latching, ..
            },
        ) = (row.status, row.response);
        let sent = row.is_ready().then(|| out.offer(Output::Command(&command)));

        out.event(Event::FaultReceived(
            fault.header(),
            fault.parameters.padded(),
        ));
        match sent {
            Some(Ok(())) => {
                row.latched |= latching;
                row.status = if latching {
                    ResponseStatus::Latched
                } else {
                    ResponseStatus::Detected
                };
                out.event(Event::FaultResponseSent(command.header()));
            }
            // No latch: the response has not been tried yet.
            Some(Err(Refused)) => {
                row.status = ResponseStatus::Detected;
                out.event(Event::CommandDropped(command.header()));
            }
            None => {}
        }
        let changed = row.status != before;
        self.faults += 1;
        self.publish_last(fault.id, fault.time, out);
        if changed {
            out.store();
            self.publish_statuses(out);
        }
    }

    fn row(&mut self, id: FaultId, out: &mut Out<Self>) -> Option<&mut Row> {
        let row = self.rows.iter_mut().find(|row| row.response.fault == id);
        if row.is_none() {
            out.event(Event::UnrecognizedFaultId(id));
        }
        row
    }

    fn change(
        &mut self,
        id: FaultId,
        change: fn(&mut Row),
        event: Event,
        out: &mut Out<Self>,
    ) -> Outcome {
        let Some(row) = self.row(id, out) else {
            return Outcome::Failure;
        };
        out.store_if(row.changed_by(change, out.context().degraded));
        out.event(event);
        self.publish_statuses(out);
        Outcome::Success
    }

    fn reset_products(&mut self, out: &mut Out<Self>) {
        self.faults = Wrapping(0);
        self.publish_last(FaultId(0), Timestamp::default(), out);
    }

    fn publish_last(&self, id: FaultId, time: Timestamp, out: &mut Out<Self>) {
        out.product(Product::FaultCounter(self.faults.0));
        out.product(Product::LastFaultIdReceived(id));
        out.product(Product::TimeOfLastFaultReceived(time));
    }

    fn publish_statuses(&self, out: &mut Out<Self>) {
        let mut bits = Payload::EMPTY;
        for rows in self.rows.chunks(4) {
            bits.extend(&[rows
                .iter()
                .zip([6, 4, 2, 0])
                .map(|(row, shift)| (row.status as u8) << shift)
                .sum()]);
        }
        out.product(Product::FaultResponseStatuses(Raw(bits)));
    }
}

impl Component for FaultCorrection {
    const DESCRIPTION: &'static str =
        "Answers each fault with the command that the configuration names.";
    type Command = Command;
    type Event = Event;
    type Product = Product;
    type Fault = Nothing;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
        self.reset_products(out);
        self.publish_statuses(out);
    }

    fn execute(&mut self, command: Command, out: &mut Out<Self>) -> Outcome {
        match command {
            Command::EnableFaultResponse(id) => {
                self.change(id, Row::enable, Event::FaultResponseEnabled(id), out)
            }
            Command::DisableFaultResponse(id) => {
                self.change(id, Row::disable, Event::FaultResponseDisabled(id), out)
            }
            Command::ClearFaultResponse(id) => {
                self.change(id, Row::clear, Event::FaultResponseCleared(id), out)
            }
            Command::ClearAllFaultResponses => {
                let degraded = out.context().degraded;
                let rows = self.rows.iter_mut();
                out.store_if(rows.fold(false, |changed, row| {
                    row.changed_by(Row::clear, degraded) | changed
                }));
                out.event(Event::AllFaultResponsesCleared);
                self.publish_statuses(out);
                Outcome::Success
            }
            Command::ResetDataProducts => {
                self.reset_products(out);
                out.event(Event::DataProductsReset);
                Outcome::Success
            }
        }
    }

    // A row that stands as configured is left out, so that a new `enabled` in the configuration holds.
    fn save(&self, state: &mut Saver) {
        for row in &self.rows {
            if row.saved() != Row::new(row.response).saved() {
                state.put_for(Kind::Fault, row.response.fault.0, row.saved());
            }
        }
    }

    fn restore(&mut self, record: &Record) -> Option<()> {
        use ResponseStatus::{Detected, Disabled, Latched, Nominal};
        let (id, status) = (FaultId(record.id(Kind::Fault)?), record.get()?);
        let row = self.rows.iter_mut().find(|row| row.response.fault == id)?;
        let SavedRow {
            switch, latched, ..
        } = record.get().unwrap_or(SavedRow {
            status,
            switch: match status {
                Disabled => Switch::Off,
                Detected | Latched if row.response.enabled => Switch::AsConfigured,
                _ => Switch::On,
            },
            latched: status == Latched,
        });
        (row.switch, row.latched) = (switch, latched);
        row.status = match (switch, row.response.enabled) {
            (Switch::Off, _) | (Switch::AsConfigured, false) => Disabled,
            _ if latched && row.response.latching => Latched,
            _ if latched || matches!(status, Detected | Latched) => Detected,
            _ => Nominal,
        };
        if !record.degraded {
            row.normalize();
        }
        Some(())
    }

    fn overrides(&self, report: &mut dyn FnMut(Finding)) {
        for row in &self.rows {
            let item = Some((Kind::Fault, row.response.fault.0));
            let words = match (row.status, row.response.enabled) {
                (ResponseStatus::Latched, _) => {
                    format_args!("is latched, so its response will not run again")
                }
                (ResponseStatus::Disabled, true) => format_args!("has its response disabled"),
                (ResponseStatus::Disabled, false) | (_, true) => continue,
                (_, false) => format_args!("has its response enabled"),
            };
            report(Finding { item, words });
        }
    }

    fn reset(&mut self, out: &mut Out<Self>) {
        for row in &mut self.rows {
            *row = Row::new(row.response);
        }
        self.publish_statuses(out);
    }

    fn receive(&mut self, command: &crate::Command, out: &mut Out<Self>) -> Result<(), Refused> {
        self.queue
            .push(command, Queued::Command)
            .inspect_err(|Refused| out.event(Event::CommandDropped(command.header())))
    }

    fn dispatch_one(&mut self, out: &mut Out<Self>) -> bool {
        match &self.queue.pop() {
            Some(Queued::Command(command)) => out.carry_out(self, command),
            Some(Queued::Fault(fault)) => self.answer(fault, out),
            None => return false,
        }
        true
    }
}
