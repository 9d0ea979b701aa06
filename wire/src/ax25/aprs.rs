//! APRS reports of a balloon (APRS Protocol Reference 1.0.1, chapters 6 to 8 and 16).

use alloc::string::String;
use alloc::vec::Vec;
use core::fmt::Write;

use super::Address;

/// The room that a position with course, speed and altitude leaves for a comment.
pub const MAX_COMMENT: usize = 26;
/// The most digipeaters in a path. Heard from a balloon, even one reaches hundreds of stations.
pub const MAX_PATH: usize = 2;
/// The longest information field.
pub const MAX_REPORT: usize = 37 + MAX_COMMENT;

const FOOT: f32 = 0.3048;
const KNOT: f32 = 1852.0 / 3600.0;

/// Where the craft is.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Position {
    /// In degrees north.
    pub latitude: f64,
    /// In degrees east.
    pub longitude: f64,
    /// In metres above sea level.
    pub altitude: Option<f32>,
    /// The course in degrees, and the speed in m/s.
    pub motion: Option<(f32, f32)>,
}

/// What is the same in all of a station's reports.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Station {
    /// The digipeaters.
    pub path: Vec<Address>,
    /// A text that [`is_comment`] allows.
    pub comment: String,
}

/// Whether a text can follow a position without changing its meaning.
pub fn is_comment(text: &str) -> bool {
    // `!` encloses more digits of the position, and `|` telemetry.
    let is_plain = |it: u8| (b' '..=b'~').contains(&it) && !b"!|~".contains(&it);
    text.len() <= MAX_COMMENT && text.bytes().all(is_plain) && !text.contains("/A=")
}

fn round(value: f32) -> i32 {
    (value + 0.5_f32.copysign(value)) as i32
}

fn angle(to: &mut String, degrees: f64, width: usize, [positive, negative]: [char; 2]) {
    // Rounded as a whole, so that 59.999 minutes become the next degree and not 60.00.
    let all = (degrees.abs() * 6000.0 + 0.5) as u32;
    let (whole, minutes, hundredths) = (all / 6000, all / 100 % 60, all % 100);
    let side = if degrees < 0.0 { negative } else { positive };
    let _ = write!(to, "{whole:0width$}{minutes:02}.{hundredths:02}{side}");
}

impl Station {
    /// Appends the information field: a position with the symbol of a balloon, or else a status.
    /// A value that its digits cannot hold is left out.
    pub fn report(&self, position: Option<Position>, to: &mut String) {
        if let Some(position) = position {
            to.push('!');
            angle(to, position.latitude, 2, ['N', 'S']);
            to.push('/');
            angle(to, position.longitude, 3, ['E', 'W']);
            to.push('O');
            let motion = position.motion.map(|it| (round(it.0), round(it.1 / KNOT)));
            if let Some((course @ 0..=360, knots @ 0..=999)) = motion {
                // A course of 000 means that it is unknown.
                let _ = write!(to, "{:03}/{knots:03}", (course + 359) % 360 + 1);
            }
            if let Some(feet @ -99_999..=999_999) = position.altitude.map(|it| round(it / FOOT)) {
                let _ = write!(to, "/A={feet:06}");
            }
        } else {
            to.push_str(">No GPS fix");
        }
        if !self.comment.is_empty() {
            to.push(' ');
            to.push_str(&self.comment);
        }
    }
}
