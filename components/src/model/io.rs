//! What a component can ask of the world outside, and the inputs by which it hears of the world.
//!
//! A request says what to do, and never for whom. Each gets exactly one [`Input::Done`].

use alloc::string::String;
use alloc::vec::Vec;
use core::time::Duration;

use super::output::OutputDevice;
use crate::{Status, Timestamp, record};

/// The most bytes that one request reads or writes.
pub const MAX_TRANSFER: usize = 4096;
/// The most bytes in a sensor's file.
pub const MAX_READING: usize = 127;
/// The most reads and writes of one component that wait for their [`Input::Done`].
pub const MAX_REQUESTS: usize = 16;
/// The most commands of one component that wait for their [`Input::Outcome`].
pub const MAX_COMMANDS: usize = 16;
/// A read or a write that takes longer ends with [`Errno::TIMED_OUT`].
pub const TRANSFER_TIMEOUT: Duration = Duration::from_secs(5);
/// How long the installer of releases may take over a request.
pub const INSTALLER_TIMEOUT: Duration = Duration::from_secs(300);
/// The most bytes of packets in the answer to a [`Request::ReadRing`].
pub const MAX_CHUNK: usize = 16 << 10;
/// The folder in `state_dir` in which a [`Request::ExportRing`] leaves its file.
pub const EXPORTS: &str = "exports";

/// A number that a component chooses for a request or a command, and gets back with the result.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tag(pub u64);

/// Who gets an answer: a component's instance number, and its tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Caller(pub u8, pub Tag);

/// Linux's error number (errno) of a request that has failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Errno(pub u16);

impl Errno {
    /// `EPERM`: the operation is not permitted.
    pub const NOT_PERMITTED: Self = Self(1);
    /// `ENOENT`: the file or device does not exist.
    pub const NOT_FOUND: Self = Self(2);
    /// `EIO`: the device has failed.
    pub const IO: Self = Self(5);
    /// `EFBIG`: the file is larger than a request can carry.
    pub const TOO_LARGE: Self = Self(27);
    /// `ENOTUNIQ`: several files match a pattern.
    pub const NOT_UNIQUE: Self = Self(76);
    /// `ETIMEDOUT`: the request has not ended in time. If it had begun, it may still take effect.
    pub const TIMED_OUT: Self = Self(110);
    /// `EHOSTUNREACH`: the other side cannot be reached.
    pub const UNREACHABLE: Self = Self(113);
    /// `ECANCELED`: a later request has replaced this one.
    pub const CANCELED: Self = Self(125);

    pub(crate) const BUSY: Self = Self(16);
    pub(crate) const INVALID: Self = Self(22);
    pub(crate) const NAME_TOO_LONG: Self = Self(36);
    pub(crate) const NOT_SUPPORTED: Self = Self(95);
    pub(crate) const STALE: Self = Self(116);
}

/// What happens to a component besides commands and ticks.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Input<'a> {
    /// A request has ended. It is the only input from outside, and so the only one that is recorded.
    Done(Tag, Result<&'a [u8], Errno>),
    /// The time that [`Component::deadline`](crate::Component::deadline) named has come.
    Deadline,
    /// A watched data product has a new value: its id and its fields, or no bytes if it is missing.
    Product(u16, &'a [u8]),
    /// Only for those who observe a data product: a field, by its index, of a reading that was not
    /// published because it is out of range.
    #[doc(hidden)]
    OutOfRange(u16, u8, f64),
    /// A command that the component sent has ended.
    Outcome(Tag, Status),
    /// A link may have room for what the component has to downlink.
    #[doc(hidden)]
    DownlinkReady,
}

/// Stands for a file or a device that a component has declared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Handle(pub(crate) u8);

impl Handle {
    /// Its index in [`Resources::streams`].
    #[doc(hidden)]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// What is done to a systemd unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Verb {
    Start,
    Stop,
    Restart,
}

/// What only root can do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum HostRequest {
    Reboot,
    SetTime(Timestamp),
    /// With the unit's index in [`Helper::units`].
    Unit(Verb, usize),
}

