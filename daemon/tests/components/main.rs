//! What a mission's component can do: on the bench, in the rig, and with real files and devices.

#![allow(clippy::unwrap_used, clippy::indexing_slicing, clippy::panic)]

mod bench;
mod commands;
mod devices;
mod probe;
