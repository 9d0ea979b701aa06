//! How long an answer can take over a link.

use std::time::{Duration, Instant};

use flightd_components::link::Settings;
use flightd_wire::MAX_PACKET;

/// What the daemon and the computers at both ends may take over an answer.
pub const ANSWER: Duration = Duration::from_secs(5);
/// A wait that lasts longer says what it is for.
pub const TELL_AFTER: Duration = Duration::from_secs(3);
/// The first words of such a note, while nothing suggests that the wait will fail.
pub const WAITING: &str = "waiting up to";
/// The same for a periodic packet, whose timeout is far longer than the usual wait.
pub const AWAITING: &str = "waiting for the packet";
/// Bytes that are no further apart are one transmission.
const GAP: Duration = Duration::from_millis(500);
/// A command or its events, with all that frames them.
const SMALL_PACKET: usize = 255;

/// What a port has received.
#[derive(Clone, Copy, Default)]
pub struct Traffic {
    bytes: u64,
    last_at: Option<Instant>,
}

impl Traffic {
    pub fn add(&mut self, bytes: usize, now: Instant) {
        (self.bytes, self.last_at) = (self.bytes + bytes as u64, Some(now));
    }

    /// When the present transmission counts as ended, unless more comes.
    pub fn flows_until(self) -> Option<Instant> {
        Some(self.last_at? + GAP)
    }
}

#[derive(Clone)]
pub struct Timing {
    settings: Settings,
    /// `--timeout`, which replaces all that follows from the link.
    pub fixed: Option<Duration>,
}

impl Timing {
    pub fn new(settings: &Settings, fixed: Option<Duration>) -> Self {
        let settings = settings.clone();
        Self { settings, fixed }
    }

    /// How long so many framed bytes take on the uplink.
    pub fn uplink(&self, bytes: usize) -> Duration {
        // The timeout for a byte is 15 bit times. A serial port takes ten for it, and a modem eight.
        let on_air = self.settings.rx_timeout.per_byte * bytes as u32 * 8 / 15;
        let on_port = self
            .settings
            .device_bps
            .map(|it| Duration::from_secs(8 * bytes as u64) / it);
        let on_line = on_air.max(on_port.unwrap_or_default());
        let ax25 = self.settings.ax25.map(|it| it.config.air_time_of(bytes));
        on_line + ax25.unwrap_or_default()
    }

    /// How long a packet takes on the downlink.
    pub fn downlink(&self, bytes: usize) -> Duration {
        self.settings.air_time(bytes, true)
    }

    /// How long the downlink can be taken by one packet, which nothing overtakes.
    pub fn longest_packet(&self) -> Duration {
        self.downlink(MAX_PACKET)
    }

    /// How long a command and its outcome take on a link that is otherwise idle.
    pub fn round_trip(&self) -> Duration {
        let listen = self.settings.ax25.map(|it| it.listen).unwrap_or_default();
        let turn = self.settings.rx_timeout.base + listen;
        2 * turn + self.uplink(SMALL_PACKET) + self.downlink(SMALL_PACKET)
    }

    /// The same with the daemon's own time, and behind the longest packet.
    pub fn answer(&self) -> Duration {
        let answer = ANSWER + self.round_trip() + self.longest_packet();
        self.fixed.unwrap_or(answer)
    }

    /// When a wait for an outcome says what it is for. On a slow link every outcome takes seconds.
    pub fn tell_after(&self) -> Duration {
        (self.round_trip() + self.longest_packet()).clamp(TELL_AFTER, Duration::from_secs(10))
    }

    /// A wait for an answer to what is sent `now`.
    pub fn wait(&self, now: Instant, traffic: Traffic) -> Wait {
        let wait = Wait::fixed(now + self.answer());
        match self.fixed {
            Some(_) => wait,
            None => Wait {
                spare: 2 * self.settings.air_time(self.settings.queue_bytes, false),
                flows_to: traffic.bytes + 2 * MAX_PACKET as u64,
                ..wait
            },
        }
    }
}

/// A deadline that moves with what the link shows to be ahead of the answer.
#[derive(Clone, Copy)]
pub struct Wait {
    pub until: Instant,
    /// How much longer a full queue of events could take.
    spare: Duration,
    /// Up to this count of received bytes, a transmission may be the packet that was on the air and
    /// then the answer. That covers a link that is slower than its settings say.
    flows_to: u64,
}

impl Wait {
    pub fn fixed(until: Instant) -> Self {
        Self {
            until,
            spare: Duration::ZERO,
            flows_to: 0,
        }
    }

    /// An event was queued ahead of the answer, and took `air_time`. Other packets have turns between events.
    pub fn behind_event(&mut self, air_time: Duration) {
        let more = self.spare.min(2 * air_time);
        (self.until, self.spare) = (self.until + more, self.spare - more);
    }

    pub fn is_over(&self, now: Instant, traffic: Traffic) -> bool {
        let flows = traffic.bytes < self.flows_to && traffic.flows_until() > Some(now);
        self.until <= now && !flows
    }
}

/// A duration as a message gives it.
pub fn seconds(duration: Duration) -> String {
    match duration.as_secs_f64() {
        long @ 10.0.. => format!("{long:.0} s"),
        short => format!("{} s", (10.0 * short).round() / 10.0),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::contact::url;

    fn timing(query: &str) -> Timing {
        let link = url::parse(&format!("serial:///x?{query}"), &[], None).unwrap();
        Timing::new(&link.settings, None)
    }

    #[test]
    fn an_answer_may_wait_for_the_longest_packet_at_the_slowest_rate() {
        let answer = |query| seconds(timing(query).answer());
        assert_eq!(answer("baud=115200"), "6.4 s");
        assert_eq!(answer("baud=1200"), "21 s");
        assert_eq!(answer("downlink_bps=300"), "54 s");
        assert_eq!(answer("ax25.callsign=N0CALL"), "24 s");
    }

    #[test]
    fn events_and_a_transmission_under_way_prolong_a_wait_but_not_for_ever() {
        let (timing, start, mut traffic) =
            (timing("baud=1200"), Instant::now(), Traffic::default());
        let mut wait = timing.wait(start, traffic);
        let end = start + timing.answer();
        assert!(wait.is_over(end, traffic));
        traffic.add(1000, end);
        assert!(!wait.is_over(end, traffic) && wait.is_over(end + GAP, traffic));
        traffic.add(2000, end);
        assert!(wait.is_over(end, traffic));

        (0..1000).for_each(|_| wait.behind_event(Duration::from_secs(1)));
        assert_eq!(seconds(wait.until - end), "137 s");
    }
}
