//! The answers that wait for the loop to hand them to the assembly.

use std::collections::VecDeque;

use flightd_components::io::{Caller, Errno, MAX_CHUNK, MAX_READING, MAX_REQUESTS, MAX_TRANSFER};
use flightd_components::{Data, Payload};

/// The root helper's calls, the samples and a playback are fewer together.
const BUILT_IN: usize = 64;

pub(crate) struct Answers {
    /// Each with the length of its bytes.
    waiting: VecDeque<(Caller, Result<usize, Errno>)>,
    bytes: VecDeque<u8>,
}

impl Answers {
    pub(super) fn new(streams: usize, sensors: usize) -> Self {
        Self {
            waiting: VecDeque::with_capacity(BUILT_IN + sensors + streams * MAX_REQUESTS),
            bytes: VecDeque::with_capacity(
                2 * MAX_CHUNK + sensors * MAX_READING + streams * MAX_REQUESTS * MAX_TRANSFER,
            ),
        }
    }

    pub(super) fn push(&mut self, caller: Caller, result: Result<&[u8], Errno>) {
        self.bytes.extend(result.unwrap_or_default());
        self.waiting.push_back((caller, result.map(<[u8]>::len)));
    }

    pub(super) fn push_value(&mut self, caller: Caller, value: impl Data) {
        let mut bytes = Payload::EMPTY;
        value.put(&mut bytes);
        self.push(caller, Ok(&bytes));
    }

    pub(super) fn fail(&mut self, caller: Caller, error_number: i32) {
        self.push(caller, Err(Errno(error_number as u16)));
    }

    pub(crate) fn len(&self) -> usize {
        self.waiting.len()
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.waiting.is_empty()
    }

    /// Removes the oldest, with its bytes in `buffer`.
    pub(crate) fn pop<'a>(
        &mut self,
        buffer: &'a mut Vec<u8>,
    ) -> Option<(Caller, Result<&'a [u8], Errno>)> {
        let (caller, length) = self.waiting.pop_front()?;
        buffer.clear();
        buffer.extend(self.bytes.drain(..length.unwrap_or(0)));
        if self.waiting.is_empty() {
            // Start at the front again, so that little of the memory is ever touched.
            self.waiting.clear();
            self.bytes.clear();
        }
        Some((caller, length.map(|_| &buffer[..])))
    }
}

pub(super) fn errno(error: &std::io::Error) -> Errno {
    error
        .raw_os_error()
        .map_or(Errno::IO, |number| Errno(number as u16))
}
