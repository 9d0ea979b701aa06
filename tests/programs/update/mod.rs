//! Updates: flightctl, the installer, the launcher and the daemon, with a stand-in for systemd.

mod computer;
mod cuts;
mod everything;
mod flights;
mod installing;
mod packing;
