//! The [`Client`] of flightd's Unix socket.
//!
//! What is hidden from these pages is the daemon's side, and may change in any release. The bytes
//! on the socket do not: `docs/socket.md` has them.

mod client;
mod path;
#[doc(hidden)]
pub mod protocol;
#[doc(hidden)]
pub mod server;

pub use client::{Call, Client, Dropped, Error, Message, Receipt, Sample};
pub use flightd_components::Status;
pub use flightd_components::dictionary::{Kind, Value};
pub use path::find_socket;
#[doc(hidden)]
pub use path::{SYSTEM_SOCKET, bench_folder, bench_socket};
#[doc(inline)]
pub use protocol::{Kinds, Refusal};
