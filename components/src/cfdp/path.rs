//! The segment size and the timers that follow from a link.

use core::time::Duration;

use flightd_wire::cfdp::UPLINK_OVERHEAD;
use flightd_wire::framing::Framing;
use flightd_wire::{MAX_PACKET, MAX_TELEMETRY_DATA, TelemetryPacket};

use crate::link::{Medium, Settings};

/// A segment is on the air for about this long. A command's outcome may have to wait for two.
const SEGMENT_TIME: Duration = Duration::from_millis(800);
/// A smaller packet would be mostly headers.
const MIN_PACKET: usize = 224;
/// What the peer may take to answer, besides the time on the air.
const TURNAROUND: Duration = Duration::from_millis(700);
const MAX_TC_FRAME: usize = 1024;
/// The header and the CRC of a TC frame.
const TC_OVERHEAD: usize = 7;
/// The header and the MAC of SDLS.
const SDLS_OVERHEAD: usize = 30;

/// One direction of a link, as its sender sees it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Path {
    /// The bytes of a File Data PDU or a NAK.
    pub segment: usize,
    /// The most bytes of any PDU.
    pub max_pdu: usize,
    /// How long an answer is waited for, at first.
    pub timer: Duration,
    /// The most bytes that are sent beyond the peer's last Keep Alive. Without it, the first round of
    /// a file is sent without hearing the peer.
    pub window: Option<u32>,
    /// A transfer does not move between a secured link and one in clear.
    pub secured: bool,
    /// Whether a receiver may look for packets or frames anywhere in a damaged one, without a sync word.
    pub is_searched: bool,
}

impl Path {
    /// For the craft.
    pub fn downlink(link: &Settings) -> Self {
        let packet = MAX_TELEMETRY_DATA + TelemetryPacket::OVERHEAD;
        let time = link.air_time(MAX_PACKET, false);
        Self::new(link, packet, TelemetryPacket::OVERHEAD, 0, time)
    }

    /// For the ground.
    pub fn uplink(link: &Settings) -> Self {
        let sdls = if link.is_secured() { SDLS_OVERHEAD } else { 0 };
        let (packet, framing) = match link.frames {
            Some(_) => (MAX_TC_FRAME - TC_OVERHEAD - sdls, TC_OVERHEAD + sdls),
            None => (MAX_PACKET, 0),
        };
        let time = Self::uplink_time(link, MAX_PACKET);
        let path = Self::new(link, packet, UPLINK_OVERHEAD, framing, time);
        // A fast link must not overrun the craft's buffer, nor UDP that of its socket.
        let is_fast = link.medium == Medium::Tcp && time.is_zero();
        let segments = if is_fast { 512 } else { 64 };
        Self {
            window: Some(segments * path.segment as u32),
            ..path
        }
    }

    /// How long an uplink packet of so many bytes takes, with all that frames it. It is zero on a
    /// link without a rate.
    pub fn uplink_time(link: &Settings, packet: usize) -> Duration {
        let sdls = if link.is_secured() { SDLS_OVERHEAD } else { 0 };
        let frame = packet + TC_OVERHEAD + sdls;
        let bytes = match (&link.frames, link.framing) {
            (Some(frames), _) if frames.config.cltu => frame.div_ceil(7) * 8 + 10,
            (Some(_), _) => frame,
            (None, Framing::Raw) => packet,
            (None, _) => packet + 4,
        };
        let device = link.device_bps;
        let device = device.and_then(|it| Duration::from_secs(8 * bytes as u64).checked_div(it));
        let air = link.ax25.map(|it| it.config.air_time_of(bytes));
        // `per_byte` is 15 bit times at `uplink_bps`. A radio's also holds its pauses.
        let declared = match link.medium {
            Medium::Radio { .. } => Duration::ZERO,
            _ => link.rx_timeout.per_byte * bytes as u32 * 8 / 15,
        };
        declared.max(device.max(air).unwrap_or_default())
    }

    /// `time` is what [`MAX_PACKET`] bytes take. `framing` shares a radio frame with each packet.
    fn new(link: &Settings, most: usize, overhead: usize, framing: usize, time: Duration) -> Self {
        let in_time =
            SEGMENT_TIME.as_micros() as u64 * MAX_PACKET as u64 / (time.as_micros() as u64).max(1);
        // A radio loses whole frames, so a segment that spans two is lost twice as often.
        let (packet, most) = match (link.ax25, link.medium, link.framing) {
            (Some(ax25), ..) => (ax25.config.info_bytes.saturating_sub(framing), most),
            (_, Medium::Radio { frame_bytes }, Framing::Raw) if link.frames.is_none() => {
                (frame_bytes, frame_bytes.min(most))
            }
            (_, Medium::Radio { frame_bytes }, _) => {
                (frame_bytes.saturating_sub(framing + 4), most)
            }
            _ => ((in_time.min(most as u64) as usize).max(MIN_PACKET), most),
        };
        let packet = packet.max(MIN_PACKET / 2).min(most);
        // The answer may wait behind segments in each direction, and for its turn on the channel.
        let slowest = link
            .air_time(packet, true)
            .max(Self::uplink_time(link, packet));
        let turn = match (link.ax25, link.medium) {
            (Some(ax25), _) => ax25.talk + ax25.listen,
            (_, Medium::Radio { .. }) => link.rx_timeout.base,
            _ => Duration::ZERO,
        };
        Self {
            segment: packet.saturating_sub(overhead),
            max_pdu: most.saturating_sub(overhead),
            timer: TURNAROUND + 3 * slowest + turn,
            window: None,
            secured: link.is_secured(),
            is_searched: match &link.frames {
                Some(frames) => link.is_stream() && !frames.secured,
                None => {
                    link.is_stream()
                        && (link.medium, link.framing) == (Medium::Serial, Framing::Raw)
                }
            },
        }
    }
}
