//! Serial ports and pseudo-terminals.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Interest, Registry};
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::termios::{self, ControlFlags, FlowArg, FlushArg, InputFlags, SetArg};
pub use serialport::{FlowControl, Parity, StopBits};

use crate::{Port, Report, Tokens};

/// The limit of the kernel's transmit queue, as time on the line. Bytes in that queue can no longer
/// be overtaken by a command's outcome, or held back by the transmitter switch.
const KERNEL_QUEUE: Duration = Duration::from_millis(50);
const BITS_PER_BYTE: u32 = 10;

/// A serial port, with eight data bits.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct Settings {
    pub device: PathBuf,
    pub baud: u32,
    pub parity: Parity,
    pub stop_bits: StopBits,
    pub flow_control: FlowControl,
}

impl Settings {
    /// 115200 baud, no parity, one stop bit, no flow control.
    pub fn new(device: PathBuf) -> Self {
        Self {
            device,
            baud: 115_200,
            parity: Parity::None,
            stop_bits: StopBits::One,
            flow_control: FlowControl::None,
        }
    }

    pub(crate) fn open(&self, registry: &Registry, tokens: Tokens) -> io::Result<Box<dyn Port>> {
        // serialport's errors lose the errno, which the ground wants to see.
        nix::unistd::access(
            &self.device,
            nix::unistd::AccessFlags::R_OK | nix::unistd::AccessFlags::W_OK,
        )?;
        let port = serialport::new(self.device.to_string_lossy(), self.baud)
            .parity(self.parity)
            .stop_bits(self.stop_bits)
            .flow_control(self.flow_control)
            // On a pty TIOCEXCL outlives a SIGKILL, and would lock the next start out.
            .exclusive(false)
            .open_native()?;
        let file = calls::into_file(port);

        // Clear the flags that an earlier user of the port may have set, and that cfmakeraw leaves
        // alone.
        let mut state = termios::tcgetattr(&file)?;
        state
            .input_flags
            .remove(InputFlags::IXANY | InputFlags::IMAXBEL | InputFlags::IUTF8);
        state.control_flags.remove(ControlFlags::CMSPAR);
        termios::tcsetattr(&file, SetArg::TCSANOW, &state)?;
        termios::tcflow(&file, FlowArg::TCOON)?;
        Uart::register(file, self.baud, registry, tokens)
    }
}

/// A pseudo-terminal that stands in for a radio. The ground opens its [`path`](Self::path).
#[derive(Debug)]
pub struct Pty {
    near: OwnedFd,
    /// Held open, so that the near end gets no hang-up while no ground program has the far end open.
    _far: OwnedFd,
    path: PathBuf,
}

impl Pty {
    /// A new one, in raw mode.
    pub fn new() -> io::Result<Self> {
        let pair = nix::pty::openpty(None, None)?;
        let mut state = termios::tcgetattr(&pair.slave)?;
        termios::cfmakeraw(&mut state);
        termios::tcsetattr(&pair.slave, SetArg::TCSANOW, &state)?;
        Ok(Self {
            path: nix::unistd::ttyname(&pair.slave)?,
            near: pair.master,
            _far: pair.slave,
        })
    }

    /// The far end.
    pub fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn open(&self, registry: &Registry, tokens: Tokens) -> io::Result<Box<dyn Port>> {
        // A registration lasts as long as any copy of the descriptor, and this one outlives its port.
        let file = File::from(self.near.try_clone()?);
        let _ = registry.deregister(&mut SourceFd(&file.as_raw_fd()));
        Uart::register(file, Settings::new(PathBuf::new()).baud, registry, tokens)
    }
}

struct Uart {
    file: File,
    byte_time: Duration,
    announced: bool,
    readable: bool,
    writable: bool,
    /// When the kernel's queue will have room again.
    drained_at: Option<Duration>,
}

impl Uart {
    fn register(
        file: File,
        baud: u32,
        registry: &Registry,
        tokens: Tokens,
    ) -> io::Result<Box<dyn Port>> {
        fcntl(&file, FcntlArg::F_SETFL(OFlag::O_NONBLOCK))?;
        registry.register(
            &mut SourceFd(&file.as_raw_fd()),
            tokens.data,
            Interest::READABLE | Interest::WRITABLE,
        )?;
        let byte_time = Duration::from_secs(BITS_PER_BYTE.into()) / baud.max(1);
        Ok(Box::new(Self {
            file,
            byte_time,
            announced: false,
            readable: true,
            writable: true,
            drained_at: None,
        }))
    }
}

