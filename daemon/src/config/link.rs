//! `[[link]]`: the ways to the ground.

use std::time::Duration;

use flightd_components::dictionary::Dictionary;
use flightd_components::link::{MIN_QUEUE_BYTES, Medium, Settings};
use flightd_drivers::uart::{self, FlowControl, Parity, StopBits};
use flightd_drivers::{Device, sx127x};
use flightd_wire::ccsds::Transport;
use flightd_wire::framing::{Framing, RxTimeout};

use super::keys::KeySource;
use super::{air_time, aprs, ax25, frames};
use flightd_components::ids::LINKS;
use flightd_components::settings::{self, Result, Salvage, Table, Value};

const COMMON: &[&str] = &[
    "name",
    "type",
    "framing",
    "downlink_bps",
    "uplink_bps",
    "queue_bytes",
    "down_fault_s",
    "period_s",
    "tm_frames",
];
const UART: &[&str] = &[
    "device",
    "baud",
    "parity",
    "stop_bits",
    "flow_control",
    "ax25",
    "aprs",
];
const TCP: &[&str] = &["listen", "connect", "ax25", "aprs"];
const UDP: &[&str] = &["listen", "send_to"];
const SPI: &[&str] = &[
    "device",
    "radio",
    "gpio_chip",
    "reset_line",
    "interrupt_line",
    "spi_hz",
    "frequency_hz",
    "spreading_factor",
    "bandwidth_hz",
    "coding_rate",
    "preamble",
    "sync_word",
    "power_dbm",
    "pa_boost",
    "duty_cycle_percent",
];
type ReadDevice = fn(&Table) -> Result<Hardware>;
const TYPES: &[(&str, (&[&str], ReadDevice))] = &[
    ("uart", (UART, uart)),
    ("tcp", (TCP, tcp)),
    ("udp", (UDP, udp)),
    ("spi", (SPI, spi)),
];
/// `None` stands for transfer frames.
const FRAMINGS: &[(&str, Option<Framing>)] = &[
    ("sync", Some(Framing::Sync)),
    ("raw", Some(Framing::Raw)),
    ("kiss", Some(Framing::Kiss)),
    ("ccsds", None),
];

const RATES: std::ops::RangeInclusive<i64> = 10..=1_000_000_000;
const TCP_QUEUE_BYTES: usize = 128 << 10;

/// One link.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[allow(missing_docs)]
pub struct Link {
    pub name: String,
    pub device: Device,
    pub settings: Settings,
    /// Where the keys of `sdls` are. Only [`Config::with_keys`](super::Config::with_keys) reads them.
    pub uplink_keys: Vec<KeySource>,
    /// Where the key of `sdls_downlink` is.
    pub downlink_key: Option<KeySource>,
}

/// What follows from a link's type.
struct Hardware {
    device: Device,
    settings: Settings,
    bits_per_second: Option<u32>,
}

impl Link {
    /// If it is slow: what its periodic packets take of it, in words.
    pub(crate) fn budget(&self, dictionary: &Dictionary) -> Option<String> {
        air_time::budget(&self.name, &self.settings, dictionary)
    }

    /// The link that these keys of a `[[link]]` describe, with each value as text.
    pub fn from_keys(keys: &[(String, String)]) -> Result<Self> {
        settings::read_keys(keys, |value| {
            let (link, table, _) = read_one(&value)?;
            period(&table).map(|_| link)
        })
    }
}

fn period(table: &Table) -> Result<u16> {
    table.integer("period_s", 0..=65535, 1)
}

