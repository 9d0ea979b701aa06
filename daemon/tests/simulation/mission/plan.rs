//! The pace of a mission, and the configuration of its releases.

use std::path::Path;
use std::time::Duration;

use fastrand::Rng;
use flightd_rig::DAY;

/// The argument of `router.noop_arg` in each round of the repeating sequence.
pub const ROUND: u16 = 0;
pub const RING_BYTES: u64 = 1 << 20;
/// The rule `overhead` switches the payload on for so long.
pub const PULSE: Duration = Duration::from_secs(3);

/// The times of a mission, in seconds.
#[derive(Clone, Copy)]
pub struct Pace {
    pub length: Duration,
    pub is_long: bool,
    /// The command-loss timer, the repeat of its response, and the period of the repeating sequence.
    pub no_uplink_s: u32,
    /// Between two reports of the GPS receiver, two readings of the sensor, and two beacons.
    pub report_s: u32,
    /// Between two APRS reports, and two packets of housekeeping.
    pub aprs_s: u32,
}

impl Pace {
    pub const SHORT: Self = Self {
        length: Duration::from_secs(3 * 3600),
        is_long: false,
        no_uplink_s: 400,
        report_s: 5,
        aprs_s: 30,
    };

    pub fn long(days: u32) -> Self {
        Self {
            length: days * DAY,
            is_long: true,
            no_uplink_s: 86_400,
            report_s: 60,
            aprs_s: 600,
        }
    }

    /// After this, the craft has seen a change of the sensor or the receiver, and a rule has acted on it.
    pub fn lag(&self) -> Duration {
        Duration::from_secs((2 * self.report_s + 10).into())
    }
}

/// The factory copy's configuration.
pub fn configuration(root: &Path, pace: Pace, random: &mut Rng) -> String {
    let Pace {
        no_uplink_s,
        report_s,
        aprs_s,
        ..
    } = pace;
    let [state, inbox, pictures] = ["state", "inbox", "pictures"].map(|it| root.join(it));
    let rate = [9600, 115_200][random.usize(..2)];
    let rescue = ["restart", "reboot"][random.usize(..2)];
    let (timeout, pulse, deletes) = (
        report_s + 2,
        PULSE.as_millis(),
        random.bool() || pace.is_long,
    );
    format!(
        r#"tick_hz = 1
state_dir = {state:?}
link = [
  {{ name = 'radio', type = 'uart', device = '/dev/null', downlink_bps = {rate}, uplink_bps = {rate}, periodic_percent = 25 }},
  {{ name = 'tracker', type = 'uart', device = '/dev/tnc', ax25.callsign = 'N0CALL-11', aprs = {{ period_s = {aprs_s}, only = true }} }},
]
gps = {{ device = '/dev/gps', set_clock = true, timeout_s = {timeout} }}
sensor = [{{ name = 'battery', file = 'battery', max = 10000, period_s = {report_s} }}]
output = [{{ name = 'payload', line = 17, max_on_s = 10 }}]
area = [{{ name = 'range', points = [[-10.5, 170.5], [-10.5, -170.5], [30.5, -170.5], [30.5, 170.5]] }}]
rule = [{{ name = 'overhead', when = 'inside(range) and sensors.battery > parameters.low', command = 'outputs.pulse_payload', args = [{pulse}] }}]
sequence = [{{ name = 'rounds', run_at = 'start', repeat_s = {no_uplink_s}, steps = [{{ command = 'router.noop_arg', args = [{ROUND}] }}] }}]
packet = [{{ name = 'beacon', apid = 130, period_s = {report_s}, products = ['system.uptime', 'sensors.battery', 'gps.altitude'] }}]
monitor.no_uplink_s = {no_uplink_s}
fault_response = [{{ fault = 'monitor.no_uplink', command = 'system.{rescue}', repeat_s = {no_uplink_s} }}]
system = {{ reboot = true, min_uptime_s = 30 }}
recorder = {{ size_mib = 1, playback = 'wrapped' }}
files.folder = [{{ name = 'inbox', path = {inbox:?}, writable = true }},
  {{ name = 'pictures', path = {pictures:?}, send = 'oldest_first', delete = {deletes}, settle_s = {report_s} }}]
update = {{}}
[[parameter]]
name = 'low'
type = 'u32'
default = 7000
"#
    )
}

/// What the releases with odd serial numbers add.
pub const EXTRA: &str = "[[parameter]]\nname = 'extra'\ntype = 'u32'\ndefault = 0\n";
