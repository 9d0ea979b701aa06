//! flightd's Unix socket: the protocol, the daemon's side of it, and a client.

mod path;
pub mod protocol;
#[doc(hidden)]
pub mod server;

pub use path::{SYSTEM_SOCKET, bench_folder, bench_socket, find_socket};
