//! The parsers of NMEA, of gpsd's reports and of a sensor's file.

use std::time::Duration;

use flightd_components::gps::{BadMessage, Fix, Gpsd, Nmea, Report};
use flightd_components::sensors::number;
use flightd_rig::S;
use flightd_rig::nmea::{epoch, sentence};
use proptest::collection::vec;
use proptest::prelude::*;
use serde_json::json;

type Messages = Vec<Result<Report, BadMessage>>;

fn nmea(bytes: impl AsRef<[u8]>) -> Messages {
    let (mut parser, bytes) = (Nmea::new(3 * S), bytes.as_ref().iter());
    bytes.filter_map(|it| parser.push(*it, S)).collect()
}

fn gpsd(bytes: impl AsRef<[u8]>) -> Messages {
    let mut parser = Gpsd::default();
    bytes
        .as_ref()
        .iter()
        .filter_map(|it| parser.push(*it))
        .collect()
}

fn last(messages: Messages) -> Report {
    messages.last().unwrap().unwrap()
}

#[test]
fn every_talker_is_taken_and_a_makers_own_sentence_is_not() {
    let rmc = |address| {
        nmea(sentence(&format!(
            "{address},123519,A,4807.038,N,01131.000,E,,,230394,,"
        )))
    };
    for talker in ["GP", "GN", "GL", "GA", "GB", "BD", "GQ", "GI", "II"] {
        let report = last(rmc(format!("{talker}RMC")));
        assert_eq!(report.time, Some(Duration::from_secs(764_426_119)));
    }
    assert_eq!(rmc("PGRMC".into()), [Ok(Report::default())]);
}

#[test]
fn an_estimate_is_no_fix_and_a_wrong_field_is_refused() {
    let gga = |fields| nmea(sentence(&format!("GPGGA,120000,{fields},M,46.9,M,,")));
    for quality in ["", "0", "6", "7", "8"] {
        let report = last(gga(format!(
            "4807.038,N,01131.000,E,{quality},08,0.9,545.4"
        )));
        assert_eq!((report.fix, report.position), (Some(Fix::None), None));
    }
    for fields in [
        "4860.000,N,01131.000,E,1,08,0.9,545.4",
        "9000.001,N,01131.000,E,1,08,0.9,545.4",
        "4807.038,E,01131.000,N,1,08,0.9,545.4",
        ",,,,1,08,0.9,545.4",
        "4807.038,N,01131.000,E,1,08,0.9,5e4",
        "4807.038,N,01131.000,E,1,08,0.9,nan",
    ] {
        assert_eq!(gga(fields.into()), [Err(BadMessage)], "{fields}");
    }
}

#[test]
fn the_climb_is_right_across_midnight_and_from_a_fast_receiver() {
    let start = Duration::from_secs(20_000 * 86_400 - 2);
    let at = |tenth: u32| {
        epoch(
            start + tenth * S / 10,
            Some((1.0, 2.0, f64::from(tenth) / 2.0)),
        )
    };
    let reports = nmea((0..50).map(at).collect::<String>());
    let climbs = Vec::from_iter(reports.iter().filter_map(|it| it.unwrap().climb));
    assert!(
        climbs.len() == 5 && climbs.iter().all(|it| (it - 5.0).abs() < 1e-9),
        "{climbs:?}"
    );
}

