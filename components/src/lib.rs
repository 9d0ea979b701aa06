//! The flight logic of flightd: a module for each component, and what they share.
//!
//! A component is a plain struct that implements [`Component`]. It takes an input and emits
//! outputs through an [`Out`]; it opens nothing and reads no clock. What it offers is written once,
//! with [`declare!`]. Decoding, the checks of length and range, the response and the
//! [`dictionary`] all follow from that.
//!
//! The built-in components and the plumbing between them are hidden here. They serve the daemon, and
//! may change in any release.

#![cfg_attr(not(test), no_std)]

extern crate alloc;

#[doc(hidden)]
pub mod cfdp;
#[doc(hidden)]
pub mod depacketizer;
pub mod dictionary;
#[doc(hidden)]
pub mod fault_correction;
#[doc(hidden)]
pub mod files;
#[doc(hidden)]
pub mod forwarder;
#[doc(hidden)]
pub mod gps;
#[doc(hidden)]
#[allow(missing_docs)]
pub mod ids;
#[doc(hidden)]
pub mod link;
mod model;
#[doc(hidden)]
pub mod monitor;
mod outputs;
mod parameters;
#[doc(hidden)]
pub mod process;
#[doc(hidden)]
pub mod protector;
#[doc(hidden)]
pub mod recorder;
#[doc(hidden)]
pub mod router;
mod rules;
#[doc(hidden)]
pub mod schedule;
#[doc(hidden)]
pub mod sensors;
#[doc(hidden)]
pub mod storage;
#[doc(hidden)]
pub mod system;
#[doc(hidden)]
pub mod telemetry;
#[doc(hidden)]
pub mod update;

pub use flightd_wire::{Apid, Timestamp};
pub use model::bench::Bench;
pub use model::component::{Component, Outcome};
pub use model::data::{Bytes, Data, Payload, Raw, Text};
pub use model::declare::{Items, Nothing};
#[doc(hidden)]
pub use model::instance::{AnyInstance, Bases, Instance};
pub use model::message::{
    Command, CommandHeader, CommandId, EventId, Fault, FaultHeader, FaultId, InvalidCommand,
    Response, Status,
};
#[doc(hidden)]
pub use model::out::{Action, Bus, Context, Output};
pub use model::out::{Now, Out, Refused, Ticket};
#[doc(hidden)]
pub use model::start::{Drops, Found, StartMode};
pub use model::state::{Durability, MAX_STATE, Record, Revision, Saver};
#[doc(hidden)]
pub use model::state::{Finding, Progress};

/// What [`Component::handle`] receives: the results of reads, writes and commands, watched values and deadlines.
///
/// A component declares a file or a serial port in [`settings::Setup`], and gets a [`Handle`](io::Handle).
/// It passes that to [`Out::read`] or [`Out::write`] with a [`Tag`](io::Tag) of its choice, and gets
/// exactly one [`Input::Done`](io::Input::Done) with the same tag.
pub mod io {
    #[doc(hidden)]
    pub use crate::model::folder::*;
    #[doc(hidden)]
    pub use crate::model::io::*;
    pub use crate::model::io::{Errno, Handle, Input, Tag};
    #[doc(hidden)]
    pub use crate::model::output::*;
}

/// How a component reads its table of the configuration.
///
/// Implement [`Configure`](settings::Configure), and add the type with `Mission::with_configured`.
/// The errors of [`Table`](settings::Table) and [`Value`](settings::Value) give the file, the line and the key.
pub mod settings {
    pub use crate::model::setup::{Configure, Setup, Watch};
    pub use crate::model::source::{Error, Result};
    pub use crate::model::table::{Table, Value};

    #[doc(hidden)]
    pub use crate::model::{
        configured::Mixed,
        field::{FIELD_KEYS, read_field},
        io::FilePath,
        registry::Row,
        salvage::Salvage,
        setup::Needs,
        source::{Source, hide_keys},
        table::{read, read_keys},
    };
}

/// The built-in components. They read their settings in this order, so each may use those of the rows above.
#[doc(hidden)]
#[rustfmt::skip]
pub fn registry() -> alloc::vec::Vec<settings::Row> {
    use {ids::*, settings::Row};
    alloc::vec![
        Row::always::<system::System>("system", SYSTEM, &["system"]),
        Row::always::<storage::Storage>("storage", STORAGE, &["storage"]),
        Row::always::<depacketizer::Depacketizer>("depacketizer", DEPACKETIZER, &[]),
        Row::always::<protector::Protector>("protector", PROTECTOR, &["protector"])
            .described("Guards the protected commands that come from the links."),
        Row::always::<protector::Protector>("onboard_protector", ONBOARD_PROTECTOR, &[])
            .described("Guards the protected commands that come from the socket."),
        Row::always::<router::Router>("router", ROUTER, &[]),
        Row::always::<forwarder::Forwarder>("downlink", DOWNLINK, &[])
            .described("The transmitter switch: while it is disabled, no link sends."),
        Row::always::<telemetry::Telemetry>("telemetry", TELEMETRY, &["packet"]),
        Row::optional::<parameters::Parameters>("parameters", PARAMETERS, &["parameter"]),
        Row::optional::<rules::Rules>("rules", RULES, &["rule", "area"]),
        Row::always::<schedule::Schedule>("schedule", SCHEDULE, &["schedule", "sequence"]),
        Row::always::<fault_correction::FaultCorrection>("fault_correction", FAULT_CORRECTION, &["fault_response"]),
        Row::always::<monitor::Monitor>("monitor", MONITOR, &["monitor", "limit"]),
        Row::always::<recorder::Recorder>("recorder", RECORDER, &["recorder"]),
        Row::optional::<sensors::Sensors>("sensors", SENSORS, &["sensor"]),
        Row::optional::<gps::Gps>("gps", GPS, &["gps"]),
        Row::optional::<files::Files>("files", FILES, &["files"]),
        Row::optional::<outputs::Outputs>("outputs", OUTPUTS, &["output"]),
        Row::optional::<update::Update>("update", UPDATE, &["update"]),
    ]
}

/// What the macros expand to. Not for use by hand.
#[doc(hidden)]
pub use model::declare::expansion;
