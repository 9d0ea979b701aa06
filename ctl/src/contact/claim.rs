//! Keeps a second flightctl off a port that is in use. The kernel ends every claim with its process.

use std::fs::File;
use std::io::{self, ErrorKind};
use std::net::ToSocketAddrs;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::fs::OpenOptionsExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::PathBuf;

use flightd_drivers::Device;
use nix::errno::Errno;
use nix::fcntl::{FcntlArg, fcntl};
use nix::libc;

use super::url;

pub enum Claim {
    /// Nothing to claim: a UDP port can be bound only once anyway.
    None,
    /// A device file, which is locked for as long as it is open.
    Device(PathBuf),
    /// A TCP server, by the names under which a station would hold it.
    Server(Vec<SocketAddr>),
    /// A TCP server that this station holds.
    Held { _names: Vec<UnixDatagram> },
}

pub fn in_use(by: &str) -> io::Error {
    let cause = format!(
        "it is in use by {by}, so nothing was sent (to share a link, run \
         `flightctl --link URL station DIR`, and give every other flightctl --socket DIR/flightd.sock)"
    );
    io::Error::new(ErrorKind::ResourceBusy, cause)
}

impl Claim {
    pub fn of(url: &str, device: &Device) -> Self {
        match (device, url::tcp_server(url)) {
            (Device::Uart(it), _) => Self::Device(it.device.clone()),
            (Device::Sx127x(it), _) => Self::Device(it.device.clone()),
            (_, Some(server)) => {
                let mut addresses = Vec::from_iter(server.to_socket_addrs().into_iter().flatten());
                addresses.sort();
                addresses.dedup();
                let name = |it| SocketAddr::from_abstract_name(format!("flightctl station {it}"));
                Self::Server(addresses.into_iter().flat_map(name).collect())
            }
            _ => Self::None,
        }
    }

    /// Only a station keeps others off a TCP server. Otherwise the server decides: a TNC serves
    /// several clients, and the daemon its newest.
    pub fn for_station(self) -> io::Result<Self> {
        let Self::Server(names) = self else {
            return Ok(self);
        };
        let names = names.iter().map(UnixDatagram::bind_addr);
        match names.collect() {
            Ok(_names) => Ok(Self::Held { _names }),
            Err(error) if error.kind() == ErrorKind::AddrInUse => Err(in_use("a station")),
            Err(error) => Err(error),
        }
    }

    /// Call it before the port is opened, since that already changes its settings. Drop the file with
    /// the port: while it is open, an adapter that is plugged in again gets another name.
    pub fn take(&self) -> io::Result<Option<File>> {
        match self {
            Self::None | Self::Held { .. } => Ok(None),
            Self::Server(names) => {
                let socket = UnixDatagram::unbound()?;
                match names.iter().any(|it| socket.connect_addr(it).is_ok()) {
                    true => Err(in_use("a station")),
                    false => Ok(None),
                }
            }
            Self::Device(path) => {
                let file = File::options()
                    .read(true)
                    .write(true)
                    .custom_flags(libc::O_NOCTTY | libc::O_NONBLOCK)
                    .open(path)?;
                // Not flock: serialport takes a shared one itself, through another descriptor.
                let whole = libc::flock {
                    l_type: libc::F_WRLCK as _,
                    l_whence: libc::SEEK_SET as _,
                    l_start: 0,
                    l_len: 0,
                    l_pid: 0,
                };
                match fcntl(&file, FcntlArg::F_OFD_SETLK(&whole)) {
                    Err(Errno::EAGAIN | Errno::EACCES) => Err(in_use("another flightctl")),
                    // A port that cannot be locked still commands the craft.
                    _ => Ok(Some(file)),
                }
            }
        }
    }
}
