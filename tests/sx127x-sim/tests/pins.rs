//! The simulated chip at its pins, without a driver.

use std::time::Duration;

use embedded_hal::spi::{Operation, SpiDevice};
use sx127x_sim::{Air, Chip, ManualClock};

fn write(chip: &Chip, pairs: &[(u8, u8)]) {
    for &(address, value) in pairs {
        chip.transfer(&mut [0x80 | address, value]);
    }
}

fn read(chip: &Chip, address: u8) -> u8 {
    let mut value = [0];
    chip.spi()
        .transaction(&mut [Operation::Write(&[address]), Operation::Read(&mut value)])
        .unwrap();
    value[0]
}

/// Three chips in LoRa standby, with CRC.
fn chips() -> (ManualClock, [Chip; 3]) {
    let clock = ManualClock::default();
    let air = Air::new(clock.reader());
    let chips = [air.chip(), air.chip(), air.chip()];
    for chip in &chips {
        write(chip, &[(0x01, 0x80), (0x01, 0x81), (0x1E, 0x74)]);
    }
    (clock, chips)
}

fn send(chip: &Chip, byte: u8) {
    write(
        chip,
        &[(0x40, 0x40), (0x0D, 0x80), (0x00, byte), (0x01, 0x83)],
    );
}

fn run_out(clock: &ManualClock, chip: &Chip) {
    while let Some(deadline) = chip.next_deadline() {
        assert!(!chip.dio0());
        clock.advance(deadline - clock.now());
    }
}

#[test]
fn the_deadlines_lead_to_the_rise_of_dio0_on_both_sides() {
    let (clock, [sender, receiver, idle]) = chips();
    write(&receiver, &[(0x01, 0x85)]);
    let on_a_thread = sender.clone();
    std::thread::spawn(move || send(&on_a_thread, 42))
        .join()
        .unwrap();
    run_out(&clock, &receiver);
    assert_eq!(clock.now(), Duration::from_micros(25_856));
    assert!(sender.dio0() && receiver.dio0() && !idle.dio0());
    assert_eq!((read(&sender, 0x01), read(&receiver, 0x00)), (0x81, 42));
    write(&receiver, &[(0x12, 0x40)]);
    assert!(!receiver.dio0());
}

#[test]
fn after_a_frame_the_pointer_is_on_its_last_byte_and_the_header_stays_valid() {
    let (clock, [sender, receiver, _]) = chips();
    write(&receiver, &[(0x0F, 0x30), (0x01, 0x85)]);
    send(&sender, 1);
    run_out(&clock, &receiver);
    assert_eq!((read(&receiver, 0x25), read(&receiver, 0x18)), (0x30, 0x0C));
}

#[test]
fn overlapping_frames_give_a_crc_error() {
    let (clock, [first, second, receiver]) = chips();
    write(&receiver, &[(0x01, 0x85)]);
    send(&first, 1);
    clock.advance(Duration::from_millis(20));
    send(&second, 2);
    clock.advance(Duration::from_secs(1));
    assert_eq!(read(&receiver, 0x12), 0x70);
}

#[test]
fn a_receiver_that_misses_the_preamble_gets_nothing() {
    let (clock, [sender, receiver, _]) = chips();
    send(&sender, 1);
    clock.advance(Duration::from_millis(5));
    write(&receiver, &[(0x01, 0x85)]);
    run_out(&clock, &receiver);
    assert_eq!(read(&receiver, 0x12), 0);
}

#[test]
fn a_reset_needs_its_time_and_leaves_the_fsk_modem_which_only_sleep_can_change() {
    let (clock, [chip, ..]) = chips();
    chip.set_reset(false);
    chip.set_reset(true);
    assert_eq!(read(&chip, 0x01), 0x81);
    chip.set_reset(false);
    clock.advance(Duration::from_micros(100));
    chip.set_reset(true);
    assert_eq!(read(&chip, 0x42), 0);
    clock.advance(Duration::from_millis(5));
    write(&chip, &[(0x01, 0x81)]);
    assert_eq!((read(&chip, 0x42), read(&chip, 0x01)), (0x12, 0x01));
}