#[test]
fn of_gpsd_only_a_3d_fix_has_an_altitude_and_never_that_above_the_ellipsoid() {
    let tpv = |members| {
        last(gpsd(format!(
            "{{\"class\":\"TPV\",\"lat\":1,\"lon\":2,{members}}}\r\n"
        )))
    };
    for (members, altitude) in [
        (r#""mode":3,"altHAE":9,"altMSL":30,"alt":9"#, Some(30.0)),
        (r#""mode":3,"alt":30"#, Some(30.0)),
        (r#""mode":3,"altHAE":9,"alt":9"#, None),
        (r#""mode":2,"altMSL":30"#, None),
    ] {
        assert_eq!(tpv(members).altitude, altitude, "{members}");
    }
    for members in [
        r#""mode":1,"time":"2030-01-01T00:00:00.000Z""#,
        r#""mode":3,"status":5"#,
    ] {
        let Report {
            fix,
            position,
            time,
            ..
        } = tpv(members);
        assert_eq!((fix, position, time), (Some(Fix::None), None, None));
    }
    let satellites = Vec::from_iter((0..200).map(|it| json!({"PRN": it, "used": it < 11})));
    let sky = json!({"class": "SKY", "satellites": satellites});
    assert_eq!(last(gpsd(format!("{sky}\n"))).satellites, Some(11.0));
}

#[test]
fn a_sensors_file_holds_one_number_or_a_thermometers_two_lines() {
    let w1 = |bytes: &str, verdict| format!("{bytes} : crc=57 {verdict}\n{bytes} t=-23125\n");
    let good = "72 01 4b 46 7f ff 0e 10 57";
    for (text, expected) in [
        ("100.931304687\n".into(), Some(100.931_304_687)),
        ("\u{FEFF} -5\r\n\0".into(), Some(-5.0)),
        (w1(good, "YES"), Some(-23125.0)),
        (w1(good, "NO"), None),
        (w1("00 00 00 00 00 00 00 00 00", "YES"), None),
        ("1\n2\n".into(), None),
        ("1 2".into(), None),
        ("inf".into(), None),
    ] {
        assert_eq!(number(text.as_bytes()), expected, "{text:?}");
    }
}

/// From 1980 to 2079, in hundredths of a second.
fn times() -> impl Strategy<Value = Duration> {
    (31_553_280_000..347_129_280_000_u64).prop_map(|it| Duration::from_millis(10 * it))
}

fn places() -> impl Strategy<Value = (f64, f64, f64)> {
    let altitudes = (-4000..600_000).prop_map(|it| f64::from(it) / 10.0);
    (-90.0..=90.0, -180.0..=180.0, altitudes)
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn any_place_and_time_is_read_from_nmea_after_any_bytes(
        time in times(), place in places(), noise in vec(any::<u8>(), 0..400),
    ) {
        let messages = nmea([noise, epoch(time, Some(place)).into()].concat());
        let [.., Ok(rmc), Ok(gga)] = messages[..] else { panic!("{messages:?}") };
        let (latitude, longitude) = gga.position.unwrap();
        prop_assert!((latitude - place.0).abs() < 1e-6 && (longitude - place.1).abs() < 1e-6);
        prop_assert_eq!((rmc.time, gga.altitude), (Some(time), Some(place.2)));
    }

    #[test]
    fn no_wrong_bit_and_no_cut_gives_another_value(time in times(), place in places()) {
        let line = epoch(time, Some(place)).lines().last().unwrap().as_bytes().to_vec();
        for bit in 0..8 * line.len() {
            let mut damaged = line.clone();
            damaged[bit / 8] ^= 1 << (bit % 8);
            let messages = [nmea(damaged), nmea(&line[..bit / 8])].concat();
            // After a false `$` the checksum can fit by chance, for a sentence that says nothing.
            let harmless = [Err(BadMessage), Ok(Report::default()), nmea(&line)[0]];
            prop_assert!(messages.iter().all(|it| harmless.contains(it)), "{messages:?}");
        }
    }

    #[test]
    fn any_report_is_read_from_gpsd_whatever_its_texts_and_no_cut_one_is(
        time in times(), place in places(), text in ".{0,80}", noise in vec(any::<u8>(), 0..400), cut: prop::sample::Index,
    ) {
        let [latitude, longitude] = [place.0, place.1].map(|it| format!("{it:.9}"));
        let date = humantime::format_rfc3339_millis(std::time::UNIX_EPOCH + time);
        let others = json!({"lat": 5, "mode": 1, "text": text});
        let line = format!(
            r#"{{"class":"TPV","device":{},"mode":3,"time":"{date}","lat":{latitude},"lon":{longitude},"new":{others},"altMSL":{}}}"#,
            json!(text), place.2,
        );
        let report = last(gpsd([&noise[..], b"\n", line.as_bytes(), b"\r\n"].concat()));
        prop_assert_eq!(report.position, latitude.parse().ok().zip(longitude.parse().ok()));
        prop_assert_eq!((report.time, report.altitude), (Some(time), Some(place.2)));
        let part = &line.as_bytes()[..cut.index(line.len())];
        prop_assert!(gpsd([part, b"\n"].concat()).iter().all(Result::is_err));
    }
}
