//! The data links of Yamcs for one link of the daemon.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::UNIX_EPOCH;

use flightd::config::{KeySource, Link};
use flightd_components::link::Frames;
use flightd_drivers::Device;
use flightd_wire::framing::Framing;

use super::File;

const COMMANDS: &str = "\
commandPostprocessorClassName: org.yamcs.tctm.cfs.CfsCommandPostprocessor
";
const TELEMETRY: &str = "\
packetPreprocessorClassName: org.yamcs.tctm.GenericPacketPreprocessor
packetPreprocessorArgs:
  seqCountOffset: 0
  timestampOffset: 6
  timeEncoding: {type: FIXED, size: 8, multiplier: 2.3283064365386963e-07, epoch: GPS}
  errorDetection: {type: CRC-16-CCIIT}
";
/// Yamcs waits a week for the first CLCW, since it may be started long before a pass. With its own
/// limit of 3 tries, a link that loses a fifth of the frames would soon suspend COP-1.
const COP1: &str = "\
useCop1: true
clcwStream: clcw
initialClcwWait: 604800
cop1TxLimit: 12
";
const NO_COP1: &str = "\
# No COP-1: Yamcs 5.12 encrypts a frame again when it repeats it, and the command in it is lost.
useCop1: false
";

/// How Yamcs reaches a link.
pub struct Route<'a> {
    pub link: &'a Link,
    host: String,
    port: u16,
    /// Where Yamcs receives over UDP. Without it, it is a TCP client.
    listen: Option<u16>,
    /// Whether the address is that of `flightctl station`.
    pub is_station: bool,
}

impl<'a> Route<'a> {
    /// Plain packets to a station, which does all that the link needs.
    pub fn to_station(link: &'a Link, (host, port): (String, u16)) -> Self {
        Self {
            link,
            host,
            port,
            listen: None,
            is_station: true,
        }
    }

    /// `address` and `listen` override the link's addresses, for a modem or a relay.
    pub fn new(
        link: &'a Link,
        address: Option<(String, u16)>,
        listen: Option<u16>,
    ) -> Result<Self, String> {
        if address.is_none() && link.settings.ax25.is_some() {
            return Err("Yamcs supports neither AX.25 nor KISS \
                        (use --station)"
                .into());
        }
        let (own, send_to) = match link.device {
            Device::TcpClient(_) if address.is_none() => {
                return Err("with connect the daemon is a TCP client, and so is Yamcs \
                            (use listen, or give the --address of your modem)"
                    .into());
            }
            Device::Tcp(own) => (Some(own), None),
            Device::Udp { listen, send_to } => (Some(listen), send_to),
            _ => (None, None),
        };
        let listen = listen.or(send_to.map(|to| to.port()));
        let framed = link.settings.frames.is_some();
        let (host, port) = address.or(own.and_then(reachable)).ok_or(
            "Yamcs supports TCP and UDP, and this link has no such address \
             (give that of your modem with --address)",
        )?;
        if listen.is_none() && matches!(link.device, Device::Udp { .. }) {
            return Err("it has no send_to, so Yamcs would get no telemetry".into());
        }
        if listen.is_none() && framed {
            return Err("Yamcs takes transfer frames only over UDP \
                        (make it a udp link, or give your modem's --address and --listen)"
                .into());
        }
        if framed && !link.settings.tm_frames {
            return Err("Yamcs is set up with frames both ways, not with tm_frames = false".into());
        }
        if own.is_some() && !framed && link.settings.framing != Framing::Raw {
            return Err("Yamcs takes packets only with framing = \"raw\"".into());
        }
        let mut keys = link
            .uplink_keys
            .first()
            .into_iter()
            .chain(&link.downlink_key);
        if keys.any(|key| !key.encrypt) {
            return Err(
                "Yamcs 5.12 has SDLS only with encryption, and this link has encrypt = false \
                        (use --station)"
                    .into(),
            );
        }
        let config = link.settings.frames.as_ref().map(|frames| frames.config);
        if config.is_some_and(|it| it.randomize && !it.cltu) {
            return Err("Yamcs randomises TC frames only inside CLTUs (set cltu = true)".into());
        }
        Ok(Self {
            link,
            host,
            port,
            listen,
            is_station: false,
        })
    }

