//! The keys of a `[[link]]` with `framing = "ccsds"`.

use flightd_components::link::{Frames, Medium};
use flightd_wire::ccsds::{self, Transport};

use super::Link;
use super::keys::KeySource;
use flightd_components::settings::{Result, Table};

pub(super) const KEYS: &[&str] = &[
    "spacecraft_id",
    "virtual_channel",
    "cltu",
    "randomize",
    "tm_frame_bytes",
    "sdls",
    "sdls_downlink",
];
/// The sync marker before a TM frame.
const MARKER_BYTES: usize = 4;

/// On a link without frames an `sdls` that was passed over would leave the uplink open.
pub(super) fn refuse_keys(table: &Table) -> Result<()> {
    match KEYS.iter().find_map(|key| table.get(key)) {
        Some(value) => Err(value.error("this key needs framing = \"ccsds\"")),
        None => Ok(()),
    }
}

pub(super) fn read(table: &Table, link: &mut Link) -> Result<()> {
    let settings = &mut link.settings;
    let transport = match settings.medium {
        Medium::Udp => Transport::Datagrams,
        // A radio too, since a transfer frame may span its frames.
        _ => Transport::Stream {
            byte_time: settings.rx_timeout.per_byte,
            slack: settings.rx_timeout.base,
        },
    };
    let mut config = ccsds::Config::new(table.integer("spacecraft_id", 0..=1023, 0)?, transport);
    config.virtual_channel = table.integer("virtual_channel", 0..=7, config.virtual_channel)?;
    config.cltu = table.boolean("cltu", config.cltu)?;
    config.randomize = table.boolean("randomize", config.randomize)?;
    let frame_bytes = match settings.medium {
        Medium::Radio { frame_bytes } => frame_bytes - MARKER_BYTES,
        _ => config.tm_frame_len,
    };
    config.tm_frame_len = table.integer("tm_frame_bytes", 64..=2048, frame_bytes)?;

    let uplink = match table.get("sdls") {
        None => Vec::new(),
        Some(one) if one.is_table() => vec![one.clone()],
        // An empty list must not pass for a secured link. The reader's own error would quote a key.
        Some(several) => several
            .list(2)
            .ok()
            .filter(|keys| !keys.is_empty())
            .ok_or_else(|| {
                several.error("expected { spi = 1, key_file = \"FILE\" }, or a list of two of them")
            })?,
    };
    for value in &uplink {
        let key = KeySource::read(value)?;
        if link.uplink_keys.iter().any(|other| other.spi == key.spi) {
            return Err(value.error(ccsds::ConfigError::SameSpi(key.spi).to_string()));
        }
        link.uplink_keys.push(key);
    }
    link.downlink_key = table.optional("sdls_downlink", KeySource::read)?;

    let mut frames = Frames::new(config);
    frames.secured = !link.uplink_keys.is_empty();
    if frames.secured || link.downlink_key.is_some() {
        frames.keys = None;
    }
    settings.frames = Some(frames);
    Ok(())
}
