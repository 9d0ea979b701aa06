//! The number and the name of each component. Its ids follow from the number.

use flightd_components::Component;
use flightd_components::depacketizer::Depacketizer;
use flightd_components::dictionary::Interface;
use flightd_components::fault_correction::{FaultCorrection, statuses_type};
use flightd_components::forwarder::Forwarder;
pub(crate) use flightd_components::ids::*;
use flightd_components::monitor::Monitor;
use flightd_components::protector::Protector;
use flightd_components::recorder::Recorder;
use flightd_components::router::Router;
use flightd_components::schedule::Schedule;
use flightd_components::storage::Storage;
use flightd_components::system::System;
use flightd_components::telemetry::Telemetry;

/// The components of every daemon.
pub(crate) fn built_in() -> Vec<(&'static str, u8, Interface)> {
    // The table's rows are known only once the configuration has been read.
    let mut fault_correction = Interface::of::<FaultCorrection>();
    let statuses = fault_correction
        .products
        .last_mut()
        .and_then(|statuses| statuses.fields.last_mut());
    statuses
        .into_iter()
        .for_each(|field| field.ty = statuses_type(Vec::new()));

    vec![
        (
            "depacketizer",
            DEPACKETIZER,
            Interface::of::<Depacketizer>(),
        ),
        (
            "protector",
            PROTECTOR,
            described::<Protector>("Guards the protected commands that come from the links."),
        ),
        ("router", ROUTER, Interface::of::<Router>()),
        ("fault_correction", FAULT_CORRECTION, fault_correction),
        (
            "downlink",
            DOWNLINK,
            described::<Forwarder>("The transmitter switch: while it is disabled, no link sends."),
        ),
        (
            "onboard_protector",
            ONBOARD_PROTECTOR,
            described::<Protector>("Guards the protected commands that come from the socket."),
        ),
        ("system", SYSTEM, Interface::of::<System>()),
        ("telemetry", TELEMETRY, Interface::of::<Telemetry>()),
        ("monitor", MONITOR, Interface::of::<Monitor>()),
        ("schedule", SCHEDULE, Interface::of::<Schedule>()),
        ("recorder", RECORDER, Interface::of::<Recorder>()),
        ("storage", STORAGE, Interface::of::<Storage>()),
    ]
}

fn described<C: Component>(description: &str) -> Interface {
    let mut interface = Interface::of::<C>();
    interface.description = description.into();
    interface
}
