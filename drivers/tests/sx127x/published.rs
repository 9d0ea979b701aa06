//! Our driver and our simulation against crates of others: the driver `sx127x_lora`, and the
//! arithmetic of `lora-modulation`.

use std::convert::Infallible;

use embedded_hal_02::blocking::{delay::DelayMs, spi};
use embedded_hal_02::digital::v2::OutputPin;
use lora_modulation::{Bandwidth, BaseBandModulationParams, CodingRate, SpreadingFactor};
use sx127x_lora::{LoRa, RadioMode};
use sx127x_sim::{Chip, ManualClock};

use crate::bench::*;

/// `sx127x_lora` makes one call for each assertion of chip select.
struct Bus(Chip);

impl spi::Transfer<u8> for Bus {
    type Error = Infallible;
    fn transfer<'a>(&mut self, bytes: &'a mut [u8]) -> Result<&'a [u8], Infallible> {
        self.0.transfer(bytes);
        Ok(bytes)
    }
}

impl spi::Write<u8> for Bus {
    type Error = Infallible;
    fn write(&mut self, bytes: &[u8]) -> Result<(), Infallible> {
        self.0.transfer(&mut bytes.to_vec());
        Ok(())
    }
}

/// The chip's NRESET pin, or an unconnected pin.
struct Pin(Option<Chip>);

impl OutputPin for Pin {
    type Error = Infallible;
    fn set_low(&mut self) -> Result<(), Infallible> {
        if let Some(chip) = &self.0 {
            chip.set_reset(false);
        }
        Ok(())
    }
    fn set_high(&mut self) -> Result<(), Infallible> {
        if let Some(chip) = &self.0 {
            chip.set_reset(true);
        }
        Ok(())
    }
}

struct Delay(ManualClock);

impl DelayMs<u8> for Delay {
    fn delay_ms(&mut self, count: u8) {
        self.0.advance(MILLISECOND * count.into());
    }
}

fn published(bench: &Bench) -> LoRa<Bus, Pin, Pin, Delay> {
    let chip = bench.air.chip();
    LoRa::new(
        Bus(chip.clone()),
        Pin(None),
        Pin(Some(chip)),
        915,
        Delay(bench.clock.clone()),
    )
    .unwrap()
}

#[test]
fn a_published_driver_exchanges_frames_with_ours_in_both_directions() {
    for (factor, bandwidth, rate) in [
        (7, 125_000, 5),
        (9, 500_000, 6),
        (12, 125_000, 8),
        (8, 31_250, 5),
    ] {
        let settings = with(|s| {
            (s.frequency_hz, s.coding_rate) = (915_000_000, rate);
            (s.spreading_factor, s.bandwidth_hz) = (factor, bandwidth);
        });
        let mut bench = Bench::new(&settings);
        let mut theirs = published(&bench);
        theirs.set_signal_bandwidth(bandwidth.into()).unwrap();
        theirs.set_spreading_factor(factor).unwrap();
        theirs.set_coding_rate_4(rate).unwrap();
        theirs.set_crc(true).unwrap();
        let bytes: [u8; 255] = std::array::from_fn(|index| !(index as u8));
        for length in [1, 200, 255] {
            theirs.transmit_payload(bytes, length).unwrap();
            assert!(theirs.transmitting().unwrap());
            bench.run(settings.frame_gap());
            assert!(!theirs.transmitting().unwrap());
            assert_eq!(bench.craft.frames.pop().unwrap(), bytes[..length]);

            theirs.set_mode(RadioMode::RxContinuous).unwrap();
            bench.craft.queue.push_back(bytes[255 - length..].to_vec());
            bench.run(settings.frame_gap());
            assert_eq!(theirs.poll_irq(Some(1)).unwrap(), length);
            assert_eq!(
                theirs.read_packet().unwrap()[..length],
                bytes[255 - length..]
            );
        }
    }
}

#[test]
fn a_frame_whose_header_announces_no_crc_is_dropped_and_counted() {
    let mut bench = Bench::new(&with(|s| s.frequency_hz = 915_000_000));
    let mut theirs = published(&bench);
    for crc in [true, false, true] {
        theirs.set_crc(crc).unwrap();
        theirs.transmit_payload([crc.into(); 255], 1).unwrap();
        bench.run(SECOND);
    }
    assert_eq!(bench.craft.frames, [[1], [1]]);
    assert_eq!(bench.craft.corrupt, 1);
}

#[test]
fn the_time_on_air_is_that_of_a_published_calculator() {
    use {Bandwidth::*, CodingRate::*, SpreadingFactor::*};
    for factor in [_7, _8, _9, _10, _11, _12] {
        // It works with rounded bandwidths, so only the round ones compare exactly.
        for bandwidth in [_31KHz, _62KHz, _125KHz, _250KHz, _500KHz] {
            for rate in [_4_5, _4_6, _4_7, _4_8] {
                let theirs = BaseBandModulationParams::new(factor, bandwidth, rate);
                let ours = with(|s| {
                    (s.spreading_factor, s.bandwidth_hz) = (factor.factor() as u8, bandwidth.hz());
                    s.coding_rate = rate.denom() as u8;
                });
                for length in 1..=255 {
                    let expected = theirs.time_on_air_us(Some(8), true, length);
                    assert_eq!(
                        ours.time_on_air(length).as_micros(),
                        expected.into(),
                        "{ours:?}"
                    );
                }
            }
        }
    }
}
