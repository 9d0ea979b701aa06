//! flightd's Unix socket: the protocol, the daemon's side of it, and a client.

mod client;
mod path;
pub mod protocol;
#[doc(hidden)]
pub mod server;

pub use client::{Call, Client, Error, Message, Receipt, Sample};
pub use flightd_components::Status;
pub use flightd_components::dictionary::{Kind, Value};
pub use path::{SYSTEM_SOCKET, bench_folder, bench_socket, find_socket};
pub use protocol::Kinds;
