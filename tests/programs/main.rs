//! Tests of the built programs, from outside: over real pseudo-terminals and sockets.

mod flightctl;
mod flightctl_link;
mod flightctl_offline;
mod pass;
mod rust_client;
