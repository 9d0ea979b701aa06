//! What a GPS receiver, gpsd and a sensor's file deliver. The first byte chooses the protocol.

#![no_main]

use std::sync::LazyLock;
use std::time::Duration;

use flightd::config::Config;
use flightd_components::gps;
use flightd_components::io::HostRequest;
use flightd_fuzz::{bit, join, pass, sow, start, steps};
use flightd_rig::nmea::{epoch, sentence};
use flightd_rig::{Craft, LAUNCH, MS, S, Sensor, parse};

const TPV: &str = r#"{"class":"TPV","mode":3,"time":"2030-03-17T17:46:40.000Z","lat":1.5,"lon":-2.5,"altMSL":30.0,"speed":1,"track":2,"climb":3}"#;
const SKY: &str = r#"{"class":"SKY","uSat":1,"satellites":[{"PRN":1,"used":true}]}"#;
/// The start of 2025, and 1024 weeks later.
const PLAUSIBLE: std::ops::Range<u64> = 1_735_689_600..1_735_689_600 + 1024 * 7 * 86_400;

static CONFIGS: LazyLock<[Config; 2]> = LazyLock::new(|| {
    ["device = 'gps', airborne = true", "gpsd = '127.0.0.1:2947'"].map(|source| {
        let text = format!(
            "gps = {{ {source}, set_clock = true }}
            sensor = [{{ name = 'a', file = 'a', min = -1, max = 1, period_s = 0.1 }}]
            link = [{{ name = 'radio', type = 'uart', device = 'b', ax25.callsign = 'K1A', aprs = {{ period_s = 1, only = true }} }}]"
        );
        parse(&text).unwrap()
    })
});

fn position(craft: &Craft) -> Option<(f64, f64)> {
    let latest = craft.assembly.products().latest();
    let position = gps::position(latest.map(|(id, _, bytes)| (id, bytes)))?;
    assert!(position.altitude.is_none_or(f32::is_finite));
    Some((position.latitude, position.longitude))
}

fn check(craft: &mut Craft) {
    let position = position(craft);
    assert!(position.is_none_or(|it| it.0.abs() <= 90.0 && it.1.abs() <= 180.0));
    assert_eq!(position.is_none(), craft.get("gps.fix") == "none");
    assert_eq!(
        craft.get("gps.altitude") != "missing",
        craft.get("gps.fix") == "fix3d"
    );
    let reading = craft.get("sensors.a");
    assert!(reading == "missing" || reading.parse::<f32>().unwrap().abs() <= 1.0);
    for request in craft.asked() {
        let is_plausible = |time: Duration| PLAUSIBLE.contains(&time.as_secs());
        assert!(matches!(request, HostRequest::SetTime(it) if is_plausible(it.to_unix(18))));
    }
}

libfuzzer_sys::fuzz_target!(init: sow(seeds), |input: &[u8]| {
    let Some((&choice, input)) = input.split_first() else { return };
    let is_gpsd = bit(choice, 0);
    let mut craft = start(&CONFIGS[usize::from(is_gpsd)], &[], LAUNCH);
    for (action, bytes) in steps(input).take(32) {
        let text = String::from_utf8_lossy(bytes);
        match action & 3 {
            0 => craft.feed(0, bytes),
            1 => craft.set_sensor(0, Sensor::Reads(text.into())),
            _ if is_gpsd => craft.feed(0, &[bytes, b"\n"].concat()),
            _ => craft.feed(0, sentence(&text).as_bytes()),
        }
        pass(&mut craft, 250 * MS * u32::from(action >> 4));
        check(&mut craft);
    }
    pass(&mut craft, 4 * S);
    assert_eq!(position(&craft), None, "no value outlives its reports");
    // Of two times, one is not that of a frozen receiver.
    let good = match is_gpsd {
        true => format!("\n{TPV}\n{}\n", TPV.replace(":40.", ":41.")),
        false => [LAUNCH, LAUNCH + S]
            .map(|time| epoch(time, Some((1.5, -2.5, 30.0))))
            .concat(),
    };
    craft.feed(0, good.as_bytes());
    // A read that has just timed out is begun again in the next tick.
    pass(&mut craft, 200 * MS);
    assert_eq!(position(&craft), Some((1.5, -2.5)), "a report after any input is taken");
});

fn seeds() -> Vec<Vec<u8>> {
    let nmea: String = (0..4)
        .map(|it| epoch(LAUNCH + it * S, Some((40.0, -105.0, 1600.0))))
        .collect();
    let bodies = nmea.lines().map(|it| &it[1..it.len() - 3]);
    let bodies = bodies.chain(["GNGSA,A,2,01,02,03,,,,,,,,,,2.0,1.0,1.7"]);
    let w1 = "72 01 : crc=57 YES\n72 01 t=1\n";
    let reports = [(0x42, TPV), (0x02, SKY), (0x11, "-0.5\n"), (0x11, w1)];
    vec![
        [vec![0], join(bodies.map(|it| (0x22, it.into())))].concat(),
        [vec![0], join([(0, nmea.clone().into())])].concat(),
        [
            vec![1],
            join(reports.map(|(action, it)| (action, it.into()))),
        ]
        .concat(),
    ]
}
