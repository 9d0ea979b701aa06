//! Serial ports and pseudo-terminals.

use std::fs::File;
use std::io::{self, ErrorKind, Read, Write};
use std::os::fd::{AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::time::Duration;

use mio::unix::SourceFd;
use mio::{Interest, Registry};
use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::libc::{self, termios2};
use nix::sys::termios::{self, ControlFlags, FlowArg, FlushArg, InputFlags, SetArg};
pub use serialport::{FlowControl, Parity, StopBits};

use crate::{Port, Report, Tokens};

/// The limit of the kernel's transmit queue, as time on the line. Bytes in that queue can no longer
/// be overtaken by a command's outcome, or held back by the transmitter switch.
const KERNEL_QUEUE: Duration = Duration::from_millis(50);
const BITS_PER_BYTE: u32 = 10;
/// The least time between two checks of a port's mode. A check has no deadline of its own: it uses a
/// pass that the loop makes anyway.
const MODE_CHECK_PERIOD: Duration = Duration::from_secs(1);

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
        let mode = calls::mode(&file)?;
        Uart::register(file, self.baud, Some(mode), registry, tokens)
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
        // Both ends share one mode, which is the ground program's to set.
        let baud = Settings::new(PathBuf::new()).baud;
        Uart::register(file, baud, None, registry, tokens)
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
    /// The mode to restore if another program, such as a getty, changes it.
    mode: Option<termios2>,
    check_mode_at: Duration,
}

impl Uart {
    fn register(
        file: File,
        baud: u32,
        mode: Option<termios2>,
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
            mode,
            check_mode_at: Duration::ZERO,
        }))
    }

    /// Tells whether the mode had been changed.
    fn restore_mode(&self) -> io::Result<bool> {
        let Some(wanted) = &self.mode else {
            return Ok(false);
        };
        let fields = |it: &termios2| {
            let flags = [it.c_iflag, it.c_oflag, it.c_cflag, it.c_lflag];
            (flags, it.c_cc, it.c_ispeed, it.c_ospeed)
        };
        if fields(&calls::mode(&self.file)?) == fields(wanted) {
            return Ok(false);
        }
        calls::set_mode(&self.file, wanted)?;
        // The other mode may have altered what waits to be read.
        termios::tcflush(&self.file, FlushArg::TCIFLUSH)?;
        Ok(true)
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
        if now >= self.check_mode_at {
            self.check_mode_at = now + MODE_CHECK_PERIOD;
            if self.restore_mode()? {
                self.announced = false;
                return Ok(Some(Report::Down(io::Error::other(
                    "another program changed the port's settings, which are now restored \
                     (stop any getty on this port)",
                ))));
            }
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
        // It also waits for the UART's own FIFO, which no flush reaches and which CTS can stop.
        let mode = calls::mode(&self.file).ok();
        if let Some(mut mode) = mode.filter(|it| it.c_cflag & libc::CRTSCTS != 0) {
            mode.c_cflag &= !libc::CRTSCTS;
            let _ = calls::set_mode(&self.file, &mode);
        }
    }
}

/// serialport gives its descriptor away only as a number, and nix has no wrapper for TIOCOUTQ or
/// for `termios2`, which alone holds any baud rate.
#[allow(unsafe_code)]
mod calls {
    use std::fs::File;
    use std::os::fd::{AsRawFd, FromRawFd, IntoRawFd};

    use nix::errno::Errno;
    use nix::libc::{self, termios2};

    pub(super) fn mode(tty: &File) -> nix::Result<termios2> {
        // SAFETY: a termios2 is plain numbers, and TCGETS2 writes exactly one.
        unsafe {
            let mut mode: termios2 = std::mem::zeroed();
            Errno::result(libc::ioctl(tty.as_raw_fd(), libc::TCGETS2, &raw mut mode))?;
            Ok(mode)
        }
    }

    /// Takes effect at once, without waiting for output to drain.
    pub(super) fn set_mode(tty: &File, mode: &termios2) -> nix::Result<()> {
        // SAFETY: TCSETS2 reads exactly one termios2.
        let result = unsafe { libc::ioctl(tty.as_raw_fd(), libc::TCSETS2, &raw const *mode) };
        Errno::result(result).map(drop)
    }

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

    const TOKENS: Tokens = Tokens {
        data: Token(0),
        listener: Token(1),
    };

    /// An open port, and another program's descriptor of the same device.
    fn shared_port(pty: &Pty, flow_control: FlowControl) -> (Box<dyn Port>, File) {
        let mut settings = Settings::new(pty.path().into());
        (settings.baud, settings.flow_control) = (250_000, flow_control);
        let port = settings.open(Poll::new().unwrap().registry(), TOKENS);
        (port.unwrap(), pty._far.try_clone().unwrap().into())
    }

    #[test]
    fn a_changed_mode_is_restored_and_reported_by_the_next_check_which_needs_no_deadline() {
        let changes: [fn(&mut termios2); 5] = [
            |it| it.c_lflag |= libc::ICANON | libc::ECHO,
            |it| it.c_iflag |= libc::ICRNL,
            |it| it.c_oflag |= libc::OPOST,
            |it| it.c_cc[libc::VMIN] = 200,
            |it| (it.c_ispeed, it.c_ospeed) = (9601, 9601),
        ];
        for change in changes {
            let pty = Pty::new().unwrap();
            let (mut port, other) = shared_port(&pty, FlowControl::None);
            let mut at = |ms| port.receive(&mut [0], Duration::from_millis(ms)).unwrap();
            assert!(matches!((at(0), at(0)), (Some(Report::Up), None)));
            let mut mode = calls::mode(&other).unwrap();
            change(&mut mode);
            calls::set_mode(&other, &mode).unwrap();

            assert!(at(999).is_none());
            assert!(matches!(at(1000), Some(Report::Down(_))));
            assert!(matches!((at(1000), at(2000)), (Some(Report::Up), None)));
            assert_eq!(calls::mode(&other).unwrap().c_ospeed, 250_000);
            assert_eq!(port.deadline(), None);
        }
    }

    #[test]
    fn hardware_flow_control_is_off_when_the_port_closes() {
        let pty = Pty::new().unwrap();
        let (port, other) = shared_port(&pty, FlowControl::Hardware);
        let obeys_cts = || calls::mode(&other).unwrap().c_cflag & libc::CRTSCTS != 0;
        assert!(obeys_cts());
        drop(port);
        assert!(!obeys_cts());
    }

    #[test]
    fn nothing_more_is_sent_while_the_kernel_has_a_backlog() {
        // A pseudo-terminal has no queue to report. A socket answers the same ioctl.
        let (near, mut far) = UnixStream::pair().unwrap();
        let (file, poll) = (OwnedFd::from(near).into(), Poll::new().unwrap());
        let mut port = Uart::register(file, 9600, None, poll.registry(), TOKENS).unwrap();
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
