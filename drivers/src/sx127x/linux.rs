//! The radio on spidev and the GPIO character device.

use std::io;
use std::path::Path;

use embedded_hal::digital::{self, OutputPin};
use embedded_hal::spi::{self, Operation, SpiBus, SpiDevice};
use gpiocdev::Request;
use gpiocdev::line::{Bias, Drive, EdgeDetection, Value};
use linux_embedded_hal::{SPIError, SpidevBus};
use nix::errno::Errno;
use spidev::{SpiModeFlags, Spidev, SpidevOptions};

use super::Settings;
use super::chip::ChipError;
use super::port::{Interrupt, RadioPort};
use crate::output::gpio_error;
use crate::{Port, Tokens};

impl Settings {
    /// Opens the devices. The chip is set up in the calls of `receive` that follow.
    ///
    /// # Errors
    /// The settings are wrong, or a device or a GPIO line cannot be opened. A missing chip is not
    /// an error.
    pub fn open(&self, registry: &mio::Registry, tokens: Tokens) -> io::Result<Box<dyn Port>> {
        self.check()
            .map_err(|bad| io::Error::new(io::ErrorKind::InvalidInput, bad))?;
        let mut spi = Spidev::open(&self.device)?;
        let options = SpidevOptions::new()
            .mode(SpiModeFlags::SPI_MODE_0)
            .bits_per_word(8)
            .max_speed_hz(self.spi_hz)
            .build();
        spi.configure(&options)
            .map_err(|e| cannot("set up SPI on", &self.device, "spi", &e))?;

        let claim = |key: &str, line, builder: &mut gpiocdev::request::Builder| {
            builder
                .on_chip(&self.gpio_chip)
                .with_consumer("flightd")
                .request()
                .map_err(|error| {
                    cannot(
                        &format!("get {key} {line} of"),
                        &self.gpio_chip,
                        "gpio",
                        &gpio_error(error),
                    )
                })
        };
        let reset = self.reset_line.map(|line| {
            // NRESET is pulled low and then released, never driven high (data sheet 7.2.2). The
            // bias replaces the pull-down that most of a Raspberry Pi's pins start with.
            let mut builder = Request::builder();
            builder
                .with_line(line)
                .as_output(Value::Active)
                .with_drive(Drive::OpenDrain)
                .with_bias(Bias::PullUp);
            claim("reset_line", line, &mut builder)
        });
        let reset = reset.transpose()?.map(ResetLine);
        let interrupt = self.interrupt_line.map(|line| {
            let mut builder = Request::builder();
            builder
                .with_line(line)
                .with_edge_detection(EdgeDetection::RisingEdge);
            Interrupt::new(
                claim("interrupt_line", line, &mut builder)?,
                registry,
                tokens.data,
            )
        });
        let bus = Bus(SpidevBus(spi));
        Ok(Box::new(RadioPort::new(
            self,
            bus,
            reset,
            interrupt.transpose()?,
            explain,
        )))
    }
}

fn cannot(action: &str, path: &Path, group: &str, cause: &io::Error) -> io::Error {
    let mut text = format!("cannot {action} {}: {cause}", path.display());
    if cause.kind() == io::ErrorKind::PermissionDenied {
        text += &format!(" (add the user to the device's group, often {group})");
    }
    io::Error::new(cause.kind(), text)
}

/// spidev answers `ESHUTDOWN` once its device is unbound, and a GPIO line `ENODEV`.
fn explain(error: ChipError<SPIError, LineError>) -> io::Result<io::Error> {
    let (part, cause) = match &error {
        ChipError::Bus(error) => ("an SPI transfer", error.inner()),
        ChipError::Pin(LineError(error)) => ("the reset line", error),
        _ => return Ok(io::Error::other(error.to_string())),
    };
    let reason = io::Error::new(cause.kind(), format!("{part} failed: {cause}"));
    match cause.raw_os_error().map(Errno::from_raw) {
        Some(Errno::ESHUTDOWN | Errno::ENODEV | Errno::ENXIO) => Err(reason),
        _ => Ok(reason),
    }
}

/// Stands in for `SpidevDevice`, which allocates in every transaction. The kernel holds chip select
/// for one transfer, and the driver's transactions are one transfer each.
struct Bus(SpidevBus);

