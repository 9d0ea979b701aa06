//! The configuration of a radio, and what the chip allows.

use std::path::PathBuf;
use std::time::Duration;

use super::half_duplex::Timing;
use super::modulation::{BANDWIDTHS, Modulation};

/// How a radio is wired and tuned. The fields are named as the keys of the configuration.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The spidev device.
    pub device: PathBuf,
    /// The GPIO character device that has the two lines.
    pub gpio_chip: PathBuf,
    /// The line to the chip's NRESET pin.
    pub reset_line: Option<u32>,
    /// The line from the chip's DIO0 pin. Without it the chip is polled.
    pub interrupt_line: Option<u32>,
    /// The clock of the SPI bus.
    pub spi_hz: u32,
    /// The centre of the channel.
    pub frequency_hz: u32,
    /// 7 to 12.
    pub spreading_factor: u8,
    /// One of the chip's ten bandwidths.
    pub bandwidth_hz: u32,
    /// 5 to 8, for the rates 4/5 to 4/8.
    pub coding_rate: u8,
    /// The length of the preamble in symbols.
    pub preamble: u16,
    /// Frames with another sync word are not received.
    pub sync_word: u8,
    /// The power at the chip's output.
    pub power_dbm: i8,
    /// Whether the antenna is on the PA_BOOST pin, as on an RFM95, or on RFO.
    pub pa_boost: bool,
    /// The share of the time that the transmitter may be on.
    pub duty_cycle_percent: f32,
}

/// A setting that the chip does not support.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{key}: {reason}")]
pub struct BadSetting {
    /// The key of the configuration.
    pub key: &'static str,
    /// What is wrong, and what would be right.
    pub reason: String,
}

impl Settings {
    /// Spreading factor 7 at 125 kHz and 13 dBm on PA_BOOST, polled, without a reset line.
    pub fn new(device: PathBuf, frequency_hz: u32) -> Self {
        Self {
            device,
            gpio_chip: PathBuf::from("/dev/gpiochip0"),
            reset_line: None,
            interrupt_line: None,
            spi_hz: 4_000_000,
            frequency_hz,
            spreading_factor: 7,
            bandwidth_hz: 125_000,
            coding_rate: 5,
            preamble: 8,
            sync_word: 0x12,
            power_dbm: 13,
            pa_boost: true,
            duty_cycle_percent: 100.0,
        }
    }

    /// Checks the settings against the limits of the SX127x family.
    ///
    /// # Errors
    /// The first setting that is out of range, or conflicts with another.
    pub fn check(&self) -> Result<(), BadSetting> {
        macro_rules! require {
            ($key:ident, $holds:expr, $right:expr) => {
                if !$holds {
                    return Err(BadSetting {
                        key: stringify!($key),
                        reason: format!("{} is not possible: use {}", self.$key, $right),
                    });
                }
            };
        }
        require!(
            spi_hz,
            matches!(self.spi_hz, 500_000..=10_000_000),
            "500000 to 10000000"
        );
        require!(
            frequency_hz,
            matches!(
                self.frequency_hz,
                137_000_000..=175_000_000 | 410_000_000..=525_000_000 | 779_000_000..=1_020_000_000
            ),
            "137 to 175, 410 to 525 or 779 to 1020 MHz, written in Hz"
        );
        // Spreading factor 6 has no header, so a frame could tell neither its length nor its CRC.
        require!(
            spreading_factor,
            matches!(self.spreading_factor, 7..=12),
            "7 to 12"
        );
        require!(
            bandwidth_hz,
            BANDWIDTHS.iter().any(|known| known.hz == self.bandwidth_hz),
            format_args!("one of {:?}", BANDWIDTHS.map(|known| known.hz))
        );
        require!(
            bandwidth_hz,
            self.frequency_hz > 175_000_000 || self.bandwidth_hz <= 125_000,
            "at most 125000 in the band from 137 to 175 MHz"
        );
        require!(
            coding_rate,
            matches!(self.coding_rate, 5..=8),
            "5 to 8, for 4/5 to 4/8"
        );
        require!(preamble, self.preamble >= 6, "6 to 65535 symbols");
        if self.pa_boost {
            require!(
                power_dbm,
                matches!(self.power_dbm, 2..=20),
                "2 to 20 with pa_boost"
            );
        } else {
            require!(
                power_dbm,
                matches!(self.power_dbm, -4..=14),
                "-4 to 14 without pa_boost"
            );
        }
        require!(
            duty_cycle_percent,
            (0.1..=100.0).contains(&self.duty_cycle_percent),
            "0.1 to 100"
        );
        // Data sheet 5.4.3: the high-power setting is rated for a duty cycle of 1 %.
        require!(
            power_dbm,
            self.power_dbm <= 17 || self.duty_cycle_percent <= 1.0,
            "at most 17, or a duty_cycle_percent of at most 1"
        );
        match self.interrupt_line {
            Some(line) if self.reset_line == Some(line) => Err(BadSetting {
                key: "interrupt_line",
                reason: format!("{line} is the reset_line: use the line that DIO0 is wired to"),
            }),
            _ => Ok(()),
        }
    }

    /// The sustained payload rate of full frames to a silent peer, allowing for listening periods
    /// and the duty cycle. It is at least 1.
    pub fn bits_per_second(&self) -> u32 {
        Timing::new(self).bits_per_second()
    }

    /// The longest time to expect between two frames of one packet from a peer with these settings.
    pub fn frame_gap(&self) -> Duration {
        Timing::new(self).frame_gap()
    }

    /// How long a frame of `length` bytes is on the air.
    pub fn time_on_air(&self, length: u8) -> Duration {
        Modulation::new(self).time_on_air(length)
    }
}
