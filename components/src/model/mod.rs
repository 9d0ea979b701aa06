//! The machinery that every component shares, so that none has to show it.

pub(crate) mod bench;
pub(crate) mod component;
pub(crate) mod data;
pub(crate) mod declare;
pub(crate) mod instance;
pub(crate) mod message;
pub(crate) mod out;
pub(crate) mod queue;
pub(crate) mod state;
