//! What a URL leaves unsaid about transfer frames comes from the daemon's link in `--config`.

use flightd::config::{KeyPlace, Link};
use flightd_components::link::Medium;
use flightd_drivers::Device;

/// The keys of a URL, with their values.
pub type Keys = Vec<(String, String)>;

/// The link at the other end: the one `named`, or else the only one that fits the URL's type and port.
pub fn far_end<'a>(
    links: &'a [Link],
    named: Option<&str>,
    ty: &str,
    port: Option<u16>,
) -> Result<Option<&'a Link>, String> {
    let names = |links: &[&Link]| {
        let names: Vec<_> = links.iter().map(|link| link.name.as_str()).collect();
        names.join(", ")
    };
    let mut links: Vec<_> = links.iter().collect();
    if let Some(name) = named {
        return match links.iter().find(|it| it.name.eq_ignore_ascii_case(name)) {
            Some(link) => Ok(Some(link)),
            None if links.is_empty() => Err("link= needs --config, with that link in it".into()),
            None => Err(format!("link: {name:?} is not one of {}", names(&links))),
        };
    }
    links.retain(|link| match link.settings.medium {
        // The ground has a TNC of its own, however the craft reaches its.
        _ if link.settings.ax25.is_some() => matches!(ty, "uart" | "tcp"),
        Medium::Serial => ty == "uart",
        Medium::Tcp => ty == "tcp",
        Medium::Udp => ty == "udp",
        _ => ty == "spi",
    });
    let listens = |link: &&Link| match link.device {
        Device::Tcp(listen) | Device::Udp { listen, .. } => Some(listen.port()) == port,
        _ => false,
    };
    if links.iter().any(listens) {
        links.retain(listens);
    }
    let matters = |link: &&Link| {
        let settings = &link.settings;
        settings.frames.is_some() || settings.ax25.is_some() || settings.command_apid.is_some()
    };
    if links.len() > 1 && links.iter().any(matters) {
        return Err(format!("add link=NAME, with one of {}", names(&links)));
    }
    Ok(links.pop())
}

/// Adds the settings of `link`'s frames that `keys` lack.
pub fn complete(keys: &mut Keys, link: &Link) -> Result<(), String> {
    let Some(frames) = &link.settings.frames else {
        return Ok(());
    };
    let given = |key: &str| keys.iter().find(|it| it.0 == key).map(|it| it.1.as_str());
    if given("framing").is_some_and(|it| !it.eq_ignore_ascii_case("ccsds")) {
        return Ok(());
    }
    let config = frames.config;
    let mut more = [
        ("framing", "ccsds".into()),
        ("spacecraft_id", config.spacecraft_id.to_string()),
        ("virtual_channel", config.virtual_channel.to_string()),
        ("cltu", config.cltu.to_string()),
        ("randomize", config.randomize.to_string()),
        ("tm_frame_bytes", config.tm_frame_len.to_string()),
    ]
    .map(|(key, value)| (key.to_owned(), value))
    .to_vec();
    for (table, sources) in [
        ("sdls", link.uplink_keys.as_slice()),
        ("sdls_downlink", link.downlink_key.as_slice()),
    ] {
        let [spi, file, credential, encrypt] =
            ["spi", "key_file", "credential", "encrypt"].map(|key| format!("{table}.{key}"));
        let has_place = given(&file).or(given(&credential)).is_some();
        let Some(first) = sources.first() else {
            continue;
        };
        let source = match given(&spi) {
            None => Some(first),
            Some(spi) => sources.iter().find(|it| it.spi.to_string() == spi),
        };
        // A key that only the URL knows must not start to encrypt on a band that forbids it.
        let Some(source) = source.or(has_place.then_some(first)) else {
            let numbers: Vec<_> = sources.iter().map(|it| it.spi.to_string()).collect();
            return Err(format!("give {spi}={}", numbers.join(" or ")));
        };
        more.push((spi, source.spi.to_string()));
        more.push((encrypt, source.encrypt.to_string()));
        match &source.place {
            _ if has_place => {}
            KeyPlace::File(path) => more.push((file, path.to_string_lossy().into())),
            KeyPlace::Credential(name) => more.push((credential, name.clone())),
        }
    }
    more.retain(|(key, _)| given(key).is_none());
    keys.extend(more);
    Ok(())
}
