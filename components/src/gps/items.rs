//! The items of `gps`.

use crate::{declare, enumeration};

enumeration! {
    /// Whether the receiver has no fix, a 2D fix or a 3D fix.
    #[derive(Default)]
    pub enum Fix {
        /// Nothing.
        #[default]
        None = 0,
        /// Latitude and longitude.
        Fix2d = 1,
        /// The altitude too.
        Fix3d = 2,
    }
}

declare! {
    /// The events of `gps`.
    pub enum Event {
        /// The receiver has a 3D fix.
        FixAcquired = 0,
        /// The receiver has lost its 3D fix.
        NoFix = 1 [warning],
        /// No reports come from the receiver.
        ReceiverSilent(
            /// The errno of the port or the connection: 110 if no bytes come, and 0 if they cannot be parsed.
            error_number: u16,
        ) = 2 [warning],
        /// The u-blox has acknowledged its airborne mode.
        AirborneConfirmed = 3,
        /// The u-blox does not acknowledge its airborne mode, and may give no fix above 12 km.
        AirborneNotConfirmed = 4 [warning],
        /// The receiver's date is outside the 1024 weeks from `earliest_year`, so it does not set the clock.
        DateImplausible(unix_time: u64 [unit "s"]) = 5 [warning],
    }

    /// The data products of `gps`.
    pub enum Product {
        /// The latitude, positive north of the equator.
        Latitude(value: f64 [unit "deg"]) = 0 [optional],
        /// The longitude, positive east of Greenwich.
        Longitude(value: f64 [unit "deg"]) = 1 [optional],
        /// The altitude above sea level.
        Altitude(value: f32 [unit "m"]) = 2 [optional],
        /// The speed over the ground.
        Speed(value: f32 [unit "m/s"]) = 3 [optional],
        /// The vertical speed, positive upwards.
        Climb(value: f32 [unit "m/s"]) = 4 [optional],
        /// The course over the ground, clockwise from true north.
        Course(value: f32 [unit "deg"]) = 5 [optional],
        /// The satellites that the receiver uses.
        Satellites(value: u8) = 6 [optional],
        /// Whether the receiver has no fix, a 2D fix or a 3D fix.
        Fix(value: Fix) = 7,
        /// The messages that were dropped for a wrong checksum, a wrong field or a time that stands still.
        BadMessageCount(value: u32) = 8,
        /// Whether a u-blox has acknowledged its airborne mode in the last 25 s.
        Airborne(value: bool) = 9,
    }

    /// The faults of `gps`.
    pub enum Fault {
        /// There has been no 3D fix for `lost_s`.
        FixLost = 0,
    }
}
