//! The chip's operations, as sequences of SPI transfers. All timing is in `radio`.

use embedded_hal::digital::{OutputPin, PinState};
use embedded_hal::spi::SpiDevice;

use super::registers::*;
use super::{MAX_FRAME, Settings};

/// Why the chip has to be set up again. `S` and `P` are the errors of the bus and of the reset pin.
#[derive(Debug, thiserror::Error)]
pub(super) enum ChipError<S, P> {
    #[error("an SPI transfer failed: {0:?}")]
    Bus(S),
    #[error("the reset line failed: {0:?}")]
    Pin(P),
    #[error("no SX127x answers: its version reads {0:#04x}, not 0x12 (check power and wiring)")]
    Absent(u8),
    #[error("the radio lost its settings: register {0:#04x} reads {1:#04x}, not {2:#04x}")]
    Changed(u8, u8, u8),
    #[error("the radio hangs: {0}")]
    Hung(&'static str),
}

/// The result of talking to a chip on bus `S` with reset pin `P`.
pub(super) type Outcome<T, S, P> = Result<T, ChipErrorOf<S, P>>;
pub(super) type ChipErrorOf<S, P> = ChipError<
    <S as embedded_hal::spi::ErrorType>::Error,
    <P as embedded_hal::digital::ErrorType>::Error,
>;

/// The result of receiving one frame.
pub(super) enum Reception {
    /// Its bytes are in [`Chip::frame`].
    Whole {
        length: usize,
        rssi_dbm: f32,
        snr_db: f32,
    },
    /// It failed its CRC, or had none.
    Corrupt,
    /// The next frame came before it was read.
    Overrun,
}

/// The state of the receiver.
pub(super) struct Activity {
    pub frame_coming: bool,
    pub frame_waiting: bool,
}

/// Whether the receiver's pointer `written` has come round the FIFO into the frame at `start`.
///
/// The data sheet's register table has RegFifoRxByteAddr on the last byte written, and its steps
/// for reading a payload have it one further. Both count as the end of an intact frame.
fn is_overwritten(start: u8, length: usize, written: u8) -> bool {
    usize::from(written.wrapping_sub(start)) + 1 < length
}

pub(super) struct Chip<S, P> {
    spi: S,
    reset: Option<P>,
    image: Image,
    frame: [u8; MAX_FRAME],
}

impl<S: SpiDevice, P: OutputPin> Chip<S, P> {
    pub fn new(spi: S, reset: Option<P>, settings: &Settings) -> Self {
        Self {
            spi,
            reset,
            image: Image::new(settings),
            frame: [0; MAX_FRAME],
        }
    }

    /// Stops whatever the chip does: by the reset line, or else by asking it to sleep.
    pub fn halt(&mut self) -> Outcome<(), S, P> {
        match self.reset {
            Some(_) => self.drive_reset(PinState::Low),
            None => self.sleep(),
        }
    }

    pub fn release(&mut self) -> Outcome<(), S, P> {
        self.drive_reset(PinState::High)
    }

    pub fn sleep(&mut self) -> Outcome<(), S, P> {
        self.set_mode(LORA | SLEEP)
    }

    /// Finds the chip and takes it to FSK standby on our frequency, where it can calibrate.
    pub fn prepare(&mut self) -> Outcome<(), S, P> {
        self.identify()?;
        // The modem can be changed only in sleep.
        self.sleep()?;
        self.set_mode(SLEEP)?;
        self.write(PA_CONFIG, &[0])?;
        self.tune(self.image.transmit_frequency)?;
        self.set_mode(STANDBY)
    }

    /// By itself the chip calibrates its image rejection only for 434 MHz. This takes 10 ms.
    pub fn calibrate(&mut self) -> Outcome<(), S, P> {
        self.write(IMAGE_CAL, &[CALIBRATE])
    }

    /// Writes the settings after the calibration, and starts to listen.
    pub fn configure(&mut self) -> Outcome<(), S, P> {
        if self.read(IMAGE_CAL)? & CALIBRATING != 0 {
            return Err(ChipError::Hung("its calibration timed out"));
        }
        self.set_mode(SLEEP)?;
        self.sleep()?;
        let Image {
            watched,
            tuning,
            wide_band,
            ..
        } = self.image;
        for (register, value) in watched.into_iter().chain(tuning).chain(wide_band) {
            self.write(register, &[value])?;
        }
        self.listen()
    }

    pub fn listen(&mut self) -> Outcome<(), S, P> {
        self.set_mode(LORA | STANDBY)?;
        self.tune(self.image.receive_frequency)?;
        self.write(DIO_MAPPING_1, &[DIO0_RX_DONE])?;
        self.write(IRQ_FLAGS, &[0xFF])?;
        self.set_mode(LORA | RECEIVE)
    }

    /// Checks that the chip is present, is in receive mode, and still has our settings.
    pub fn verify(&mut self) -> Outcome<(), S, P> {
        self.identify()?;
        // One burst from RegOpMode on. With the address byte in front, the index is the register.
        let mut found = [0; DIO_MAPPING_1 as usize + 1];
        found[0] = OP_MODE;
        self.spi
            .transfer_in_place(&mut found)
            .map_err(ChipError::Bus)?;
        let state = [
            (OP_MODE, LORA | RECEIVE | self.image.band),
            (DIO_MAPPING_1, DIO0_RX_DONE),
        ];
        let frequency = (FRF..).zip(self.image.receive_frequency);
        for (register, wanted) in state.into_iter().chain(frequency).chain(self.image.watched) {
            if let Some(&value) = found.get(usize::from(register)).filter(|&&v| v != wanted) {
                return Err(ChipError::Changed(register, value, wanted));
            }
        }
        Ok(())
    }

