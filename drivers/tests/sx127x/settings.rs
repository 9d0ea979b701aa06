//! Which settings are rejected, and the register values for valid ones.

use std::io::ErrorKind;

use flightd_drivers::Tokens;
use flightd_drivers::sx127x::Settings;

use crate::bench::*;

type Change = fn(&mut Settings);

#[test]
fn an_unsupported_setting_is_reported_with_its_valid_values() {
    let cases: [(Change, &str, &str); 16] = [
        (|s| s.spi_hz = 10_000_001, "spi_hz", "10000000"),
        (|s| s.frequency_hz = 868, "frequency_hz", "in Hz"),
        (
            |s| s.frequency_hz = 600_000_000,
            "frequency_hz",
            "410 to 525",
        ),
        (|s| s.spreading_factor = 6, "spreading_factor", "7 to 12"),
        (|s| s.spreading_factor = 255, "spreading_factor", "7 to 12"),
        (|s| s.bandwidth_hz = 0, "bandwidth_hz", "62500, 125000"),
        (
            |s| (s.frequency_hz, s.bandwidth_hz) = (169_000_000, 250_000),
            "bandwidth_hz",
            "at most",
        ),
        (|s| s.coding_rate = 4, "coding_rate", "5 to 8"),
        (|s| s.preamble = 5, "preamble", "6 to"),
        (|s| s.power_dbm = 1, "power_dbm", "2 to 20"),
        (|s| s.power_dbm = 18, "power_dbm", "duty_cycle_percent"),
        (
            |s| (s.pa_boost, s.power_dbm) = (false, 15),
            "power_dbm",
            "-4 to 14",
        ),
        (
            |s| s.duty_cycle_percent = 0.0,
            "duty_cycle_percent",
            "0.1 to 100",
        ),
        (
            |s| s.duty_cycle_percent = f32::NAN,
            "duty_cycle_percent",
            "0.1 to 100",
        ),
        (
            |s| s.duty_cycle_percent = f32::INFINITY,
            "duty_cycle_percent",
            "0.1 to 100",
        ),
        (
            |s| (s.reset_line, s.interrupt_line) = (Some(4), Some(4)),
            "interrupt_line",
            "DIO0",
        ),
    ];
    for (change, key, advice) in cases {
        let settings = with(change);
        let bad = settings.check().unwrap_err();
        assert_eq!(bad.key, key);
        assert!(bad.reason.contains(advice), "{bad}");
        // Neither panics when it is asked before the check.
        assert!(settings.bits_per_second() > 0 && !settings.frame_gap().is_zero());
    }
}

#[test]
fn the_registers_hold_the_known_values_and_the_workarounds_for_the_errata() {
    let cases: [(Change, &[(u8, u8)]); 11] = [
        (
            |s| s.frequency_hz = 915_000_000,
            &[(0x06, 0xE4), (0x07, 0xC0), (0x08, 0), (0x01, 0x85)],
        ),
        (
            |s| s.frequency_hz = 434_000_000,
            &[(0x06, 0x6C), (0x07, 0x80), (0x08, 0), (0x01, 0x8D)],
        ),
        (
            |_| (),
            &[
                (0x1D, 0x72),
                (0x1E, 0x74),
                (0x26, 0x04),
                (0x31, 0x43),
                (0x2F, 0x40),
                (0x36, 3),
            ],
        ),
        (|s| s.spreading_factor = 11, &[(0x26, 0x0C)]),
        (
            |s| s.bandwidth_hz = 500_000,
            &[(0x31, 0xC3), (0x36, 0x02), (0x3A, 0x64)],
        ),
        (
            |s| (s.frequency_hz, s.bandwidth_hz) = (434_000_000, 500_000),
            &[(0x3A, 0x7F)],
        ),
        (
            |s| (s.frequency_hz, s.bandwidth_hz) = (434_000_000, 7800),
            &[(0x2F, 0x48), (0x08, 0x80)],
        ),
        (|s| s.power_dbm = 17, &[(0x09, 0x8F), (0x4D, 0x84)]),
        (
            |s| (s.power_dbm, s.duty_cycle_percent) = (20, 1.0),
            &[(0x09, 0x8F), (0x4D, 0x87)],
        ),
        (|s| (s.pa_boost, s.power_dbm) = (false, 14), &[(0x09, 0x7E)]),
        (
            |s| (s.preamble, s.sync_word) = (0x102, 0x2B),
            &[(0x20, 1), (0x21, 2), (0x39, 0x2B)],
        ),
    ];
    for (change, registers) in cases {
        let bench = Bench::new(&with(change));
        for &(address, value) in registers {
            assert_eq!(
                bench.craft.chip.register(address),
                value,
                "register {address:#x}"
            );
        }
    }
}

#[test]
fn a_missing_device_and_one_that_is_not_spidev_give_different_errors() {
    let folder = tempfile::tempdir().unwrap();
    let poll = mio::Poll::new().unwrap();
    let tokens = Tokens {
        data: mio::Token(0),
        listener: mio::Token(1),
    };
    let settings = with(|s| s.device = folder.path().join("spidev9.9"));
    let failure = || settings.open(poll.registry(), tokens).err().unwrap();
    assert_eq!(failure().kind(), ErrorKind::NotFound);
    assert_eq!(
        failure().raw_os_error(),
        Some(2),
        "the link names the device, and reports the errno"
    );
    std::fs::write(&settings.device, "").unwrap();
    assert!(failure().to_string().starts_with("cannot set up SPI on"));
}

#[test]
fn the_table_of_rates_in_the_manual_is_what_the_driver_computes() {
    let manual = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/radios.md");
    let manual = std::fs::read_to_string(manual).unwrap();
    let rows = [
        (7, 500_000, 100.0),
        (7, 125_000, 100.0),
        (7, 125_000, 10.0),
        (7, 125_000, 1.0),
        (9, 125_000, 100.0),
        (12, 125_000, 100.0),
    ];
    let table = rows
        .map(|(factor, hz, percent)| {
            let settings = with(|s| {
                (s.spreading_factor, s.bandwidth_hz, s.duty_cycle_percent) = (factor, hz, percent)
            });
            let (frame, rate) = (
                settings.time_on_air(255).as_secs_f32(),
                settings.bits_per_second(),
            );
            format!("| {factor} | {hz} | {percent} | {frame:.2} s | {rate} |\n")
        })
        .concat();
    assert!(manual.contains(&table), "the table should be\n{table}");
}
