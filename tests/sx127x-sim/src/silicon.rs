//! One chip: its registers, FIFO and modes (data sheet chapters 4 and 6).

use std::time::Duration;

use crate::Fault;

const OP_MODE: usize = 0x01;
const FIFO_POINTER: usize = 0x0D;
const IRQ_FLAGS: usize = 0x12;
const MODEM_STATUS: usize = 0x18;
const RX_BYTE_ADDRESS: usize = 0x25;
const IMAGE_CAL: usize = 0x3B;

const SLEEP: u8 = 0;
const STANDBY: u8 = 1;
const TRANSMIT: u8 = 3;
const RECEIVE_CONTINUOUS: u8 = 5;
const RECEIVE_SINGLE: u8 = 6;

const RX_TIMEOUT: u8 = 0x80;
const RX_DONE: u8 = 0x40;
const CRC_ERROR: u8 = 0x20;
const VALID_HEADER: u8 = 0x10;
const TX_DONE: u8 = 0x08;

#[rustfmt::skip]
const DEFAULTS: [(usize, u8); 25] = [
    (0x01, 0x09), (0x06, 0x6C), (0x07, 0x80), (0x09, 0x4F), (0x0A, 0x09), (0x0B, 0x2B), (0x0C, 0x20),
    (0x0E, 0x80), (0x1D, 0x72), (0x1E, 0x70), (0x1F, 0x64), (0x21, 0x08), (0x22, 0x01), (0x23, 0xFF),
    (0x26, 0x04), (0x2F, 0x20), (0x31, 0xC3), (0x33, 0x27), (0x36, 0x03), (0x37, 0x0A), (0x39, 0x12),
    (0x3B, 0x1D), (0x42, 0x12), (0x4B, 0x09), (0x4D, 0x84),
];

/// What a chip is tuned to.
#[derive(Clone, Copy)]
pub struct Channel {
    pub frequency_hz: f64,
    pub bandwidth_hz: f64,
    pub spreading_factor: u8,
    pub sync_word: u8,
    pub inverted: bool,
    pub low_data_rate: bool,
}

impl Channel {
    pub fn symbols(&self, count: f64) -> Duration {
        Duration::from_secs_f64(count * 2f64.powi(self.spreading_factor.into()) / self.bandwidth_hz)
    }

    /// LoRa bears an offset of a quarter of the bandwidth, and other spreading factors pass as noise.
    pub fn overlaps(&self, other: &Self) -> bool {
        (self.frequency_hz - other.frequency_hz).abs() <= self.bandwidth_hz / 4.0
            && self.bandwidth_hz == other.bandwidth_hz
            && self.spreading_factor == other.spreading_factor
    }

    pub fn matches(&self, other: &Self) -> bool {
        self.overlaps(other) && self.sync_word == other.sync_word && self.inverted == other.inverted
    }
}

/// The frame that a receiver is locked to.
#[derive(Clone, Copy)]
pub struct Lock {
    pub frame: usize,
    pub has_header: bool,
}

pub struct Silicon {
    /// The LoRa page, with the registers that both modems share.
    pub lora: [u8; 128],
    /// The FSK page, 0x0D to 0x3F.
    fsk: [u8; 128],
    fifo: [u8; 256],
    /// Where the receiver writes the next frame.
    write_at: u8,
    /// The data sheet does not say when "header info valid" falls. Here it stays after a frame, until
    /// the next preamble or a change of mode.
    header_valid: bool,
    reset_since: Option<Duration>,
    ready_at: Duration,
    calibrated_at: Duration,
    pub listening_since: Duration,
    pub lock: Option<Lock>,
    /// The frame of this stay in transmit mode.
    pub sending: Option<usize>,
    pub fault: Option<Fault>,
    pub transfers: u64,
    pub resets: u64,
}

impl Silicon {
    pub fn new() -> Self {
        let mut chip = Self {
            lora: [0; 128],
            fsk: [0; 128],
            fifo: [0; 256],
            write_at: 0,
            header_valid: false,
            reset_since: None,
            ready_at: Duration::ZERO,
            calibrated_at: Duration::ZERO,
            listening_since: Duration::ZERO,
            lock: None,
            sending: None,
            fault: None,
            transfers: 0,
            resets: 0,
        };
        chip.power_on();
        chip
    }

    fn power_on(&mut self) {
        (self.lora, self.fsk, self.fifo, self.lock) = ([0; 128], [0; 128], [0; 256], None);
        for (address, value) in DEFAULTS {
            self.lora[address] = value;
        }
        self.fsk[IMAGE_CAL] = 0x82;
    }

    pub fn inject(&mut self, fault: Fault) {
        if matches!(fault, Fault::Brownout | Fault::Absent(_)) {
            self.power_on();
        }
        self.lock = None;
        self.fault = Some(fault).filter(|&fault| fault != Fault::Brownout);
    }