impl spi::ErrorType for Bus {
    type Error = SPIError;
}

impl SpiDevice for Bus {
    fn transaction(&mut self, operations: &mut [Operation<'_, u8>]) -> Result<(), SPIError> {
        match operations {
            [Operation::TransferInPlace(bytes)] => self.0.transfer_in_place(bytes),
            _ => Err(io::Error::from(io::ErrorKind::Unsupported).into()),
        }
    }
}

struct ResetLine(Request);

#[derive(Debug)]
struct LineError(io::Error);

impl digital::Error for LineError {
    fn kind(&self) -> digital::ErrorKind {
        digital::ErrorKind::Other
    }
}

impl digital::ErrorType for ResetLine {
    type Error = LineError;
}

impl OutputPin for ResetLine {
    fn set_low(&mut self) -> Result<(), LineError> {
        self.0
            .set_lone_value(Value::Inactive)
            .map_err(|error| LineError(gpio_error(error)))
    }

    fn set_high(&mut self) -> Result<(), LineError> {
        self.0
            .set_lone_value(Value::Active)
            .map_err(|error| LineError(gpio_error(error)))
    }
}

#[cfg(test)]
mod tests {
    use std::io::Write;
    use std::os::unix::net::UnixStream;
    use std::time::Duration;

    use sx127x_sim::{Air, ManualClock};

    use super::*;
    use crate::Report;

    #[test]
    fn only_a_vanished_device_ends_the_port() {
        let bus = |errno: Errno| explain(ChipError::Bus(io::Error::from(errno).into()));
        assert!(bus(Errno::ESHUTDOWN).is_err());
        assert!(explain(ChipError::Pin(LineError(Errno::ENODEV.into()))).is_err());
        assert!(
            bus(Errno::ETIMEDOUT)
                .unwrap()
                .to_string()
                .contains("SPI transfer failed")
        );
        assert!(explain(ChipError::Absent(0)).is_ok());
    }

    /// A socket stands in for the GPIO line.
    #[test]
    fn an_edge_on_the_interrupt_line_brings_the_frame_and_nothing_is_polled_before() {
        let clock = ManualClock::default();
        let air = Air::new(clock.reader());
        let (chip, peer_chip) = (air.chip(), air.chip());
        let settings = Settings::new("unused".into(), 868_100_000);
        let mut poll = mio::Poll::new().unwrap();
        let (line, mut dio0) = UnixStream::pair().unwrap();
        let line = Interrupt::new(line, poll.registry(), mio::Token(7)).unwrap();
        let mut port = RadioPort::new(
            &settings,
            chip.spi(),
            Some(chip.reset_pin()),
            Some(line),
            |t| panic!("{t}"),
        );
        let mut peer = settings
            .attach(peer_chip.spi(), Some(peer_chip.reset_pin()))
            .unwrap();
        let mut wake = |port: &mut dyn Port| {
            let mut events = mio::Events::with_capacity(1);
            poll.poll(&mut events, Some(Duration::from_secs(30)))
                .unwrap();
            port.wake(events.iter().next().unwrap());
        };
        let mut buffer = [0; 255];
        let mut pass = |port: &mut dyn Port, peer: &mut dyn Port| {
            clock.advance(Duration::from_millis(1));
            peer.receive(&mut buffer, clock.now()).unwrap();
            port.receive(&mut buffer, clock.now()).unwrap()
        };

        for _ in 0..1200 {
            pass(&mut port, &mut *peer);
        }
        peer.transmit(b"hello", clock.now()).unwrap();
        let transfers = chip.transfers();
        for _ in 0..100 {
            assert!(pass(&mut port, &mut *peer).is_none());
        }
        assert_eq!(chip.transfers(), transfers);

        assert!(chip.dio0());
        dio0.write_all(&[0; 48]).unwrap();
        wake(&mut port);
        assert!(matches!(
            pass(&mut port, &mut *peer),
            Some(Report::Signal { .. })
        ));
        assert!(matches!(
            pass(&mut port, &mut *peer),
            Some(Report::Bytes(5))
        ));
        assert!(!chip.dio0());

        drop(dio0);
        wake(&mut port);
        assert!(port.receive(&mut [], clock.now()).is_err());
    }
}
