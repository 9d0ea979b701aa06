//! The machinery that every component shares, so that none has to show it. It names no component.

pub(crate) mod bench;
pub(crate) mod component;
pub(crate) mod configured;
pub(crate) mod data;
pub(crate) mod declare;
pub(crate) mod field;
pub(crate) mod folder;
pub(crate) mod instance;
pub(crate) mod io;
pub(crate) mod message;
pub(crate) mod out;
pub(crate) mod outage;
pub(crate) mod output;
pub(crate) mod queue;
pub(crate) mod registry;
pub(crate) mod salvage;
pub(crate) mod setup;
mod size;
pub(crate) mod source;
pub(crate) mod start;
pub(crate) mod state;
pub(crate) mod table;