    pub fn set_reset(&mut self, high: bool, now: Duration) {
        if !high {
            self.reset_since.get_or_insert(now);
        } else if let Some(since) = self.reset_since.take() {
            if now >= since + Duration::from_micros(100) {
                self.power_on();
                self.fault
                    .take_if(|fault| !matches!(fault, Fault::Absent(_) | Fault::BusError));
                self.ready_at = now + Duration::from_millis(5);
                self.resets += 1;
            }
        }
    }

    pub fn transfer(&mut self, bytes: &mut [u8], now: Duration) {
        self.transfers += 1;
        if let Some(Fault::Absent(level)) = self.fault {
            return bytes.fill(level);
        }
        if self.reset_since.is_some() || now < self.ready_at {
            return bytes.fill(0);
        }
        let Some((first, data)) = bytes.split_first_mut() else {
            return;
        };
        let writing = *first & 0x80 != 0 && self.fault != Some(Fault::Hung);
        let mut address = usize::from(std::mem::take(first) & 0x7F);
        for byte in data {
            let new = writing.then_some(*byte);
            if address == 0 {
                *byte = self.access_fifo(new);
                continue;
            }
            // During a write, MISO carries the old value.
            *byte = self.read(address, now);
            if let Some(value) = new {
                self.write(address, value, now);
            }
            address = (address + 1) % 128;
        }
    }

    /// The FIFO cannot be reached in sleep, and is filled only in standby.
    fn access_fifo(&mut self, new: Option<u8>) -> u8 {
        let at = self.lora[FIFO_POINTER];
        let old = self.fifo[usize::from(at)];
        match (self.mode(), new) {
            (None | Some(SLEEP), _) => return 0,
            (Some(STANDBY), Some(value)) => self.fifo[usize::from(at)] = value,
            _ => {}
        }
        self.lora[FIFO_POINTER] = at.wrapping_add(1);
        old
    }

    fn on_fsk_page(&self, address: usize) -> bool {
        (0x0D..=0x3F).contains(&address) && self.lora[OP_MODE] & 0xC0 != 0x80
    }

    fn read(&self, address: usize, now: Duration) -> u8 {
        match (self.on_fsk_page(address), address) {
            (true, IMAGE_CAL) if now < self.calibrated_at => self.fsk[address] | 0x20,
            (true, _) => self.fsk[address],
            (false, MODEM_STATUS) => match self.lock {
                _ if self.fault == Some(Fault::StuckReceiving) => 0x07,
                Some(Lock {
                    has_header: true, ..
                }) => 0x0F,
                Some(_) => 0x07,
                None if self.listens() => 0x04 | (u8::from(self.header_valid) << 3),
                None => 0x10,
            },
            (false, _) => self.lora[address],
        }
    }

    fn write(&mut self, address: usize, value: u8, now: Duration) {
        match (self.on_fsk_page(address), address) {
            (true, IMAGE_CAL) => {
                self.fsk[address] = value & !0x60;
                if value & 0x40 != 0 && self.lora[OP_MODE] & 0x87 == STANDBY {
                    self.calibrated_at = now + Duration::from_millis(10);
                }
            }
            (true, _) => self.fsk[address] = value,
            (false, OP_MODE) => self.set_mode(value, now),
            (false, IRQ_FLAGS) => self.lora[address] &= !value,
            (false, 0x10 | 0x13..=0x1C | RX_BYTE_ADDRESS | 0x42) => {}
            (false, _) => self.lora[address] = value,
        }
    }

    fn set_mode(&mut self, value: u8, now: Duration) {
        let before = self.mode();
        // The choice of modem holds outside sleep.
        let modem = if value & 7 == SLEEP {
            value
        } else {
            self.lora[OP_MODE]
        } & 0x80;
        self.lora[OP_MODE] = modem | (value & 0x7F);
        if self.mode() != before {
            self.lock = None;
            self.header_valid = false;
            self.listening_since = now;
            self.write_at = self.lora[0x0F];
        }
        if value & 7 == SLEEP {
            self.fifo = [0; 256];
        }
    }

    /// The mode of the LoRa modem, if that is running.
    fn mode(&self) -> Option<u8> {
        (self.lora[OP_MODE] & 0x80 != 0 && self.reset_since.is_none())
            .then_some(self.lora[OP_MODE] & 7)
    }

    pub fn transmits(&self) -> bool {
        self.mode() == Some(TRANSMIT)
    }

    pub fn listens(&self) -> bool {
        matches!(self.mode(), Some(RECEIVE_CONTINUOUS | RECEIVE_SINGLE))
            && !matches!(
                self.fault,
                Some(Fault::Hung | Fault::Deaf | Fault::StuckReceiving)
            )
    }

    /// When a single reception gives up.
    pub fn timeout(&self) -> Option<Duration> {
        let symbols = u16::from_be_bytes([self.lora[0x1E] & 3, self.lora[0x1F]]);
        (self.mode() == Some(RECEIVE_SINGLE))
            .then(|| self.listening_since + self.channel().symbols(symbols.into()))
    }