    pub fn activity(&mut self) -> Outcome<Activity, S, P> {
        // In this order, a frame that ends between the two reads shows in both, not in neither.
        let frame_coming = self.read(MODEM_STAT)? & FRAME_COMING != 0;
        let frame_waiting = self.read(IRQ_FLAGS)? & RX_DONE != 0;
        Ok(Activity {
            frame_coming,
            frame_waiting,
        })
    }

    /// Takes the waiting frame out of the chip.
    pub fn fetch(&mut self) -> Outcome<Reception, S, P> {
        let mut status = [FIFO_RX_CURRENT; 14];
        self.spi
            .transfer_in_place(&mut status)
            .map_err(ChipError::Bus)?;
        let [_, start, _, flags, length, .., snr, rssi, _, hop_channel] = status;
        self.write(IRQ_FLAGS, &[flags])?;
        // A frame whose header announces no CRC never raises the CRC error.
        if flags & CRC_ERROR != 0 || hop_channel & CRC_ON_PAYLOAD == 0 {
            return Ok(Reception::Corrupt);
        }
        let length = usize::from(length);
        self.write(FIFO_ADDR_PTR, &[start])?;
        let mut burst = [FIFO; 1 + MAX_FRAME];
        self.transfer(&mut burst, length)?;
        let [_, frame @ ..] = burst;
        self.frame = frame;
        // The FIFO is a ring of 256 bytes, so a further frame may have written over this one.
        let written = self.read(FIFO_RX_BYTE_ADDR)?;
        if is_overwritten(start, length, written) || self.read(IRQ_FLAGS)? & RX_DONE != 0 {
            return Ok(Reception::Overrun);
        }
        let snr_db = f32::from(i8::from_be_bytes([snr])) / 4.0;
        let above_offset = match f32::from(rssi) {
            rssi if snr_db < 0.0 => rssi + snr_db,
            rssi => rssi * 16.0 / 15.0,
        };
        Ok(Reception::Whole {
            length,
            rssi_dbm: self.image.rssi_offset + above_offset,
            snr_db,
        })
    }

    /// The receive buffer, which starts with the frame that was fetched last.
    pub fn frame(&self) -> &[u8] {
        &self.frame
    }

    pub fn send(&mut self, frame: &[u8], length: u8) -> Outcome<(), S, P> {
        self.set_mode(LORA | STANDBY)?;
        self.tune(self.image.transmit_frequency)?;
        self.write(DIO_MAPPING_1, &[DIO0_TX_DONE])?;
        self.write(FIFO_ADDR_PTR, &[0])?;
        self.write(FIFO, frame)?;
        self.write(PAYLOAD_LENGTH, &[length])?;
        self.set_mode(LORA | TRANSMIT)
    }

    pub fn has_sent(&mut self) -> Outcome<bool, S, P> {
        Ok(self.read(IRQ_FLAGS)? & TX_DONE != 0)
    }

    fn identify(&mut self) -> Outcome<(), S, P> {
        match self.read(VERSION)? {
            SILICON => Ok(()),
            other => Err(ChipError::Absent(other)),
        }
    }

    fn drive_reset(&mut self, level: PinState) -> Outcome<(), S, P> {
        self.reset
            .as_mut()
            .map_or(Ok(()), |pin| pin.set_state(level).map_err(ChipError::Pin))
    }

    fn set_mode(&mut self, mode: u8) -> Outcome<(), S, P> {
        self.write(OP_MODE, &[mode | self.image.band])
    }

    fn tune(&mut self, frequency: [u8; 3]) -> Outcome<(), S, P> {
        self.write(FRF, &frequency)
    }

    fn read(&mut self, register: u8) -> Outcome<u8, S, P> {
        let mut bytes = [register, 0];
        self.transfer(&mut bytes, 1)?;
        Ok(bytes[1])
    }

    fn write(&mut self, register: u8, values: &[u8]) -> Outcome<(), S, P> {
        let mut burst = [0x80 | register; 1 + MAX_FRAME];
        burst
            .iter_mut()
            .skip(1)
            .zip(values)
            .for_each(|(slot, value)| *slot = *value);
        self.transfer(&mut burst, values.len())
    }

    /// Transfers the address byte and `length` data bytes.
    fn transfer(&mut self, burst: &mut [u8], length: usize) -> Outcome<(), S, P> {
        let used = burst.get_mut(..=length).unwrap_or_default();
        self.spi.transfer_in_place(used).map_err(ChipError::Bus)
    }
}

#[cfg(test)]
mod tests {
    use super::is_overwritten;

    #[test]
    fn a_frame_is_intact_with_the_pointer_on_its_last_byte_or_one_further() {
        for (start, length) in [(0, 1), (0, 255), (200, 100), (255, 255)] {
            for further in [0, 1] {
                let written = u8::wrapping_add(start, length - 1 + further);
                assert!(!is_overwritten(start, length.into(), written));
            }
        }
    }
}