/// A link, its table, and the keys of its type.
fn read_one<'a>(value: &Value<'a>) -> Result<(Link, Table<'a>, &'static [&'static str])> {
    let spi = SPI.get(1..).unwrap_or_default();
    let any_type = value.table(
        &[
            COMMON,
            UART,
            UDP,
            &["connect"],
            spi,
            frames::KEYS,
            air_time::KEYS,
        ]
        .concat(),
    )?;
    let (keys, read_device) = any_type.require("type")?.choice(TYPES)?;
    let table = value.table(&[COMMON, keys, frames::KEYS, air_time::KEYS].concat())?;
    Ok((read(&table, read_device(&table)?)?, table, keys))
}

/// The links of the file at `path`. It may be a mission's, whose other tables only its own daemon can read.
pub fn links_of(path: &std::path::Path) -> Result<Vec<Link>> {
    settings::read(&super::file::read(path)?, |top| {
        let mut entries = top.entries()?.into_iter();
        let links = entries.find(|(key, _)| key.eq_ignore_ascii_case("link"));
        let links = links.map_or(Ok(Vec::new()), |(_, it)| it.list(LINKS.len()))?;
        links.iter().map(|value| Ok(read_one(value)?.0)).collect()
    })
}

pub(super) fn read_all(top: &Table, dictionary: &mut Dictionary) -> Result<Vec<Link>> {
    let mut links: Vec<Link> = Vec::new();
    for (value, instance) in top.list("link", LINKS.len())?.iter().zip(LINKS) {
        let (link, table, keys) = read_one(value)?;
        if let Some(other) = links
            .iter()
            .find(|other| share_a_device(&other.device, &link.device))
        {
            let key = keys.first().unwrap_or(&"name");
            return Err(table.error_at(
                key,
                format!("the link {} already uses {}", other.name, link.device),
            ));
        }
        let interface = link.settings.interface().with_housekeeping(period(&table)?);
        dictionary
            .add(&link.name, instance, &interface)
            .map_err(|cause| table.error_at("name", cause))?;
        links.push(link);
    }
    Ok(links)
}

/// Checks what the links name, once the dictionary is whole.
pub(super) fn check_names(
    top: &Table,
    dictionary: &Dictionary,
    salvage: &mut Salvage,
) -> Result<()> {
    let links = top.list("link", LINKS.len())?;
    links.iter().try_for_each(|it| {
        let table = read_one(it)?.1;
        aprs::check(&table, dictionary)?;
        air_time::check_names(&table, dictionary, salvage)
    })
}

/// What is legal about the links, but probably not meant.
pub(super) fn warnings(links: &[Link], dictionary: &Dictionary) -> Vec<String> {
    let each = links
        .iter()
        .flat_map(|it| air_time::warnings(&it.name, &it.settings, dictionary));
    each.chain(warnings_of_all(links)).collect()
}

fn warnings_of_all(links: &[Link]) -> Vec<String> {
    if links.is_empty() {
        return vec!["there is no [[link]], so the ground cannot send commands".into()];
    }
    let Some(secured) = links.iter().find(|link| link.settings.is_secured()) else {
        return Vec::new();
    };
    let clear = links.iter().filter(|link| !link.settings.is_secured());
    let warning = |Link { name, device, .. }: &Link| {
        format!(
            "the link {name} accepts commands without a key, although the link {} is secured: whoever reaches \
             {device} needs no key (give it sdls too, or remove it for flight)",
            secured.name
        )
    };
    clear.map(warning).collect()
}

fn share_a_device(one: &Device, other: &Device) -> bool {
    let any_port =
        matches!(one, Device::Tcp(listen) | Device::Udp { listen, .. } if listen.port() == 0);
    !any_port && one.to_string() == other.to_string()
}

fn read(
    table: &Table,
    Hardware {
        device,
        mut settings,
        bits_per_second,
    }: Hardware,
) -> Result<Link> {
    settings.ax25 = table.optional("ax25", ax25::read)?;
    let plain = if settings.ax25.is_some() {
        Framing::Raw
    } else {
        settings.framing
    };
    let framing = table
        .optional("framing", |value| value.choice(FRAMINGS))?
        .unwrap_or(Some(plain));
    if settings.ax25.is_some() && framing.is_some_and(|it| it != Framing::Raw) {
        let cause = "with ax25 the link speaks KISS, and this key says what is inside its frames (leave it out for whole packets, or give \"ccsds\")";
        return Err(table.error_at("framing", cause));
    }
    settings.tm_frames = table.boolean("tm_frames", true)?;
    settings.framing = framing.unwrap_or(if settings.tm_frames {
        Framing::Raw
    } else {
        plain
    });
    // A serial line has a start and a stop bit for each byte.
    let is_serial = settings.medium == Medium::Serial;
    settings.device_bps = bits_per_second.map(|rate| if is_serial { rate * 8 / 10 } else { rate });
    settings.downlink_bps = table.optional("downlink_bps", |value| value.integer(RATES))?;
    let on_air = table
        .optional("uplink_bps", |value| value.integer(RATES))?
        .or(settings.downlink_bps);
    settings.rx_timeout.per_byte = settings
        .rx_timeout
        .per_byte
        .max(RxTimeout::for_rate(on_air).per_byte);

    // About ten seconds of the downlink.
    let queue_bytes = match settings
        .downlink_bps
        .into_iter()
        .chain(bits_per_second)
        .min()
    {
        _ if settings.ax25.is_some_and(|it| it.config.air_bps < 9600) => MIN_QUEUE_BYTES,
        _ if settings.ax25.is_some() => 8 << 10,
        None if settings.medium == Medium::Tcp => TCP_QUEUE_BYTES,
        rate => rate
            .map_or(usize::MAX, |rate| rate as usize)
            .clamp(8 << 10, 32 << 10),
    };
    settings.queue_bytes = table.integer(
        "queue_bytes",
        MIN_QUEUE_BYTES as i64..=16 << 20,
        queue_bytes,
    )?;
    let down_fault = table.optional("down_fault_s", |value| value.seconds(0.0..=1e7))?;
    settings.down_fault =
        Some(down_fault.unwrap_or(Duration::from_secs(30))).filter(|time| !time.is_zero());
    air_time::read(table, &mut settings)?;
    aprs::read(table, &mut settings)?;
    let mut link = Link {
        name: table.require("name")?.name()?,
        device,
        settings,
        uplink_keys: Vec::new(),
        downlink_key: None,
    };
    match framing {
        None => frames::read(table, &mut link)?,
        Some(_) if table.get("tm_frames").is_some() => {
            return Err(table.error_at("tm_frames", "this key needs framing = \"ccsds\""));
        }
        Some(_) => frames::refuse_keys(table)?,
    }
    if !link.settings.tm_frames && link.downlink_key.is_some() {
        return Err(table.error_at(
            "tm_frames",
            "sdls_downlink secures telemetry frames, so it needs tm_frames = true",
        ));
    }
    if let (Some(_), Some(frames)) = (link.settings.ax25, &mut link.settings.frames) {
        frames.config.transport = Transport::Datagrams;
    }
    Ok(link)
}

fn uart(table: &Table) -> Result<Hardware> {
    const PARITIES: &[(&str, Parity)] = &[
        ("none", Parity::None),
        ("even", Parity::Even),
        ("odd", Parity::Odd),
    ];
    // XON/XOFF would swallow two byte values, which packets hold like any other.
    const FLOW: &[(&str, FlowControl)] = &[
        ("none", FlowControl::None),
        ("hardware", FlowControl::Hardware),
    ];

    let mut port = uart::Settings::new(super::file::path(table.require("device")?)?);
    port.baud = table.integer("baud", 50..=12_000_000, port.baud)?;
    port.parity = table
        .optional("parity", |value| value.choice(PARITIES))?
        .unwrap_or(port.parity);
    port.flow_control = table
        .optional("flow_control", |value| value.choice(FLOW))?
        .unwrap_or(port.flow_control);
    port.stop_bits = if table.integer("stop_bits", 1..=2, 1)? == 2 {
        StopBits::Two
    } else {
        StopBits::One
    };
    let mut settings = Settings::new(Medium::Serial, Framing::Sync);
    settings.rx_timeout = RxTimeout::for_rate(Some(port.baud));
    Ok(Hardware {
        bits_per_second: Some(port.baud),
        device: Device::Uart(port),
        settings,
    })
}

fn tcp(table: &Table) -> Result<Hardware> {
    let device = match (table.get("connect"), table.get("listen")) {
        (None, _) => Device::Tcp(table.require("listen")?.address()?),
        (Some(server), None) => Device::TcpClient(server.address()?),
        (Some(server), Some(_)) => return Err(server.error("give either listen or connect")),
    };
    let mut settings = Settings::new(Medium::Tcp, Framing::Raw);
    settings.connects = matches!(device, Device::TcpClient(_));
    Ok(Hardware {
        device,
        settings,
        bits_per_second: None,
    })
}

fn udp(table: &Table) -> Result<Hardware> {
    let (listen, send_to) = (
        table.require("listen")?.address()?,
        table.optional("send_to", Value::address)?,
    );
    if send_to.is_some_and(|to| to.port() == 0 || to == listen || to.is_ipv6() && listen.is_ipv4())
    {
        return Err(table.error_at(
            "send_to",
            "expected an address with a port that differs from listen, and has the same IP version",
        ));
    }
    let mut settings = Settings::new(Medium::Udp, Framing::Raw);
    settings.transmits = send_to.is_some();
    Ok(Hardware {
        device: Device::Udp { listen, send_to },
        settings,
        bits_per_second: None,
    })
}

fn spi(table: &Table) -> Result<Hardware> {
    // The driver knows what the chip can do. These ranges only make the numbers fit their types.
    const U32: std::ops::RangeInclusive<i64> = 0..=u32::MAX as i64;

    table.optional("radio", |value| value.choice(&[("sx127x", ())]))?;
    let mut radio = sx127x::Settings::new(
        super::file::path(table.require("device")?)?,
        table.require("frequency_hz")?.integer(U32)?,
    );
    radio.gpio_chip = table
        .optional("gpio_chip", super::file::path)?
        .unwrap_or(radio.gpio_chip);
    radio.reset_line = table.optional("reset_line", |value| value.integer(U32))?;
    radio.interrupt_line = table.optional("interrupt_line", |value| value.integer(U32))?;
    radio.spi_hz = table.integer("spi_hz", U32, radio.spi_hz)?;
    radio.spreading_factor = table.integer("spreading_factor", 7..=12, radio.spreading_factor)?;
    radio.bandwidth_hz = table.integer("bandwidth_hz", U32, radio.bandwidth_hz)?;
    radio.coding_rate = table.integer("coding_rate", 5..=8, radio.coding_rate)?;
    radio.preamble = table.integer("preamble", 0..=65535, radio.preamble)?;
    radio.sync_word = table.integer("sync_word", 0..=255, radio.sync_word)?;
    radio.power_dbm = table.integer("power_dbm", -128..=127, radio.power_dbm)?;
    radio.pa_boost = table.boolean("pa_boost", radio.pa_boost)?;
    let duty_cycle = table.optional("duty_cycle_percent", Value::number)?;
    radio.duty_cycle_percent =
        duty_cycle.map_or(radio.duty_cycle_percent, |percent| percent.to_f64() as f32);
    radio
        .check()
        .map_err(|bad| table.error_at(bad.key, bad.reason))?;

    let mut settings = Settings::new(
        Medium::Radio {
            frame_bytes: sx127x::MAX_FRAME,
        },
        Framing::Sync,
    );
    settings.rx_timeout.base += radio.frame_gap();
    settings.rx_timeout.per_byte = radio.frame_gap() / sx127x::MAX_FRAME as u32;
    Ok(Hardware {
        bits_per_second: Some(radio.bits_per_second()),
        device: Device::Sx127x(radio),
        settings,
    })
}