    pub fn dio0(&self) -> bool {
        let source = [RX_DONE, TX_DONE, 0, 0][usize::from(self.lora[0x40] >> 6)];
        self.mode().is_some() && self.lora[IRQ_FLAGS] & source != 0
    }

    pub fn channel(&self) -> Channel {
        let r = &self.lora;
        let dividers = [64.0, 48.0, 32.0, 24.0, 16.0, 12.0, 8.0, 4.0, 2.0, 1.0];
        let bandwidth_hz = 500e3 / dividers[usize::from(r[0x1D] >> 4).min(9)];
        let steps = u32::from_be_bytes([0, r[0x06], r[0x07], r[0x08]]);
        let mut frequency_hz = f64::from(steps) * 32e6 / 524_288.0;
        // With the IF values of errata 2.3, the receiver hears one bandwidth below its setting.
        if !self.transmits() && r[0x31] & 0x80 == 0 && matches!(r[0x2F], 0x44 | 0x48) {
            frequency_hz -= bandwidth_hz;
        }
        Channel {
            frequency_hz,
            bandwidth_hz,
            spreading_factor: (r[0x1E] >> 4).clamp(6, 12),
            sync_word: r[0x39],
            inverted: if self.transmits() {
                r[0x33] & 0x01 == 0
            } else {
                r[0x33] & 0x40 != 0
            },
            low_data_rate: r[0x26] & 0x08 != 0,
        }
    }

    pub fn preamble(&self) -> f64 {
        u16::from_be_bytes([self.lora[0x20], self.lora[0x21]]).into()
    }

    pub fn sends_crc(&self) -> bool {
        self.lora[0x1E] & 0x04 != 0
    }

    pub fn payload(&self) -> Vec<u8> {
        let at = |offset| self.fifo[usize::from(self.lora[0x0E].wrapping_add(offset))];
        (0..self.lora[0x22]).map(at).collect()
    }

    /// Data sheet 4.1.1.7.
    pub fn time_on_air(&self) -> Duration {
        let channel = self.channel();
        let factor = f64::from(channel.spreading_factor);
        let crc = if self.sends_crc() { 16.0 } else { 0.0 };
        let spare = if channel.low_data_rate { 2.0 } else { 0.0 };
        let bits = 8.0 * f64::from(self.lora[0x22]) - 4.0 * factor + 28.0 + crc;
        let blocks = (bits / (4.0 * (factor - spare))).ceil().max(0.0);
        let block = f64::from((self.lora[0x1D] >> 1) & 7) + 4.0;
        channel.symbols(self.preamble() + 4.25 + 8.0 + blocks * block)
    }

    fn raise(&mut self, flags: u8) {
        self.lora[IRQ_FLAGS] |= flags & !self.lora[0x11];
    }

    fn stand_by(&mut self) {
        self.lora[OP_MODE] = (self.lora[OP_MODE] & !7) | STANDBY;
    }

    pub fn end_transmission(&mut self) {
        self.raise(TX_DONE);
        self.stand_by();
        self.sending = None;
    }

    pub fn time_out(&mut self) {
        self.raise(RX_TIMEOUT);
        self.stand_by();
    }

    /// The whole payload enters the FIFO with the header: the worst case for a slow reader.
    pub fn take_header(&mut self, payload: &[u8], crc: bool) {
        for (offset, &byte) in payload.iter().enumerate() {
            let address = self.write_at.wrapping_add(offset as u8);
            self.fifo[usize::from(address)] = byte;
            self.lora[RX_BYTE_ADDRESS] = address;
        }
        self.header_valid = true;
        self.lora[0x1C] = u8::from(crc) << 6;
        self.raise(VALID_HEADER);
    }

    pub fn end_reception(&mut self, length: u8, damaged: bool, (rssi_dbm, snr_db): (f32, f32)) {
        if damaged {
            self.fifo[usize::from(self.write_at.wrapping_add(length / 2))] ^= 0x5A;
        }
        let crc_error = damaged && self.lora[0x1C] & 0x40 != 0;
        self.raise(RX_DONE | if crc_error { CRC_ERROR } else { 0 });
        let above = rssi_dbm
            + if self.channel().frequency_hz > 525e6 {
                157.0
            } else {
                164.0
            };
        let rssi = if snr_db < 0.0 {
            above - snr_db
        } else {
            above * 15.0 / 16.0
        };
        self.lora[0x10] = self.write_at;
        self.lora[0x13] = length;
        self.lora[0x19] = (snr_db * 4.0).round() as i8 as u8;
        self.lora[0x1A] = rssi.round() as u8;
        self.write_at = self.write_at.wrapping_add(length);
        self.lock = None;
        if self.mode() == Some(RECEIVE_SINGLE) {
            self.stand_by();
        }
    }
}
