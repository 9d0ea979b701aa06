//! Only what the ground sent runs.

use flightd_components::dictionary::Kind;
use flightd_rig::{Craft, MS, S};
use flightd_wire::framing::SYNC_WORD;
use flightd_wire::{TelemetryPacket, xor8};

use crate::NONE;
use crate::timing::{downlink, with_radio};

const CAMERA: &str = "[[process]]\nname = 'camera'\ninstance = 64\npackets = [{ name = 'image' }]";

fn echoing(keys: &str) -> Craft {
    let mut craft = with_radio(10, keys);
    craft.radios[0].echo = Some(500 * MS);
    craft
}

/// A packet that is cut after 8 bytes and claims 41, then an arm and a protected command.
fn cut_and_commands(craft: &Craft) -> Vec<u8> {
    let cut = [&SYNC_WORD[..], &[0x18, 8, 0xC0, 0, 0, 34, 0, 0]].concat();
    let command = craft.framed(2, "router.noop_arg 7");
    [cut, craft.framed(1, "protector.arm 5"), command].concat()
}

fn has_inner_sync_word(line: &[u8]) -> bool {
    line[1..].windows(4).any(|word| word == SYNC_WORD)
}

#[test]
fn commands_behind_a_cut_packet_run_once_on_a_link_that_echoes() {
    let mut craft = echoing("[protector]\ncommands = ['router.noop_arg']");
    craft.receive(0, &cut_and_commands(&craft));
    craft.run(10 * S);
    assert_eq!(craft.noops(), [7]);
    assert_eq!(craft.get("monitor.uplink_silence"), "10 s");
}

#[test]
fn no_error_packet_holds_a_sync_word_and_so_a_damaged_echo_of_it_runs_nothing() {
    let mut craft = with_radio(10, "[recorder]");
    craft.receive(0, &cut_and_commands(&craft));
    let hidden = hex::encode(craft.framed(3, "router.noop_arg 8"));
    craft.uplink(&format!("schedule.store_in 0 system.restart 0x{hidden}"));
    craft.ok("recorder.play 0 4000000000");
    craft.run(S);
    assert_eq!(craft.noops(), [7]);
    let mut errors = downlink(&mut craft);
    errors.retain(|it| matches!(it.apid(), 16 | 32));
    assert_eq!(errors.len(), 4, "each goes live, and is played");
    for mut sent in errors {
        assert!(
            TelemetryPacket::parse(&sent.line[4..]).is_some() && !has_inner_sync_word(&sent.line)
        );
        sent.line[12] ^= 1;
        craft.receive(0, &sent.line);
    }
    craft.run(5 * S);
    assert_eq!(craft.noops(), NONE);
    assert_eq!(craft.get("depacketizer.rejected_packet_count"), "1");
}

#[test]
fn the_crafts_own_telemetry_is_counted_and_skipped_in_silence_with_every_framing() {
    for framing in [
        "'sync'",
        "'raw'",
        "'kiss'",
        "'ccsds'",
        "'ccsds'\ncltu = true",
    ] {
        let mut craft = echoing(&format!(
            "downlink_bps = 9600\nframing = {framing}\n{CAMERA}"
        ));
        craft.attach("camera");
        craft.publish(
            Kind::Packet,
            "camera.image",
            &craft.framed(1, "router.noop_arg 1"),
        );
        craft.run(S);
        let sent_before = downlink(&mut craft).len();
        craft.world.seen.clear();
        craft.run(9200 * MS);
        let is_event = |seen: &_| matches!(seen, flightd_rig::Seen::Event(..)).then_some(());
        assert_eq!(craft.take(is_event), [], "{framing}");
        let sent = sent_before + downlink(&mut craft).len();
        let echoes: usize = craft.get("system.echo_count").parse().unwrap();
        assert!(
            echoes <= sent && echoes + 6 >= sent,
            "{framing}: {echoes} of {sent}"
        );
        assert_eq!(craft.get("depacketizer.accepted_packet_count"), "0");
        assert_eq!(craft.get("radio.rx_error_count"), "0", "{framing}");
    }
}

#[test]
fn a_command_inside_a_sound_packet_that_is_no_command_does_not_run() {
    // Marked as telemetry, without a secondary header, and with too many arguments.
    for (first, filler) in [(0x08, 0), (0x10, 0), (0x18, 300)] {
        let mut craft = with_radio(10, "");
        let data = [
            &[0, 0],
            &craft.framed(1, "router.noop_arg 1")[..],
            &vec![0; filler],
        ]
        .concat();
        let [high, low] = (data.len() as u16 - 1).to_be_bytes();
        let mut packet = [&[first, 8, 0xC0, 0, high, low], &data[..]].concat();
        packet[7] = xor8(&packet);
        craft.receive(0, &[&SYNC_WORD, &packet[..]].concat());
        craft.run(5 * S);
        assert_eq!(craft.noops(), NONE);
        assert_eq!(craft.get("depacketizer.rejected_packet_count"), "1");
    }
}

#[test]
fn no_command_runs_from_inside_a_packet_with_a_right_crc_whatever_its_header() {
    for first in [0x0080_u16, 0x0400, 0x0C00, 0x1400] {
        let mut craft = Craft::new("");
        let hidden = craft.framed(1, "router.noop_arg 1");
        let mut packet = [
            &first.to_be_bytes()[..],
            &[0xC0, 0, 0, hidden.len() as u8 + 1],
            &hidden,
        ]
        .concat();
        packet.extend(flightd_wire::crc16(&packet).to_be_bytes());
        craft.receive(
            0,
            &[&flightd_wire::framing::SYNC_WORD, &packet[..]].concat(),
        );
        craft.run(5 * S);
        assert_eq!(craft.noops(), crate::NONE, "{first:#x}");
    }
}
