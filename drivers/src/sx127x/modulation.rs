//! The arithmetic of LoRa: symbols and time on air (data sheet 4.1.1).

use std::time::Duration;

use super::Settings;

/// One of the chip's bandwidths.
#[derive(Clone, Copy)]
pub(super) struct Bandwidth {
    /// As the data sheet rounds it.
    pub hz: u32,
    /// Its number in RegModemConfig1.
    pub code: u8,
    /// The exact bandwidth is 500 kHz divided by this.
    pub divider: u32,
}

const fn bandwidth(hz: u32, code: u8, divider: u32) -> Bandwidth {
    Bandwidth { hz, code, divider }
}

pub(super) const BANDWIDTHS: [Bandwidth; 10] = [
    bandwidth(7_800, 0, 64),
    bandwidth(10_400, 1, 48),
    bandwidth(15_600, 2, 32),
    bandwidth(20_800, 3, 24),
    bandwidth(31_250, 4, 16),
    bandwidth(41_700, 5, 12),
    bandwidth(62_500, 6, 8),
    bandwidth(125_000, 7, 4),
    bandwidth(250_000, 8, 2),
    bandwidth(500_000, 9, 1),
];

/// The shape of a frame, which always has a header and a CRC.
#[derive(Clone, Copy)]
pub(super) struct Modulation {
    pub bandwidth: Bandwidth,
    pub spreading_factor: u8,
    pub coding_rate: u8,
    pub preamble: u16,
}

impl Modulation {
    /// Unchecked settings give a meaningless result, but no panic.
    pub fn new(settings: &Settings) -> Self {
        let chosen = BANDWIDTHS
            .into_iter()
            .find(|known| known.hz == settings.bandwidth_hz);
        Self {
            bandwidth: chosen.unwrap_or(BANDWIDTHS[0]),
            spreading_factor: settings.spreading_factor.clamp(7, 12),
            coding_rate: settings.coding_rate.clamp(5, 8),
            preamble: settings.preamble,
        }
    }

    pub fn symbol(&self) -> Duration {
        Duration::from_micros(2 << self.spreading_factor) * self.bandwidth.divider
    }

    /// LowDataRateOptimize is mandatory when a symbol lasts longer than 16 ms.
    pub fn low_data_rate(&self) -> bool {
        self.symbol() > Duration::from_millis(16)
    }

    pub fn time_on_air(&self, length: u8) -> Duration {
        let factor = u32::from(self.spreading_factor);
        let bits = (8 * u32::from(length) + 28 + 16).saturating_sub(4 * factor);
        let bits_per_block = 4 * (factor - 2 * u32::from(self.low_data_rate()));
        let payload = 8 + bits.div_ceil(bits_per_block) * u32::from(self.coding_rate);
        // The chip adds 4.25 symbols to the preamble.
        self.symbol() / 4 * (4 * (u32::from(self.preamble) + payload) + 17)
    }
}
