//! A busy recording that must replay bit for bit, so that a change of structure changes no telemetry.
//!
//! After a change that is meant to alter telemetry, `FLIGHTD_BLESS=1` records it again.

use std::fs;

use flightd::Mission;
use flightd::assembly::{Assembly, Input};
use flightd::recording::replay;
use flightd_components::dictionary::Kind;
use flightd_components::io::{HostSample, RingStatus};
use flightd_rig::{Craft, Disk, HEALTHY, Helper, MS, S, parse};
use flightd_wire::Fingerprint;

const PINNED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../tests/data/formats/busy");

const CONFIGURATION: &str = "
tick_hz = 2
recorder = {}
system = { set_time = true, units = ['a.service', 'b.service'], helper_timeout_s = 4 }
monitor = { no_uplink_s = 6, too_hot_degc = 80, disk_low_mib = 50 }
limit = [{ product = 'camera.temperature', above = 60, fault = 'camera.hot' }]
packet = [{ name = 'beacon', apid = 200, period_s = 3, products = ['monitor.temperature', 'recorder.size'] }]
sequence = [
  { name = 'quiet', steps = [{ command = 'downlink.disable_forwarding' }, { command = 'downlink.enable_forwarding', after_ms = 1500 }] },
  { name = 'cool', resume = true, steps = [{ command = 'camera.off' }, { command = 'system.stop_unit', args = ['b.service'], after_ms = 700 }] },
]
fault_response = [
  { fault = 'camera.hot', command = 'schedule.run_sequence', args = ['cool'], retry = true },
  { fault = 'monitor.no_uplink', command = 'system.restart_unit', args = ['a.service'], repeat_s = 5 },
  { fault = 'monitor.too_hot', command = 'router.noop_arg', args = [7], latching = true },
  { fault = 'recorder.failing', command = 'router.noop' },
  { fault = 'system.test', command = 'system.raise_fault', args = ['monitor.disk_low'] },
]
[[process]]
name = 'camera'
instance = 64
heartbeat_s = 5
commands = [{ name = 'off' }, { name = 'zoom', args = [{ name = 'factor', type = 'u8', max = 9 }] }]
products = [{ name = 'temperature', type = 'f32', max = 85 }]
faults = [{ name = 'hot' }]
packets = [{ name = 'image' }]
[[link]]
name = 'radio'
type = 'uart'
device = '/dev/null'
downlink_bps = 19200
";

const COMMANDS: [&str; 20] = [
    "router.noop",
    "router.noop_arg 868",
    "router.noop_response",
    "protector.arm 2",
    "!system.raise_fault system.test",
    "!fault_correction.clear_all_fault_responses",
    "!schedule.run_sequence quiet",
    "schedule.store_in 900 > camera.zoom 3",
    "schedule.store_in 0 > telemetry.send_packet telemetry.housekeeping",
    "schedule.list",
    "recorder.play 0 4000000000",
    "recorder.stop",
    "telemetry.set_packet_period telemetry.beacon 2",
    "telemetry.mute_event router.noop_received",
    "system.restart_unit a.service",
    "system.start_unit b.service",
    "system.start_unit c.service",
    "!system.set_time 1600000000",
    "camera.zoom 2",
    "radio.reset",
];

fn fly() -> Vec<u8> {
    let (mut craft, mut random) = (Craft::new(CONFIGURATION), fastrand::Rng::with_seed(1));
    craft.ok("schedule.store_in 3000 > router.noop");
    craft.checks_replay = true;
    craft.restart();
    craft.radios[0].echo = Some(300 * MS);
    for round in 0..500 {
        let line = COMMANDS[random.usize(..COMMANDS.len())];
        match random.u8(..16) {
            0..4 if round % 200 < 120 => craft.uplink(line.trim_start_matches('!')),
            0..8 => drop(craft.post(line)),
            8 => craft.attach("camera"),
            9 => drop(craft.execute(random.bool())),
            10 => {
                let degrees = f32::from(random.u8(40..95));
                craft.publish(Kind::Product, "camera.temperature", &degrees.to_be_bytes());
                craft.publish(Kind::Packet, "camera.image", &[round as u8; 40]);
            }
            11 => craft.helper = [Helper::Takes(S), Helper::Fails, Helper::Hangs][round % 3],
            12 => craft.disk = [HEALTHY, HEALTHY, Disk::Full, Disk::Hung][round % 4],
            13 if round % 3 == 0 => craft.handle(Input::Disconnected(1)),
            13 => {
                let mut damaged = craft.framed(2, "router.noop_arg 5");
                *damaged.last_mut().unwrap() ^= 1;
                craft.receive(0, &damaged);
            }
            _ => {
                let host = HostSample {
                    cpu_load: random.f32(),
                    memory_free: 100.0,
                    disk_free: random.u8(40..70).into(),
                    temperature: random.u8(70..90).into(),
                };
                let ring = RingStatus {
                    size_kib: round as u32,
                    drops: round as u32 / 7,
                    error_number: if round % 5 == 0 { 28 } else { 0 },
                };
                craft.sample_host(host);
                craft.sample_ring(ring);
            }
        }
        craft.run(random.u32(..300) * MS);
    }
    craft.stop();
    craft.recording()
}

#[test]
fn the_pinned_recording_replays_bit_for_bit() {
    let (tape, digest) = (format!("{PINNED}.tape"), format!("{PINNED}.digest"));
    let blesses = std::env::var_os("FLIGHTD_BLESS").is_some();
    if blesses {
        fs::write(&tape, fly()).unwrap();
    }
    let mut assembly = Assembly::new(parse(CONFIGURATION).unwrap(), Mission::new()).unwrap();
    let (recording, mut telemetry) = (fs::read(tape).unwrap(), Vec::new());
    replay(&mut &recording[..], &mut assembly, &mut telemetry).unwrap();
    let mut hash = Fingerprint::default();
    hash.add(&telemetry);
    let found = format!("{} bytes, FNV-1a {:016x}\n", telemetry.len(), hash.0);
    if blesses {
        fs::write(&digest, &found).unwrap();
    }
    assert_eq!(found, fs::read_to_string(digest).unwrap());
}
