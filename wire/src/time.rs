//! Time stamps.

use core::time::Duration;

/// 1980-01-06T00:00:00Z in Unix seconds.
const GPS_EPOCH: u64 = 315_964_800;
const NANOS: u64 = 1_000_000_000;

/// A GPS time: seconds since 1980-01-06, without leap seconds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Timestamp {
    /// Whole seconds.
    pub seconds: u32,
    /// Fractions of 2^-32 s.
    pub subseconds: u32,
}

impl Timestamp {
    /// From the time since 1970. It is 0 before the GPS epoch, and stops in 2116.
    pub fn from_unix(unix: Duration, leap_seconds: u8) -> Self {
        let Some(seconds) = unix.as_secs().checked_sub(GPS_EPOCH) else {
            return Self::default();
        };
        let seconds = seconds.saturating_add(leap_seconds.into());
        Self {
            seconds: u32::try_from(seconds).unwrap_or(u32::MAX),
            // Rounded up here and down on the way back, so that nanoseconds survive the round trip.
            subseconds: (u64::from(unix.subsec_nanos()) << 32).div_ceil(NANOS) as u32,
        }
    }

    /// The time since 1970.
    pub fn to_unix(self, leap_seconds: u8) -> Duration {
        let seconds = GPS_EPOCH + u64::from(self.seconds) - u64::from(leap_seconds);
        Duration::new(seconds, ((u64::from(self.subseconds) * NANOS) >> 32) as u32)
    }

    /// The eight bytes on the wire.
    pub fn to_bytes(self) -> [u8; 8] {
        (u64::from(self.seconds) << 32 | u64::from(self.subseconds)).to_be_bytes()
    }

    /// From the eight bytes on the wire.
    pub fn from_bytes(bytes: [u8; 8]) -> Self {
        let whole = u64::from_be_bytes(bytes);
        Self {
            seconds: (whole >> 32) as u32,
            subseconds: whole as u32,
        }
    }
}
