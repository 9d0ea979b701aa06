//! What a URL leaves unsaid about KISS, AX.25 and air time comes from the daemon's link in `--config`.

use flightd::config::Link;
use flightd_components::link::Medium;
use flightd_wire::framing::Framing;

use super::inherit::Keys;

/// Adds the settings of `link` that `keys` lack.
pub fn complete(keys: &mut Keys, link: &Link) -> Result<(), String> {
    let given = |key: &str| keys.iter().find(|it| it.0 == key).map(|it| it.1.as_str());
    let (settings, mut more) = (&link.settings, Vec::new());
    more.extend(
        settings
            .command_apid
            .map(|it| ("command_apid", it.0.to_string())),
    );
    if !settings.tm_frames && given("framing").is_some_and(|it| it.eq_ignore_ascii_case("ccsds")) {
        more.push(("tm_frames", "false".into()));
    }
    if settings.framing == Framing::Kiss && settings.ax25.is_none() {
        more.push(("framing", "kiss".into()));
    }
    // The rates give the timeouts. A modem may be slower on the air than on its port at either end.
    let mut rates = vec![("downlink_bps", settings.downlink_bps.map(u128::from))];
    if settings.ax25.is_none() {
        // An unfinished packet gets the time of 15 bits for each byte.
        let per_byte = settings.rx_timeout.per_byte.as_nanos();
        let is_lora = matches!(settings.medium, Medium::Radio { .. });
        let uplink = 15_000_000_000_u128.checked_div(per_byte);
        let uplink = uplink.map(|it| it.min(settings.device_bps.map_or(it, u128::from)));
        rates = vec![
            ("downlink_bps", settings.bits_per_second().map(u128::from)),
            ("uplink_bps", uplink.filter(|_| !is_lora)),
        ];
    }
    let in_range = |rate: u128| rate.clamp(10, 1_000_000_000).to_string();
    more.extend(
        rates
            .into_iter()
            .filter_map(|(key, rate)| Some((key, in_range(rate?)))),
    );
    more.push(("queue_bytes", settings.queue_bytes.to_string()));
    // A URL with a framing of its own leads to a program that does AX.25 itself.
    let is_framed = given("framing").is_some_and(|it| !it.eq_ignore_ascii_case("ccsds"));
    if let Some(ax25) = settings.ax25.filter(|_| !is_framed).map(|it| it.config) {
        given("ax25.callsign")
            .ok_or("add ax25.callsign=CALLSIGN, with the call sign of this ground station")?;
        more.extend([
            ("ax25.destination", ax25.callsign.to_string()),
            ("ax25.air_bps", ax25.air_bps.to_string()),
            ("ax25.info_bytes", ax25.info_bytes.to_string()),
            (
                "ax25.txdelay_ms",
                (10 * u16::from(ax25.txdelay)).to_string(),
            ),
        ]);
    }
    more.retain(|(key, _)| given(key).is_none());
    keys.extend(more.into_iter().map(|(key, value)| (key.into(), value)));
    Ok(())
}
