//! `--link URL`. Its keys are those of a `[[link]]`, and the daemon's own code checks them.

use std::net::ToSocketAddrs;
use std::sync::Arc;

use flightd::config::Link;
use flightd_components::dictionary::check_name;
use flightd_drivers::{Device, TcpClient};

use super::tcp::Dialer;
use super::timing::ANSWER;
use super::{air, inherit};

const FORMS: &str = "write tcp://HOST:PORT, udp://HOST:PORT?listen=ADDRESS, \
                     serial:///dev/DEVICE?baud=RATE or spi:///dev/DEVICE?frequency_hz=HZ";

/// The ground's end of the link at `url`. Only a host's name is looked up; nothing is opened.
///
/// `daemon` has the links of `--config`.
pub fn parse(
    url: &str,
    daemon: &[Link],
    timeout: Option<std::time::Duration>,
) -> Result<Link, String> {
    let (scheme, rest) = url.split_once("://").ok_or(FORMS)?;
    let (place, query) = rest.split_once('?').unwrap_or((rest, ""));
    let (scheme, place) = (scheme.to_ascii_lowercase(), unescape(place)?);
    let server = || {
        let server = place.trim_end_matches('/');
        let port = server.rsplit_once(':').filter(|(host, _)| !host.is_empty());
        match port.map(|(_, port)| port.parse::<u16>()) {
            Some(Ok(1..)) => Ok(server.to_owned()),
            _ => Err(format!("{server:?} is not HOST:PORT")),
        }
    };
    let mut keys = Vec::new();
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        let (key, value) = pair.split_once('=').unwrap_or((pair, ""));
        let key = key.to_ascii_lowercase();
        key.split('.').try_for_each(check_name)?;
        keys.push((key, unescape(value)?));
    }
    let (ty, address_key, address) = match scheme.as_str() {
        "serial" | "uart" => ("uart", "device", place.clone()),
        "spi" => ("spi", "device", place.clone()),
        // A client that looks the name up takes this server's place below.
        "tcp" => ("tcp", "listen", "127.0.0.1:0".into()),
        "udp" => ("udp", "send_to", resolve(&server()?, &keys)?),
        _ => return Err(FORMS.into()),
    };

    let named = keys
        .iter()
        .find(|(key, _)| key == "link")
        .map(|it| it.1.as_str());
    let port = server()
        .ok()
        .and_then(|it| it.rsplit(':').next()?.parse().ok());
    // A URL with a framing of its own needs no link to be found for it.
    let far_end = match inherit::far_end(daemon, named, ty, port) {
        Err(_) if named.is_none() && keys.iter().any(|(key, _)| key == "framing") => None,
        found => found?,
    };
    keys.retain(|(key, _)| key != "link");
    if let Some(link) = far_end {
        inherit::complete(&mut keys, link)?;
        air::complete(&mut keys, link)?;
    }
    for (key, text) in [("name", "ground"), ("type", ty), (address_key, &address)] {
        if keys.iter().any(|(given, _)| given == key) {
            return Err(format!("{key} is not allowed in a URL (remove it)"));
        }
        keys.push((key.into(), text.into()));
    }
    let mut link = Link::from_keys(&keys).map_err(|error| error.to_string())?;
    if let Some(far_end) = far_end {
        link.settings.choice = far_end.settings.choice.clone();
    }
    if ty == "tcp" {
        let dialer = Dialer::new(server()?, timeout.unwrap_or(ANSWER));
        link.device = Device::Other(Arc::new(move |registry, tokens| {
            let stream = dialer.connect()?;
            Ok(Box::new(TcpClient::connected(
                stream,
                registry,
                tokens.data,
            )?))
        }));
    }
    Ok(link)
}

/// The `HOST:PORT` of a TCP URL.
pub fn tcp_server(url: &str) -> Option<String> {
    let (scheme, rest) = url.split_once("://")?;
    let place = unescape(rest.split('?').next()?).ok()?;
    (scheme.eq_ignore_ascii_case("tcp")).then(|| place.trim_end_matches('/').into())
}

