//! Tests of the built programs, from outside: over real pseudo-terminals and sockets.

mod arming;
mod command_line;
mod flightctl;
mod flightctl_frames;
mod flightctl_ground;
mod flightctl_link;
mod flightctl_offline;
mod flightctl_top;
mod frames;
mod host;
mod pass;
mod process_declarations;
mod processes;
mod readiness;
mod recorder;
mod replay;
mod rust_client;
mod sdls;
mod simulated_ports;
mod socket_limits;
mod socket_subscribers;
mod stalls;
mod state;
mod systemd;
mod uart;
mod uplink;