impl Port for Uart {
    fn wake(&mut self, event: &mio::event::Event) {
        self.readable |= event.is_readable() || event.is_read_closed() || event.is_error();
        self.writable |= event.is_writable();
    }

    fn receive(&mut self, buffer: &mut [u8], now: Duration) -> io::Result<Option<Report>> {
        self.drained_at.take_if(|at| *at <= now);
        if !std::mem::replace(&mut self.announced, true) {
            return Ok(Some(Report::Up));
        }
        while self.readable {
            match self.file.read(buffer) {
                // A hang-up reads as no bytes, or as EIO.
                Ok(0) => return Err(nix::Error::EIO.into()),
                Ok(count) => return Ok(Some(Report::Bytes(count))),
                Err(error) if error.kind() == ErrorKind::WouldBlock => self.readable = false,
                Err(error) if error.kind() == ErrorKind::Interrupted => {}
                Err(error) => return Err(error),
            }
        }
        Ok(None)
    }

    fn clear_to_send(&mut self, now: Duration) -> bool {
        self.drained_at.take_if(|at| *at <= now);
        if !self.writable || self.drained_at.is_some() {
            return false;
        }
        let queued = self.byte_time * calls::bytes_queued(&self.file);
        if queued > KERNEL_QUEUE {
            self.drained_at = Some(now + queued - KERNEL_QUEUE / 2);
        }
        self.drained_at.is_none()
    }

    fn transmit(&mut self, bytes: &[u8], _now: Duration) -> io::Result<usize> {
        self.file
            .write(bytes)
            .inspect_err(|error| self.writable = error.kind() != ErrorKind::WouldBlock)
    }

    fn is_transmitting(&self) -> bool {
        calls::bytes_queued(&self.file) > 0
    }

    fn deadline(&self) -> Option<Duration> {
        self.drained_at
    }
}

impl Drop for Uart {
    fn drop(&mut self) {
        // close() would block for up to 30 s on unsent bytes.
        if self.is_transmitting() {
            let _ = termios::tcflush(&self.file, FlushArg::TCOFLUSH);
        }
    }
}

/// serialport gives its descriptor away only as a number, and nix has no wrapper for TIOCOUTQ.
#[allow(unsafe_code)]
mod calls {
    use std::fs::File;
    use std::os::fd::{AsRawFd, FromRawFd, IntoRawFd};

    use nix::libc;

    pub(super) fn into_file(port: serialport::TTYPort) -> File {
        // SAFETY: `into_raw_fd` gives up the only ownership of an open descriptor.
        unsafe { File::from_raw_fd(port.into_raw_fd()) }
    }

    pub(super) fn bytes_queued(tty: &File) -> u32 {
        let mut count: libc::c_int = 0;
        // SAFETY: TIOCOUTQ writes one int, or nothing if it fails.
        unsafe { libc::ioctl(tty.as_raw_fd(), libc::TIOCOUTQ, &raw mut count) };
        count.try_into().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixStream;

    use mio::{Poll, Token};

    use super::*;

    #[test]
    fn nothing_more_is_sent_while_the_kernel_has_a_backlog() {
        // A pseudo-terminal has no queue to report. A socket answers the same ioctl.
        let (near, mut far) = UnixStream::pair().unwrap();
        let (poll, tokens) = (
            Poll::new().unwrap(),
            Tokens {
                data: Token(0),
                listener: Token(1),
            },
        );
        let mut port =
            Uart::register(OwnedFd::from(near).into(), 9600, poll.registry(), tokens).unwrap();
        assert!(port.clear_to_send(Duration::ZERO));
        assert_eq!(port.transmit(&[0; 960], Duration::ZERO).unwrap(), 960);
        assert!(!port.clear_to_send(Duration::ZERO) && port.is_transmitting());
        let drained = port.deadline().unwrap();
        assert!(drained > Duration::from_secs(1) - KERNEL_QUEUE);

        far.read_exact(&mut [0; 960]).unwrap();
        port.receive(&mut [0], drained).unwrap();
        assert!(port.clear_to_send(drained) && port.deadline().is_none());
    }
}