/// The address of `server`, in the family of the key `listen` if it has one there.
fn resolve(server: &str, keys: &[(String, String)]) -> Result<String, String> {
    let listen = keys.iter().find(|(key, _)| key == "listen");
    let (_, listen) = listen.ok_or("add ?listen=ADDRESS, with the send_to of the daemon's link")?;
    let addresses = server.to_socket_addrs();
    let addresses = addresses.map_err(|error| format!("cannot find {server}: {error}"))?;
    let address = addresses.min_by_key(|address| address.is_ipv6() != listen.starts_with('['));
    Ok(address
        .ok_or(format!("{server} has no address"))?
        .to_string())
}

fn unescape(text: &str) -> Result<String, String> {
    let wrong = || format!("{text:?} has an invalid escape (write %25 for %)");
    let mut parts = text.split('%');
    let mut bytes = Vec::from(parts.next().unwrap_or_default());
    for part in parts {
        let (digits, rest) = part.split_at_checked(2).ok_or_else(wrong)?;
        bytes.extend(hex::decode(digits).map_err(|_| wrong())?);
        bytes.extend(rest.bytes());
    }
    String::from_utf8(bytes).map_err(|_| wrong())
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use flightd_drivers::uart::Parity;
    use flightd_wire::framing::Framing;
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn the_keys_are_those_of_the_configuration() {
        let link = parse(
            "serial:///dev/x?baud=9600&Framing=KISS&parity=even",
            &[],
            None,
        )
        .unwrap();
        assert_eq!(link.settings.framing, Framing::Kiss);
        assert!(
            matches!(link.device, Device::Uart(it) if (it.baud, it.parity) == (9600, Parity::Even))
        );

        let url = "spi:///dev/x?frequency_hz=868.1e6&sync_word=0x34&pa_boost=false&power_dbm=-2";
        let Device::Sx127x(it) = parse(url, &[], None).unwrap().device else {
            panic!("no radio");
        };
        let settings = (it.frequency_hz, it.sync_word, it.pa_boost, it.power_dbm);
        assert_eq!(settings, (868_100_000, 0x34, false, -2));
    }

    #[test]
    fn a_wrong_url_is_refused_with_the_way_out() {
        for (url, cause) in [
            ("/dev/ttyUSB0", "write tcp://"),
            ("tcp://127.0.0.1", "\"127.0.0.1\" is not HOST:PORT"),
            ("udp://127.0.0.1:9", "add ?listen="),
            (
                "serial:///x?buad=1",
                "buad: unknown key (did you mean baud?)",
            ),
            ("serial:///x?baud=fast", "baud: expected a whole number"),
            ("serial:///x?device=/y", "device is not allowed"),
            ("serial://", "device: expected a path"),
            ("spi:///x", "the key frequency_hz is missing"),
            ("spi:///x?frequency_hz=1", "frequency_hz: 1 is not possible"),
        ] {
            let error = parse(url, &[], None).unwrap_err();
            assert!(error.starts_with(cause), "{url}: {error}");
        }
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn any_path_arrives_as_it_was_meant(path in "/[^\\x00]{1,20}") {
            let escaped: String = path.bytes().map(|byte| format!("%{byte:02x}")).collect();
            let link = parse(&format!("serial://{escaped}"), &[], None).unwrap();
            prop_assert!(matches!(link.device, Device::Uart(it) if it.device == Path::new(&path)));
        }

        #[test]
        fn no_value_adds_a_key(value in "(9600)?[\"'\\n\\\\#= ]{0,3}") {
            let url = format!("serial:///x?baud={value}\nframing=\"raw\"");
            prop_assert!(parse(&url, &[], None).unwrap_err().starts_with("baud: expected"));
        }
    }
}
