//! The reports TPV and SKY of gpsd (gpsd_json(5)): a JSON object on each line.
//!
//! A SKY report can have many kilobytes, so a line is read as it comes and never kept.

use core::time::Duration;

use super::Fix;
use super::report::{
    ALTITUDE, BadMessage, COURSE, Report, SATELLITES, SPEED, ZEROS, digits, midnight, number,
    time_of_day,
};
use crate::Bytes;

/// Asks for the reports. It must be sent on each new connection.
pub(super) const WATCH: &[u8] = b"?WATCH={\"enable\":true,\"json\":true}\n";

/// A key or a value. None that matters is as long as this.
type Token = Bytes<40>;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Class {
    #[default]
    Other,
    Tpv,
    Sky,
}

/// What has come of the current line.
#[derive(Debug, Default)]
pub struct Gpsd {
    depth: u32,
    has_begun: bool,
    in_string: bool,
    is_escaped: bool,
    is_bad: bool,
    key: Token,
    token: Token,
    class: Class,
    report: Report,
    latitude: Option<f64>,
    longitude: Option<f64>,
    /// `alt`, which before gpsd 3.20 is above sea level, and since then may be above the ellipsoid.
    old_altitude: Option<f64>,
    has_ellipsoid_height: bool,
    /// The position is dead reckoning or simulated.
    is_estimate: bool,
    /// How many of the listed satellites are used, if there is a list.
    used: Option<f64>,
}

/// ISO 8601, as in `2026-05-01T12:00:00.000Z`.
fn time(text: &str) -> Option<Duration> {
    let field = |start| digits(text, start, 2);
    let seconds = text.get(17..)?.strip_suffix('Z')?;
    let day = midnight(digits(text, 0, 4)?, field(5)?, field(8)?)?;
    Some(day + time_of_day(field(11)?, field(14)?, seconds)?)
}

impl Gpsd {
    /// Takes the next byte, and gives the report that it completes. gpsd's other messages give nothing.
    pub fn push(&mut self, byte: u8) -> Option<Result<Report, BadMessage>> {
        match byte {
            b'\n' => return core::mem::take(self).finish(),
            _ if self.is_escaped => self.is_escaped = false,
            b'\\' if self.in_string => self.is_escaped = true,
            b'"' => self.in_string = !self.in_string,
            _ if self.in_string => self.token.extend(&[byte]),
            b' ' | b'\t' | b'\r' => {}
            b'{' | b'[' => {
                // A second object on a line is what remains of two that were cut.
                self.is_bad |= self.depth == 0 && self.has_begun;
                (self.depth, self.has_begun) = (self.depth.saturating_add(1), true);
                self.key = Token::default();
            }
            b':' => self.key = core::mem::take(&mut self.token),
            b',' | b'}' | b']' => {
                self.is_bad |= self.depth == 0 || self.member().is_err();
                self.depth = self.depth.saturating_sub((byte != b',').into());
            }
            _ => self.token.extend(&[byte]),
        }
        None
    }

    fn member(&mut self) -> Result<(), BadMessage> {
        let (key, token) = (
            core::mem::take(&mut self.key),
            core::mem::take(&mut self.token),
        );
        let (value, report) = (
            core::str::from_utf8(&token).unwrap_or("?"),
            &mut self.report,
        );
        let (target, range) = match (self.depth, &*key) {
            (1, b"lat") => (&mut self.latitude, -90.0..=90.0),
            (1, b"lon") => (&mut self.longitude, -180.0..=180.0),
            (1, b"altMSL") => (&mut report.altitude, ALTITUDE),
            (1, b"alt") => (&mut self.old_altitude, ALTITUDE),
            (1, b"speed") => (&mut report.speed, SPEED),
            (1, b"climb") => (&mut report.climb, -1e5..=1e5),
            (1, b"track") => (&mut report.course, COURSE),
            (1, b"uSat") => (&mut report.satellites, SATELLITES),
            (depth, key) => {
                match (depth, key, value) {
                    (1, b"class", "TPV") => self.class = Class::Tpv,
                    (1, b"class", "SKY") => self.class = Class::Sky,
                    (1, b"mode", "2") => report.fix = Some(Fix::Fix2d),
                    (1, b"mode", "3") => report.fix = Some(Fix::Fix3d),
                    (1, b"status", "5" | "8") => self.is_estimate = true,
                    (1, b"altHAE", _) => self.has_ellipsoid_height = true,
                    (1, b"time", _) => report.time = time(value),
                    (3, b"used", _) => {
                        *self.used.get_or_insert(0.0) += f64::from(u8::from(value == "true"));
                    }
                    _ => {}
                }
                return Ok(());
            }
        };
        *target = number(value, range)?;
        Ok(())
    }

    fn finish(self) -> Option<Result<Report, BadMessage>> {
        let (report, position) = (self.report, self.latitude.zip(self.longitude));
        let is_3d = report.fix == Some(Fix::Fix3d);
        let old_altitude = self.old_altitude.filter(|_| !self.has_ellipsoid_height);
        Some(Ok(match self.class {
            Class::Other => return None,
            _ if self.is_bad || self.depth > 0 || self.in_string => return Some(Err(BadMessage)),
            Class::Sky => Report {
                satellites: report.satellites.or(self.used.map(|it| it.min(255.0))),
                ..Report::default()
            },
            Class::Tpv if report.fix.is_none() || self.is_estimate || position == ZEROS => {
                Report::no_fix()
            }
            Class::Tpv if position.is_none() => Report::default(),
            Class::Tpv => Report {
                position,
                altitude: report.altitude.or(old_altitude).filter(|_| is_3d),
                climb: report.climb.filter(|_| is_3d),
                satellites: None,
                ..report
            },
        }))
    }
}
