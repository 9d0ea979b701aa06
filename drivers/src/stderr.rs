//! Standard error, without ever waiting for its reader.

use std::fs::{File, OpenOptions};
use std::io::{self, Write};
use std::os::fd::AsFd;
use std::os::unix::fs::{FileTypeExt, MetadataExt, OpenOptionsExt};

use nix::libc::{O_NOCTTY, O_NONBLOCK, PIPE_BUF};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

/// A non-blocking writer of lines to standard error.
#[derive(Debug)]
pub struct Stderr(File);

impl Stderr {
    /// The process's standard error.
    pub fn open() -> io::Result<Self> {
        let shared = File::from(io::stderr().as_fd().try_clone_to_owned()?);
        let kind = shared.metadata()?.file_type();
        // O_NONBLOCK on the inherited descriptor would also affect the shell, so open a separate one.
        let own = (kind.is_fifo() || kind.is_char_device()).then(|| {
            OpenOptions::new()
                .write(true)
                .custom_flags(O_NONBLOCK | O_NOCTTY)
                .open("/proc/self/fd/2")
        });
        Ok(Self(own.and_then(Result::ok).unwrap_or(shared)))
    }

    /// Whether it leads to systemd's journal (see systemd.exec(5)).
    pub fn is_journal(&self) -> bool {
        let identity = self
            .0
            .metadata()
            .map(|file| format!("{}:{}", file.dev(), file.ino()));
        identity.is_ok_and(|identity| std::env::var("JOURNAL_STREAM") == Ok(identity))
    }

    /// Writes `line` without blocking, and returns whether all of it was written.
    pub fn offer(&mut self, line: &[u8]) -> bool {
        // A socket or pipe that reports room takes PIPE_BUF bytes without blocking.
        let room = poll(
            &mut [PollFd::new(self.0.as_fd(), PollFlags::POLLOUT)],
            PollTimeout::ZERO,
        ) == Ok(1);
        room && self
            .0
            .write(line.get(..PIPE_BUF).unwrap_or(line))
            .is_ok_and(|count| count == line.len())
    }
}
