//! The chip's registers in LoRa mode (data sheet 6.4), and the values that the settings give them.

use super::Settings;
use super::modulation::Modulation;

pub const FIFO: u8 = 0x00;
pub const OP_MODE: u8 = 0x01;
pub const FRF: u8 = 0x06;
pub const PA_CONFIG: u8 = 0x09;
const OCP: u8 = 0x0B;
const LNA: u8 = 0x0C;
pub const FIFO_ADDR_PTR: u8 = 0x0D;
const FIFO_TX_BASE: u8 = 0x0E;
const FIFO_RX_BASE: u8 = 0x0F;
pub const FIFO_RX_CURRENT: u8 = 0x10;
const IRQ_MASK: u8 = 0x11;
pub const IRQ_FLAGS: u8 = 0x12;
pub const MODEM_STAT: u8 = 0x18;
const MODEM_CONFIG_1: u8 = 0x1D;
const MODEM_CONFIG_2: u8 = 0x1E;
const PREAMBLE_MSB: u8 = 0x20;
const PREAMBLE_LSB: u8 = 0x21;
pub const PAYLOAD_LENGTH: u8 = 0x22;
const MAX_PAYLOAD_LENGTH: u8 = 0x23;
const HOP_PERIOD: u8 = 0x24;
pub const FIFO_RX_BYTE_ADDR: u8 = 0x25;
const MODEM_CONFIG_3: u8 = 0x26;
const IF_FREQ_1: u8 = 0x2F;
const IF_FREQ_2: u8 = 0x30;
const DETECT_OPTIMIZE: u8 = 0x31;
const INVERT_IQ: u8 = 0x33;
const HIGH_BW_OPTIMIZE_1: u8 = 0x36;
const DETECTION_THRESHOLD: u8 = 0x37;
const SYNC_WORD: u8 = 0x39;
const HIGH_BW_OPTIMIZE_2: u8 = 0x3A;
const INVERT_IQ_2: u8 = 0x3B;
/// In FSK mode only.
pub const IMAGE_CAL: u8 = 0x3B;
pub const DIO_MAPPING_1: u8 = 0x40;
pub const VERSION: u8 = 0x42;
const PA_DAC: u8 = 0x4D;

// RegOpMode
pub const LORA: u8 = 0x80;
const LOW_FREQUENCY: u8 = 0x08;
pub const SLEEP: u8 = 0;
pub const STANDBY: u8 = 1;
pub const TRANSMIT: u8 = 3;
pub const RECEIVE: u8 = 5;

// RegIrqFlags
pub const RX_DONE: u8 = 0x40;
pub const CRC_ERROR: u8 = 0x20;
pub const TX_DONE: u8 = 0x08;

// RegModemStat: "signal synchronized" and "signal detected". "RX on-going" (0x04) is left out, as
// other drivers leave it out. So is "header info valid" (0x08): the data sheet does not say when it falls.
pub const FRAME_COMING: u8 = 0x02 | 0x01;

// RegHopChannel
pub const CRC_ON_PAYLOAD: u8 = 0x40;

// RegImageCal. The start value keeps the default temperature threshold.
pub const CALIBRATE: u8 = 0x42;
pub const CALIBRATING: u8 = 0x20;

// RegDioMapping1
pub const DIO0_RX_DONE: u8 = 0x00;
pub const DIO0_TX_DONE: u8 = 0x40;

/// What RegVersion holds in the whole family.
pub const SILICON: u8 = 0x12;

/// The register values for one [`Settings`].
pub struct Image {
    /// Registers and values that are written at set-up, and that `Chip::verify` reads back.
    pub watched: [(u8, u8); 12],
    /// Written in this order but not compared: the chip changes some, and others are undocumented.
    pub tuning: [(u8, u8); 10],
    /// Errata 2.1, for 500 kHz only.
    pub wide_band: Option<(u8, u8)>,
    pub transmit_frequency: [u8; 3],
    pub receive_frequency: [u8; 3],
    /// The bit of RegOpMode that goes with the band.
    pub band: u8,
    /// Data sheet 5.5.5.
    pub rssi_offset: f32,
}

