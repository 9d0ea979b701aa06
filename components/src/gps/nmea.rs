//! NMEA 0183: the sentences GGA, RMC and GSA of any talker.

use core::time::Duration;

use super::Fix;
use super::report::{
    ALTITUDE, BadMessage, COURSE, FreezeCheck, Report, SATELLITES, SPEED, ZEROS, digits, midnight,
    number, time_of_day,
};

/// The standard allows 82 characters, and receivers with more decimals exceed that.
const MAX_SENTENCE: usize = 128;
const KNOT: f64 = 1852.0 / 3600.0;
const DAY: Duration = Duration::from_secs(86_400);
/// The climb is measured over at least this time, or a fast receiver's would be mostly noise.
const CLIMB_BASE: Duration = Duration::from_millis(900);

/// Finds sentences among any other bytes.
#[derive(Debug)]
pub struct Nmea {
    /// What has come since the last `$`, unless that cannot be a sentence.
    line: [u8; MAX_SENTENCE],
    length: Option<usize>,
    /// For so long one sentence bears on the next.
    timeout: Duration,
    /// Until this uptime the position is GGA's to give, since only that has the altitude.
    gga_until: Duration,
    /// Until this uptime a GSA has said that the fix is 2D. GGA then repeats an old altitude.
    is_2d_until: Duration,
    /// The time of day and the altitude from which the next climb is measured.
    base: Option<(Duration, f64)>,
    gga_time: FreezeCheck,
    rmc_time: FreezeCheck,
}

/// `ddmm.mm` or `dddmm.mm` with its hemisphere, in degrees.
fn angle(text: &str, side: &str, sides: [&str; 2], limit: f64) -> Option<f64> {
    let written = number(text, 0.0..=100.0 * limit).ok()??;
    let degrees = f64::from((written / 100.0) as u32);
    let minutes = written - 100.0 * degrees;
    let sign = if side == sides[0] { 1.0 } else { -1.0 };
    (minutes < 60.0 && sides.contains(&side)).then_some(sign * (degrees + minutes / 60.0))
}

fn position([latitude, north, longitude, east]: [&str; 4]) -> Result<(f64, f64), BadMessage> {
    angle(latitude, north, ["N", "S"], 90.0)
        .zip(angle(longitude, east, ["E", "W"], 180.0))
        .ok_or(BadMessage)
}

fn clock(text: &str) -> Option<Duration> {
    time_of_day(digits(text, 0, 2)?, digits(text, 2, 2)?, text.get(4..)?)
}

fn date(text: &str) -> Option<Duration> {
    let year = digits(text, 4, 2).filter(|_| text.len() == 6)?;
    let century = if year < 80 { 2000 } else { 1900 };
    midnight(century + year, digits(text, 2, 2)?, digits(text, 0, 2)?)
}

impl Nmea {
    /// A sentence bears on those that follow within `timeout`.
    pub fn new(timeout: Duration) -> Self {
        Self {
            line: [0; MAX_SENTENCE],
            length: None,
            timeout,
            gga_until: Duration::ZERO,
            is_2d_until: Duration::ZERO,
            base: None,
            gga_time: FreezeCheck::default(),
            rmc_time: FreezeCheck::default(),
        }
    }

    /// Takes the next byte, and gives the sentence that it completes.
    ///
    /// A binary message is not skipped by its length, since a damaged length would hide good
    /// sentences. Each `$` starts afresh instead.
    pub fn push(&mut self, byte: u8, now: Duration) -> Option<Result<Report, BadMessage>> {
        if byte == b'$' {
            self.length = Some(0);
            return None;
        }
        let length = self.length.take()?;
        *self.line.get_mut(length)? = Some(byte).filter(|it| (b' '..=b'~').contains(it))?;
        let line = self.line;
        let [body @ .., b'*', high, low] = line.get(..=length)? else {
            self.length = Some(length + 1);
            return None;
        };
        let sum = char::from(*high)
            .to_digit(16)
            .zip(char::from(*low).to_digit(16));
        let actual = body.iter().fold(0, |sum, byte| sum ^ byte);
        if sum.map(|(high, low)| high * 16 + low) != Some(actual.into()) {
            return Some(Err(BadMessage));
        }
        Some(self.sentence(core::str::from_utf8(body).ok()?, now))
    }

