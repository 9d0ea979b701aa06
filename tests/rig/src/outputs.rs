//! The guards of the outputs.

use std::collections::BTreeMap;
use std::time::Duration;

use flightd_components::io::{Errno, OnTime, Request, Stream};
use flightd_components::{Data, Payload};

#[derive(Default)]
pub struct Outputs {
    /// By the index of their handles.
    guards: BTreeMap<usize, OnTime>,
    /// While there is one, no guard can be reached.
    pub failure: Option<Errno>,
    /// While there is one, the guards answer, but cannot switch.
    pub pin_failure: Option<Errno>,
}

impl Outputs {
    /// All begin off.
    pub(crate) fn start(&mut self, streams: &[Stream]) {
        let guard = |(index, stream): (_, &Stream)| match stream {
            Stream::Output(_, device) => Some((index, OnTime::new(device.limits))),
            _ => None,
        };
        self.guards = streams.iter().enumerate().filter_map(guard).collect();
    }

    /// The answer, if the request is for an output.
    pub(crate) fn answer(
        &mut self,
        request: Request,
        data: &[u8],
        now: Duration,
    ) -> Option<Result<Payload, Errno>> {
        let (Request::Read(handle) | Request::Write(handle)) = request else {
            return None;
        };
        let guard = self.guards.get_mut(&handle.index())?;
        if let Some(errno) = self.failure {
            guard.switch(0, now);
            return Some(Err(errno));
        }
        if let Some(milliseconds) = data.try_into().ok().filter(|_| self.pin_failure.is_none()) {
            guard.switch(u32::from_be_bytes(milliseconds), now);
        }
        let mut answer = Payload::EMPTY;
        let mut status = guard.status(now);
        status.error_number = self.pin_failure.map_or(0, |it| it.0);
        status.put(&mut answer);
        Some(Ok(answer))
    }

    /// Whether the output with this number is on at this uptime.
    pub fn is_on(&self, number: usize, uptime: Duration) -> bool {
        let end = self.guards.values().nth(number).unwrap().end();
        end.is_some_and(|end| uptime < end)
    }
}