impl Image {
    pub fn new(settings: &Settings) -> Self {
        let modulation = Modulation::new(settings);
        let bandwidth = modulation.bandwidth;
        let high_band = settings.frequency_hz > 525_000_000;
        let wide = bandwidth.hz == 500_000;
        let [preamble_high, preamble_low] = settings.preamble.to_be_bytes();
        let (pa_config, pa_dac, ocp) = amplifier(settings);
        // Errata 2.3: below 500 kHz the IF is set by hand against spurious reception, and below
        // 62.5 kHz the receiver is then tuned one bandwidth higher.
        let (if_frequency, shift_hz) = match bandwidth.code {
            0 => (0x48, 500_000 / bandwidth.divider),
            1..=5 => (0x44, 500_000 / bandwidth.divider),
            _ => (0x40, 0),
        };
        Self {
            watched: [
                (PA_CONFIG, pa_config),
                (FIFO_TX_BASE, 0),
                (FIFO_RX_BASE, 0),
                (IRQ_MASK, !(RX_DONE | CRC_ERROR | TX_DONE)),
                (
                    MODEM_CONFIG_1,
                    (bandwidth.code << 4) | ((modulation.coding_rate - 4) << 1),
                ),
                (MODEM_CONFIG_2, (modulation.spreading_factor << 4) | 0x04), // with CRC
                (
                    MODEM_CONFIG_3,
                    (u8::from(modulation.low_data_rate()) << 3) | 0x04,
                ), // with AGC
                (PREAMBLE_MSB, preamble_high),
                (PREAMBLE_LSB, preamble_low),
                (MAX_PAYLOAD_LENGTH, 0xFF),
                (HOP_PERIOD, 0),
                (SYNC_WORD, settings.sync_word),
            ],
            tuning: [
                (PA_DAC, pa_dac),
                (OCP, ocp),
                (LNA, if high_band { 0x23 } else { 0x20 }),
                (DETECT_OPTIMIZE, if wide { 0xC3 } else { 0x43 }),
                (IF_FREQ_1, if_frequency),
                (IF_FREQ_2, 0),
                (DETECTION_THRESHOLD, 0x0A),
                (INVERT_IQ, 0x27),
                (INVERT_IQ_2, 0x1D),
                (HIGH_BW_OPTIMIZE_1, if wide { 0x02 } else { 0x03 }),
            ],
            wide_band: wide.then_some((HIGH_BW_OPTIMIZE_2, if high_band { 0x64 } else { 0x7F })),
            transmit_frequency: frequency(settings.frequency_hz),
            receive_frequency: frequency(settings.frequency_hz.saturating_add(shift_hz)),
            band: if high_band { 0 } else { LOW_FREQUENCY },
            rssi_offset: if high_band { -157.0 } else { -164.0 },
        }
    }
}

/// RegFrf counts steps of 32 MHz / 2^19.
fn frequency(hz: u32) -> [u8; 3] {
    let [.., high, middle, low] = (((u64::from(hz) << 19) + 16_000_000) / 32_000_000).to_be_bytes();
    [high, middle, low]
}

/// RegPaConfig, RegPaDac and RegOcp (data sheet 5.4.2 to 5.4.4).
fn amplifier(settings: &Settings) -> (u8, u8, u8) {
    const LIMIT_100_MA: u8 = 0x2B;
    const LIMIT_140_MA: u8 = 0x31;
    let above = |lowest| settings.power_dbm.abs_diff(lowest);
    match (settings.pa_boost, settings.power_dbm) {
        (true, 18..) => (0x80 | above(5), 0x87, LIMIT_140_MA),
        (true, _) => (0x80 | above(2), 0x84, LIMIT_140_MA),
        (false, 0..) => (0x70 | above(0), 0x84, LIMIT_100_MA),
        (false, _) => (above(-4), 0x84, LIMIT_100_MA),
    }
}