/// What the daemon's I/O is to do.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Request {
    /// Read the whole of a file, or the next bytes of a device.
    Read(Handle),
    /// Replace the contents of a file with the request's data, or send that to a device.
    Write(Handle),
    /// Read the sensor with this index in [`Resources::sensors`]. It has no timeout, and must end before the next.
    ReadSensor(u8),
    /// Ask the root helper. It refuses with `NOT_PERMITTED`, fails with `IO`, or is `UNREACHABLE`.
    Helper(HostRequest),
    /// Send the request's data to the installer of releases. While updates are off, it ends with `NOT_PERMITTED`.
    Installer,
    /// Give the next [`HostSample`]. One is taken before the first tick of each second.
    SampleHost,
    /// Give the [`RingStatus`] at that same moment.
    SampleRing,
    /// End once a time server has set the clock in this boot.
    AwaitClockSync,
    /// Work on the folders. It has no time limit, and a component has one such request at a time.
    Folder(super::folder::FolderOp),
    /// Read the next recorded packets from the first time to the second. The answer is a byte that
    /// tells whether they are the last, and then the packets. A new `cursor` begins at the oldest,
    /// and cancels the request before.
    #[allow(missing_docs)]
    ReadRing {
        cursor: u32,
        from: Timestamp,
        to: Timestamp,
    },
    /// Pack the recorded packets from the first time to the second into a new file among the
    /// exports. The request's data lists their APIDs, as a `u16` each, or none for all. Of each APID
    /// except that of events it takes only every n-th packet. The answer is an [`Exported`].
    #[allow(missing_docs)]
    ExportRing {
        from: Timestamp,
        to: Timestamp,
        every: u16,
    },
}

record! {
    /// What the host tells of itself. What it cannot tell is not a number.
    pub struct HostSample {
        /// In percent.
        pub cpu_load: f32,
        /// In MiB.
        pub memory_free: f32,
        /// In MiB.
        pub disk_free: f32,
        /// In degrees Celsius.
        pub temperature: f32,
    }

    /// A file of exported telemetry. Without packets, none is made.
    pub struct Exported {
        /// Its name in the folder of exports.
        pub name: crate::Text<32>,
        /// How many packets it holds.
        pub packets: u32,
        /// Its size.
        pub bytes: u32,
    }

    /// How the ring of recorded telemetry fares.
    #[derive(Default)]
    pub struct RingStatus {
        /// The room that its files take.
        pub size_kib: u32,
        /// The packets that were not recorded.
        pub drops: u32,
        /// The errno of the last write if it failed, or 0.
        pub error_number: u16,
    }
}

/// A path, as the bytes that Linux takes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FilePath(pub Vec<u8>);

impl From<&str> for FilePath {
    fn from(path: &str) -> Self {
        Self(path.into())
    }
}

/// What a [`Handle`] stands for.
#[derive(Clone, Debug, PartialEq)]
pub enum Stream {
    /// A file, such as one of sysfs.
    File(FilePath),
    /// A serial port, with its rate in baud.
    Serial(FilePath, u32),
    /// A connection to a TCP server.
    Tcp(core::net::SocketAddr),
    /// A file or a GPIO chip, with the output that a guard switches there.
    Output(FilePath, OutputDevice),
}

/// How the root helper is reached.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct Helper {
    pub socket: FilePath,
    pub timeout: Duration,
    pub units: Vec<String>,
}

/// The ring of files that all telemetry goes into.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub struct Ring {
    /// Without one, `recorder` in the folder of the state.
    pub folder: Option<FilePath>,
    pub bytes: u64,
    pub sync_period: Duration,
}

/// All that the components need of the computer.
#[derive(Clone, Debug, Default)]
#[allow(missing_docs)]
pub struct Resources {
    pub streams: Vec<Stream>,
    /// Each is a path in which `*` and `?` must fit exactly one file.
    pub sensors: Vec<FilePath>,
    pub helper: Option<Helper>,
    pub ring: Option<Ring>,
    pub folders: Vec<super::folder::Folder>,
    pub journal: Option<super::folder::Journal>,
    /// A file that stands for the processor's temperature sensor.
    pub thermometer: Option<FilePath>,
    pub realtime_priority: Option<u8>,
    pub lock_memory: bool,
}