    fn sentence(&mut self, body: &str, now: Duration) -> Result<Report, BadMessage> {
        let mut parts = body.split(',');
        let address = parts.next().unwrap_or_default();
        let (mut fields, mut count) = ([""; 12], 0);
        for (field, part) in fields.iter_mut().zip(parts) {
            (*field, count) = (part, count + 1);
        }
        // A maker's own sentences begin with P, and PGRMC is no RMC.
        match address.get(2..).filter(|_| !address.starts_with('P')) {
            // One wrong bit turns a `.` into a `*`, and the digits behind it can fit as a checksum.
            Some("GGA" | "RMC") if count < 10 => Err(BadMessage),
            Some("GGA") => self.gga(fields, now),
            Some("RMC") => self.rmc(fields, now),
            Some("GSA") => {
                // Some receivers give mode 1 for each constellation that they do not use.
                match fields[1] {
                    "2" => self.is_2d_until = now + self.timeout,
                    "3" => self.is_2d_until = Duration::ZERO,
                    _ => {}
                }
                Ok(Report::default())
            }
            _ => Ok(Report::default()),
        }
    }

    fn gga(&mut self, fields: [&str; 12], now: Duration) -> Result<Report, BadMessage> {
        let [time, a, b, c, d, quality, satellites, _, altitude, unit, ..] = fields;
        let satellites = number(satellites, SATELLITES)?;
        let position = position([a, b, c, d]);
        // 6 is dead reckoning, 7 was typed in, and 8 is simulated.
        if !matches!(quality, "1" | "2" | "3" | "4" | "5" | "9") || position.ok() == ZEROS {
            (self.gga_until, self.base) = (Duration::ZERO, None);
            return Ok(Report {
                satellites,
                ..Report::no_fix()
            });
        }
        let position = Some(position?);
        let is_2d = now < self.is_2d_until || satellites.is_some_and(|it| (1.0..4.0).contains(&it));
        let altitude = number(altitude, ALTITUDE)?.filter(|_| !is_2d && unit == "M");
        self.gga_time.check(clock(time), now)?;
        self.base.take_if(|_| now >= self.gga_until);
        self.gga_until = now + self.timeout;
        Ok(Report {
            fix: Some(altitude.map_or(Fix::Fix2d, |_| Fix::Fix3d)),
            position,
            altitude,
            climb: self.climb(clock(time).zip(altitude)),
            satellites,
            ..Report::default()
        })
    }

    /// By the receiver's own times, since sentences can arrive in bursts.
    fn climb(&mut self, sample: Option<(Duration, f64)>) -> Option<f64> {
        let base = core::mem::replace(&mut self.base, sample);
        let ((before, lower), (time, altitude)) = base.zip(sample)?;
        let passed = time.checked_sub(before).unwrap_or(time + DAY - before);
        if passed < CLIMB_BASE {
            self.base = base;
        }
        (CLIMB_BASE..DAY / 2)
            .contains(&passed)
            .then(|| (altitude - lower) / passed.as_secs_f64())
    }

    fn rmc(&mut self, fields: [&str; 12], now: Duration) -> Result<Report, BadMessage> {
        let [time, status, a, b, c, d, knots, course, day, _, _, mode] = fields;
        let position = position([a, b, c, d]);
        if status != "A" || matches!(mode, "N" | "E" | "M" | "S") || position.ok() == ZEROS {
            (self.gga_until, self.base) = (Duration::ZERO, None);
            return Ok(Report::no_fix());
        }
        let position = Some(position?).filter(|_| now >= self.gga_until);
        self.rmc_time.check(clock(time), now)?;
        Ok(Report {
            fix: position.map(|_| Fix::Fix2d),
            position,
            speed: number(knots, SPEED)?.map(|it| it * KNOT),
            course: number(course, COURSE)?,
            time: date(day).zip(clock(time)).map(|(day, time)| day + time),
            ..Report::default()
        })
    }
}
