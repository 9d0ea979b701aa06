//! A GPIO line or a file that is switched on and off.

use std::fs::File;
use std::io::{self, Write};
use std::path::PathBuf;

use gpiocdev::Request;
use gpiocdev::line::Value;

/// It is opened when it is first set, and again after each failure.
#[derive(Debug)]
pub struct Pin {
    path: PathBuf,
    line: Option<u32>,
    claim: Option<Request>,
}

impl Pin {
    /// The file at `path`, or `line` of the GPIO chip there.
    pub fn new(path: PathBuf, line: Option<u32>) -> Self {
        let claim = None;
        Self { path, line, claim }
    }

    /// Drives the line high or low, or writes 1 or 0 to the file.
    pub fn set(&mut self, high: bool) -> io::Result<()> {
        let Some(line) = self.line else {
            // The file is cut only afterwards, so that no reader finds it empty. A device cannot be cut.
            let mut options = File::options();
            let mut file = (options.write(true).create(true).truncate(false)).open(&self.path)?;
            file.write_all(if high { b"1" } else { b"0" })?;
            let _ = file.set_len(1);
            return Ok(());
        };
        let value = if high { Value::Active } else { Value::Inactive };
        let claim = match self.claim.take() {
            Some(claim) => claim.set_value(line, value).map(|()| claim),
            None => Request::builder()
                .on_chip(&self.path)
                .with_consumer("flightd")
                .with_line(line)
                .as_output(value)
                .request(),
        };
        self.claim = Some(claim.map_err(gpio_error)?);
        Ok(())
    }
}

/// Keeps the error number, where there is one.
pub(crate) fn gpio_error(error: gpiocdev::Error) -> io::Error {
    match error {
        gpiocdev::Error::Os(errno) | gpiocdev::Error::Uapi(_, gpiocdev_uapi::Error::Os(errno)) => {
            io::Error::from_raw_os_error(errno.0)
        }
        other => io::Error::other(other),
    }
}
