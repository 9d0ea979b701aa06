//! A chip's pins as `embedded-hal` 1.0 devices.

use std::convert::Infallible;

use embedded_hal::digital::{self, OutputPin};
use embedded_hal::spi::{self, Operation, SpiDevice};

use crate::{Chip, Fault};

/// The SPI device of a [`Chip`]. Transfers and delays take no time.
pub struct Spi(pub(crate) Chip);

impl spi::ErrorType for Spi {
    type Error = spi::ErrorKind;
}

impl SpiDevice for Spi {
    fn transaction(&mut self, operations: &mut [Operation<'_, u8>]) -> Result<(), Self::Error> {
        if self.0.air.world().chips[self.0.id].fault == Some(Fault::BusError) {
            return Err(spi::ErrorKind::Other);
        }
        let mut wire = Vec::new();
        let mut answers = Vec::new();
        for operation in operations {
            let start = wire.len();
            let answer: &mut [u8] = match operation {
                Operation::Read(read) => read,
                Operation::Write(write) => {
                    wire.extend_from_slice(write);
                    &mut []
                }
                Operation::Transfer(read, write) => {
                    wire.extend_from_slice(write);
                    read
                }
                Operation::TransferInPlace(both) => {
                    wire.extend_from_slice(both);
                    both
                }
                Operation::DelayNs(_) => &mut [],
            };
            wire.resize(wire.len().max(start + answer.len()), 0);
            answers.push((start, answer));
        }
        self.0.transfer(&mut wire);
        for (start, answer) in answers {
            answer.copy_from_slice(&wire[start..start + answer.len()]);
        }
        Ok(())
    }
}

/// The NRESET pin of a [`Chip`].
pub struct ResetPin(pub(crate) Chip);

impl digital::ErrorType for ResetPin {
    type Error = Infallible;
}

impl OutputPin for ResetPin {
    fn set_low(&mut self) -> Result<(), Infallible> {
        self.0.set_reset(false);
        Ok(())
    }

    fn set_high(&mut self) -> Result<(), Infallible> {
        self.0.set_reset(true);
        Ok(())
    }
}
