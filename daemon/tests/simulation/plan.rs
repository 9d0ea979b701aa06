//! The configuration of a flight and its fallback, as the seed chooses them.

use std::path::Path;
use std::time::Duration;

use fastrand::Rng;
use flightd::config::Config;

use crate::instruments::TABLES;
use crate::probe::mission;

pub const RADIO: usize = 0;
pub const SECURED: usize = 1;
pub const NO_UPLINK: Duration = Duration::from_secs(600);
pub const RING_BYTES: usize = 1 << 20;
/// The camera has so many kinds of event.
pub const CHATTER: u16 = 20;

/// The tokens of the commands that the configuration holds.
pub mod token {
    /// A protected step of a sequence that needs an arm.
    pub const STEP: u32 = 0;
    /// The response to the camera's limit.
    pub const COOLED: u32 = 1;
    /// The last step of the response to `monitor.no_uplink`.
    pub const RESCUED: u32 = 2;
    /// The steps of the sequence `count`, which resumes.
    pub const COUNT: std::ops::RangeInclusive<u32> = 3..=5;
    /// The first that is free.
    pub const FREE: u32 = 10;
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Cooling {
    Plain,
    Protected,
    Process,
    /// A sequence that begins with a command for the process.
    Sequence,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Rescue {
    Reboot,
    RestartUnit,
    /// A sequence that switches the transmitter on.
    Sequence,
}

#[derive(Clone, Debug)]
pub struct Plan {
    tick_hz: u32,
    downlink_bps: u32,
    pub echoes: bool,
    /// Whether the wall clock jumps while the daemon runs.
    pub clock_jumps: bool,
    pub cooling: Cooling,
    latching: bool,
    enabled: bool,
    pub rescue: Rescue,
    repeats: bool,
    pub silence: Duration,
    silent_at_first: bool,
    silence_resumes: bool,
}

impl Plan {
    pub fn new(random: &mut Rng) -> Self {
        use {Cooling as C, Rescue as R};
        Self {
            tick_hz: [1, 1, 1, 1, 1, 1, 2, 5][random.usize(..8)],
            downlink_bps: [4800, 9600, 115_200][random.usize(..3)],
            echoes: random.u8(..3) == 0,
            clock_jumps: random.bool(),
            cooling: [C::Plain, C::Protected, C::Process, C::Sequence][random.usize(..4)],
            latching: random.bool(),
            enabled: random.bool(),
            rescue: [R::Reboot, R::RestartUnit, R::Sequence][random.usize(..3)],
            repeats: random.bool(),
            silence: Duration::from_secs([4, 45, 200][random.usize(..3)]),
            silent_at_first: random.bool(),
            silence_resumes: random.bool(),
        }
    }

    /// The fallback has no sequence and no timer, and its one response differs in every key.
    pub fn fallback(&self, key: &Path) -> Config {
        let (latching, enabled) = (!self.latching, !self.enabled);
        let response = format!(
            "fault_response = [{{ fault = 'probe.overheat', command = 'router.noop', latching = {latching}, enabled = {enabled} }}]"
        );
        let mut config = self.with_hardware(&response, key);
        (config.mode.fallback, config.links_fingerprint) = (true, None);
        config
    }

    pub fn main(&self, key: &Path) -> Config {
        let run = |name| format!("command = 'schedule.run_sequence', args = ['{name}']");
        let cooling = match self.cooling {
            Cooling::Plain => "command = 'probe.plain', args = [1]".into(),
            Cooling::Protected => "command = 'probe.hazard', args = [1]".into(),
            Cooling::Process => "command = 'camera.cool'".into(),
            Cooling::Sequence => run("cool"),
        };
        let rescue = match self.rescue {
            Rescue::Reboot => "command = 'system.reboot'".into(),
            Rescue::RestartUnit => {
                "command = 'system.restart_unit', args = ['modem.service']".into()
            }
            Rescue::Sequence => run("rescue"),
        };
        let repeat = if self.repeats { ", repeat_s = 900" } else { "" };
        let trigger = match self.silent_at_first {
            true => "run_at = 'first_start',",
            false => "",
        };
        let Self {
            latching,
            enabled,
            silence_resumes,
            ..
        } = self;
        let (silence, no_uplink) = (self.silence.as_millis(), NO_UPLINK.as_secs());
        let (inner, recover) = (run("inner"), run("recover"));
        let text = format!(
            "monitor = {{ no_uplink_s = {no_uplink} }}
limit = [{{ product = 'camera.temperature', above = 60, fault = 'probe.overheat' }}]
sequence = [
  {{ name = 'outer', steps = [{{ {inner}, after_ms = 700 }}] }},
  {{ name = 'inner', steps = [{{ command = 'probe.hazard', args = [0] }}] }},
  {{ name = 'recover', on_failure = 'continue', steps = [{{ command = 'camera.capture' }},
    {{ command = 'fault_correction.clear_fault_response', args = ['probe.alarm'], after_ms = 5000 }}] }},
  {{ name = 'cool', steps = [{{ command = 'camera.cool' }}, {{ command = 'router.noop' }}] }},
  {{ name = 'rescue', steps = [{{ command = 'router.noop' }}, {{ command = 'downlink.enable_forwarding', after_ms = 20000 }},
    {{ command = 'probe.plain', args = [2] }}] }},
  {{ name = 'silence', {trigger} resume = {silence_resumes}, steps = [{{ command = 'downlink.disable_forwarding' }},
    {{ command = 'downlink.enable_forwarding', after_ms = {silence} }}] }},
  {{ name = 'count', resume = true, steps = [{{ command = 'probe.plain', args = [3] }},
    {{ command = 'probe.plain', args = [4], after_ms = 30 }}, {{ command = 'probe.plain', args = [5], after_ms = 9000 }}] }},
]
fault_response = [
  {{ fault = 'probe.overheat', {cooling}, latching = {latching}, enabled = {enabled} }},
  {{ fault = 'monitor.no_uplink', {rescue}{repeat} }},
  {{ fault = 'probe.alarm', {recover}, latching = true }},
  {{ fault = 'probe.nag', command = 'system.restart_unit', args = ['camera.service'] }},
  {{ fault = 'storage.failing', command = 'router.noop' }},
]"
        );
        self.with_hardware(&text, key)
    }

    fn with_hardware(&self, text: &str, key: &Path) -> Config {
        let events = (0..CHATTER).map(|number| format!("{{ name = 'e{number}' }},"));
        let events: String = events.collect();
        let Self {
            tick_hz,
            downlink_bps,
            ..
        } = self;
        let text = format!(
            "{text}
{TABLES}
tick_hz = {tick_hz}
recorder = {{ size_mib = 1 }}
system = {{ reboot = true, units = ['camera.service', 'modem.service'], helper_timeout_s = 20 }}
link = [
  {{ name = 'radio', type = 'uart', device = '/dev/null', downlink_bps = {downlink_bps} }},
  {{ name = 'secured', type = 'udp', listen = '127.0.0.1:1', send_to = '127.0.0.1:2', framing = 'ccsds', sdls = {{ key_file = {key:?} }} }},
]
[[process]]
name = 'camera'
instance = 64
commands = [{{ name = 'capture' }}, {{ name = 'cool' }}]
products = [{{ name = 'temperature', type = 'f32', max = 85 }}]
events = [{events}]
packets = [{{ name = 'image' }}]"
        );
        let config = Config::parse(&text, "simulation".as_ref(), &mission());
        config.and_then(Config::with_keys).unwrap()
    }
}
