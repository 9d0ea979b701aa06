//! The devices that a link can run over.

use std::net::SocketAddr;
use std::sync::Arc;
use std::{fmt, io};

use mio::Registry;

use crate::tcp::Tcp;
use crate::udp::Udp;
use crate::{Port, TcpClient, Tokens, sx127x, uart};

/// Opens a port of a kind that this crate does not have.
pub type Opener = dyn Fn(&Registry, Tokens) -> io::Result<Box<dyn Port>> + Send + Sync;

/// The settings needed to open a link's port, and to reopen it after a failure.
#[derive(Clone)]
#[non_exhaustive]
pub enum Device {
    /// A serial port.
    Uart(uart::Settings),
    /// A pseudo-terminal of the daemon's own.
    Pty(Arc<uart::Pty>),
    /// A TCP server on this address.
    Tcp(SocketAddr),
    /// A client of the TCP server at this address.
    TcpClient(SocketAddr),
    /// A UDP socket.
    Udp {
        /// Where it receives.
        listen: SocketAddr,
        /// Where it sends to, if it does.
        send_to: Option<SocketAddr>,
    },
    /// A LoRa radio on SPI.
    Sx127x(sx127x::Settings),
    /// A device that an [`Opener`] opens.
    Other(Arc<Opener>),
}

impl Device {
    /// Opens the port and registers it with the loop.
    pub fn open(&self, registry: &Registry, tokens: Tokens) -> io::Result<Box<dyn Port>> {
        match self {
            Self::Uart(settings) => settings.open(registry, tokens),
            Self::Pty(pty) => pty.open(registry, tokens),
            Self::Tcp(listen) => Ok(Box::new(Tcp::open(*listen, registry, tokens)?)),
            Self::TcpClient(server) => Ok(Box::new(TcpClient::connect(
                *server,
                registry,
                tokens.data,
            )?)),
            Self::Udp { listen, send_to } => {
                Ok(Box::new(Udp::open(*listen, *send_to, registry, tokens)?))
            }
            Self::Sx127x(settings) => settings.open(registry, tokens),
            Self::Other(open) => open(registry, tokens),
        }
    }

    /// What to do about an error from [`open`](Self::open), in brackets, or nothing.
    pub fn advice(&self, error: &io::Error) -> &'static str {
        match (self, error.kind()) {
            (Self::Uart(_), io::ErrorKind::PermissionDenied) => {
                " (add the user to the group dialout)"
            }
            (Self::Sx127x(_), io::ErrorKind::PermissionDenied)
                if error.raw_os_error().is_some() =>
            {
                " (add the user to the device's group, often spi)"
            }
            (Self::Sx127x(_), io::ErrorKind::NotFound) if error.raw_os_error().is_some() => {
                " (check the key device, and that SPI is switched on)"
            }
            (Self::Uart(_), io::ErrorKind::NotFound) => {
                " (check the key device, and that it is plugged in)"
            }
            (Self::TcpClient(_), io::ErrorKind::ConnectionRefused) => {
                " (check the key connect, and that the server runs)"
            }
            (_, io::ErrorKind::AddrInUse) => {
                " (stop the program that has the port, or change the key listen)"
            }
            _ => "",
        }
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Uart(uart::Settings { device, .. })
            | Self::Sx127x(sx127x::Settings { device, .. }) => {
                device.to_string_lossy().escape_debug().fmt(f)
            }
            Self::Pty(pty) => pty.path().display().fmt(f),
            Self::Tcp(address) | Self::TcpClient(address) => write!(f, "tcp://{address}"),
            Self::Udp { listen, .. } => write!(f, "udp://{listen}"),
            Self::Other(_) => f.write_str("its device"),
        }
    }
}

impl fmt::Debug for Device {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
