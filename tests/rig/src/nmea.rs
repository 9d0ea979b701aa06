//! What a GPS receiver says.

use std::time::{Duration, UNIX_EPOCH};

/// `body` between its `$` and its checksum.
pub fn sentence(body: &str) -> String {
    let sum = body.bytes().fold(0, |sum, byte| sum ^ byte);
    format!("${body}*{sum:02X}\r\n")
}

fn angle(degrees: f64, width: usize, sides: [char; 2]) -> String {
    let all = (degrees.abs() * 6e6).round() as u64;
    let (whole, minutes) = (all / 6_000_000, (all % 6_000_000) as f64 / 1e5);
    let side = sides[usize::from(degrees < 0.0)];
    format!("{whole:0width$}{minutes:08.5},{side}")
}

/// RMC and GGA for a time since 1970, and a latitude, longitude and altitude or no fix. It moves east at 10 knots.
pub fn epoch(time: Duration, fix: Option<(f64, f64, f64)>) -> String {
    let iso = humantime::format_rfc3339_millis(UNIX_EPOCH + time).to_string();
    let clock = iso[11..22].replace(':', "");
    let date = [&iso[8..10], &iso[5..7], &iso[2..4]].concat();
    let Some((latitude, longitude, altitude)) = fix else {
        return sentence(&format!("GNRMC,{clock},V,,,,,,,{date},,,N"))
            + &sentence(&format!("GNGGA,{clock},,,,,0,00,99.99,,,,,,"));
    };
    let place = [
        angle(latitude, 2, ['N', 'S']),
        angle(longitude, 3, ['E', 'W']),
    ]
    .join(",");
    sentence(&format!("GNRMC,{clock},A,{place},10.0,90.0,{date},,,A"))
        + &sentence(&format!(
            "GNGGA,{clock},{place},1,09,0.9,{altitude:.1},M,-21.4,M,,"
        ))
}