    /// The entries of `dataLinks`, and the key files that they name.
    pub(super) fn links(&self) -> Result<(String, Vec<File>), String> {
        let host = serde_json::Value::from(self.host.as_str());
        let peer = format!("host: {host}\nport: {}\n", self.port);
        let mut keys = Vec::new();
        let links = match (self.listen, &self.link.settings.frames) {
            (None, _) => {
                let streams = "tcStream: tc_realtime\ntmStream: tm_realtime\n";
                let settings = format!("{peer}{streams}{COMMANDS}{TELEMETRY}");
                entry("tcp", "TcpTcTmDataLink", &settings)
            }
            (Some(port), None) => {
                let up = format!("{peer}stream: tc_realtime\n{COMMANDS}");
                let down = format!("port: {port}\nstream: tm_realtime\n{TELEMETRY}");
                entry("uplink", "UdpTcDataLink", &up) + &entry("downlink", "UdpTmDataLink", &down)
            }
            (Some(port), Some(frames)) => {
                let up = peer + &self.uplink(frames, &mut keys)?;
                let down = format!("port: {port}\n{}", self.downlink(frames, &mut keys)?);
                entry("uplink", "ccsds.UdpTcFrameLink", &up)
                    + &entry("downlink", "ccsds.UdpTmFrameLink", &down)
            }
        };
        Ok((links, keys))
    }

    fn uplink(&self, frames: &Frames, keys: &mut Vec<File>) -> Result<String, String> {
        let mut settings = String::from("maxFrameLength: 1024\n");
        if frames.config.cltu {
            settings += "cltuEncoding: BCH\n";
        }
        if frames.config.randomize {
            settings += "randomizeCltu: true\n";
        }
        let mut channel = format!("stream: tc_realtime\n{COMMANDS}");
        match self.link.uplink_keys.first() {
            None => channel += COP1,
            Some(key) => {
                // The initial IV, used while the folder `data` has no counter. Starting at 0 would
                // repeat IVs in a new folder.
                let now = UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos();
                let first_iv = format!("initialSeqNum: \"{now:024x}\"");
                settings += &encryption("uplink", key, &first_iv, keys)?;
                channel += &format!("encryptionSpi: {}\n{NO_COP1}", key.spi);
            }
        }
        Ok(settings + &framing(frames, &channel))
    }

    fn downlink(&self, frames: &Frames, keys: &mut Vec<File>) -> Result<String, String> {
        let length = frames.config.tm_frame_len;
        let mut settings = format!("frameType: TM\nframeLength: {length}\nclcwStream: clcw\n");
        if frames.config.randomize {
            settings += "rawFrameDecoder: {codec: NONE, derandomize: true}\n";
        }
        let mut channel = format!("stream: tm_realtime\n{TELEMETRY}");
        if let Some(key) = &self.link.downlink_key {
            // With `verifySeqNum`, the first gap between two passes would block telemetry permanently.
            settings += &encryption("downlink", key, "verifySeqNum: false", keys)?;
            channel += &format!("encryptionSpis: [{}]\n", key.spi);
        }
        Ok(settings + &framing(frames, &channel))
    }
}

/// A link that listens on every address is reached on this computer.
fn reachable(listen: SocketAddr) -> Option<(String, u16)> {
    let host = match listen.ip() {
        IpAddr::V4(Ipv4Addr::UNSPECIFIED) => Ipv4Addr::LOCALHOST.into(),
        IpAddr::V6(Ipv6Addr::UNSPECIFIED) => Ipv6Addr::LOCALHOST.into(),
        host => host,
    };
    (listen.port() != 0).then(|| (host.to_string(), listen.port()))
}

fn indented(lines: &str) -> String {
    lines.lines().flat_map(|it| ["    ", it, "\n"]).collect()
}

fn entry(name: &str, class: &str, settings: &str) -> String {
    let settings = format!("class: org.yamcs.tctm.{class}\n{settings}");
    format!("  - name: {name}\n{}", indented(&settings))
}

/// The frame settings that both directions share, with the direction's own `channel` settings.
fn framing(frames: &Frames, channel: &str) -> String {
    format!(
        "spacecraftId: {}\nerrorDetection: CRC16\nvirtualChannels:\n  - vcId: {}\n{}",
        frames.config.spacecraft_id,
        frames.config.virtual_channel,
        indented(&format!("service: PACKET\n{channel}"))
    )
}

/// Yamcs reads a key only as 32 bytes, so it gets a copy.
fn encryption(
    direction: &str,
    key: &KeySource,
    counter: &str,
    keys: &mut Vec<File>,
) -> Result<String, String> {
    let path = format!("etc/{direction}.key");
    keys.push(File::new(&path, 0o600, *key.secret()?));
    let class = "class: org.yamcs.security.sdls.SecurityAssociationAes256Gcm128Factory";
    let settings = format!("{class}\nargs: {{keyFile: {path}, {counter}}}");
    Ok(format!(
        "encryption:\n  - spi: {}\n{}",
        key.spi,
        indented(&settings)
    ))
}
