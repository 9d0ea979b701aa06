//! The client as a `[[process]]` of the configuration.

use std::fmt::Display;
use std::io::ErrorKind;
use std::time::{Duration, Instant};

use flightd_components::dictionary::{Kind, check_name};

use super::upkeep::UNANSWERED;
use super::{Call, Client, Dropped, Error, MAX_BACKLOG};
use crate::protocol::{Byte, Refusal, Request};

/// The most bytes of data in a packet.
const MAX_DATA: usize = flightd_wire::MAX_TELEMETRY_DATA;

/// The daemon notices an offer's timeout at its next tick, which is at most this much later.
const LONGEST_TICK: Duration = Duration::from_secs(1);

/// The local id of `process_value_out_of_range`, which an older daemon lacks.
const OUT_OF_RANGE: u16 = 250;

impl Client {
    /// Makes this client the declared process `name`, now and after each reconnection.
    ///
    /// From then on its commands arrive as [`Message::Call`](super::Message::Call), and any call of
    /// the client sends the heartbeat if it is due. So a program that hangs stops sending
    /// heartbeats.
    pub fn attach(&mut self, name: &str) -> Result<(), Error> {
        let name = name.to_ascii_lowercase();
        check_name(&name).map_err(Error::Invalid)?;
        self.ask(&Request::Attach { name: &name })?;
        self.process = Some(name);
        self.heartbeat();
        Ok(())
    }

    /// Publishes an event or data product of the process, or raises one of its faults. `name` omits
    /// the process's name. Returns whether the client was connected.
    pub fn publish(
        &mut self,
        kind: Kind,
        name: &str,
        values: &[&dyn Display],
    ) -> Result<bool, Error> {
        self.work(Some(Instant::now()))?;
        let name = self.full_name(name)?;
        let encoded = self.encode(kind, &name, values);
        if encoded.is_err() && kind == Kind::Product {
            if let Some((kind, id, fields)) = self.out_of_range(&name, values) {
                self.hand_over(kind, id, &fields)?;
            }
        }
        let (id, bytes) = encoded?;
        self.hand_over(kind, id, &bytes)
    }

    /// Encodes `process_value_out_of_range`, so that the daemon's limits still see a number that
    /// the data product cannot hold. A product with several fields goes as it is: the daemon
    /// refuses it, and shows each field to the limits.
    fn out_of_range(&self, name: &str, values: &[&dyn Display]) -> Option<(Kind, u16, Vec<u8>)> {
        let product = self.dictionary.find(Kind::Product, name).ok()?;
        if product.fields.len() > 1 {
            let mut unbounded = product.clone();
            for field in &mut unbounded.fields {
                (field.min, field.max) = (None, None);
            }
            let fields = self.encode_item(&unbounded, values).ok()?;
            return Some((Kind::Product, product.id, fields.to_vec()));
        }
        let [value] = values else { return None };
        let event = self
            .dictionary
            .item(Kind::Event, product.id & 0xFF00 | OUT_OF_RANGE)?;
        let value: f64 = value.to_string().parse().ok()?;
        let fields = [&product.id.to_be_bytes()[..], &value.to_be_bytes()].concat();
        product
            .fields
            .first()?
            .ty
            .is_number()
            .then_some((Kind::Event, event.id, fields))
    }

    /// As [`publish`](Self::publish), with the fields as bytes, or with the data of a packet. Bytes
    /// that do not fit the declaration come back as [`Message::Refused`](super::Message::Refused).
    pub fn publish_bytes(&mut self, kind: Kind, name: &str, bytes: &[u8]) -> Result<bool, Error> {
        check_length(name, bytes)?;
        self.work(Some(Instant::now()))?;
        let id = self.dictionary.id_of(kind, &self.full_name(name)?);
        self.hand_over(kind, id.map_err(Error::Invalid)?, bytes)
    }

    /// Sends a packet of the process once the downlink has room for it. Returns `false`, and sends
    /// nothing, if there was none within `timeout`, of which 49 days count at most.
    ///
    /// Heartbeats go on meanwhile, and calls wait for [`receive`](Self::receive). After
    /// [`Error::Interrupted`] or [`Error::Timeout`] the packet may or may not have been sent.
    ///
    /// ```no_run
    /// # use std::time::Duration;
    /// # let mut client = flightd_ipc::Client::connect("flightd.sock", Duration::from_secs(5))?;
    /// # let picture = [0; 100_000];
    /// client.attach("camera")?;
    /// for piece in picture.chunks(1000) {
    ///     while !client.offer("image", piece, Duration::from_secs(60))? {}
    /// }
    /// # Ok::<(), flightd_ipc::Error>(())
    /// ```
    pub fn offer(&mut self, name: &str, data: &[u8], timeout: Duration) -> Result<bool, Error> {
        check_length(name, data)?;
        let name = self.full_name(name)?;
        self.get_ready()?;
        let id = self.dictionary.id_of(Kind::Packet, &name);
        let timeout_ms = timeout.as_millis().try_into().unwrap_or(u32::MAX);
        let request = Request::Offer {
            id: id.map_err(Error::Invalid)?,
            timeout_ms,
            bytes: data,
        };
        let held = Duration::from_millis(timeout_ms.into()) + LONGEST_TICK;
        match self.ask_downlink(&request, held.saturating_add(self.timeout)) {
            Err(Error::Refused {
                refusal: Refusal::Busy,
                ..
            }) => Ok(false),
            result => result.map(|()| true),
        }
    }

    /// How many of the process's packets and events the downlink has dropped since the daemon
    /// started. One that several links drop counts for each of them.
    pub fn dropped(&mut self) -> Result<Dropped, Error> {
        self.get_ready()?;
        self.ask_downlink(&Request::Dropped, self.timeout)?;
        Ok(self.dropped)
    }

    /// A daemon that does not know `request` answers `Reply::Closed`, whose kind of error is `Other`.
    fn ask_downlink(&mut self, request: &Request, timeout: Duration) -> Result<(), Error> {
        match (self.ask_now(request, timeout), &self.disconnect_cause) {
            (Err(Error::Interrupted), Some(cause)) if cause.kind() == ErrorKind::Other => {
                Err(Error::Refused {
                    refusal: Refusal::Invalid,
                    cause: "it is too old for `offer` and `dropped`: update flightd".into(),
                })
            }
            (result, _) => result.map(drop),
        }
    }

    /// Ends a call. If its connection has ended, the daemon has failed it already.
    pub fn answer(&mut self, call: Call, success: bool) {
        if call.connection == self.connections {
            let ticket = call.ticket;
            self.post(UNANSWERED, &Request::Outcome { ticket, success });
        }
    }

    /// Sends a heartbeat now, as a program may in the middle of long work.
    pub fn heartbeat(&mut self) {
        let mut components = self.dictionary.components().iter();
        let period = components
            .find(|entry| Some(&entry.name) == self.process.as_ref())
            .and_then(|entry| Duration::try_from_secs_f64(entry.heartbeat_s? / 3.0).ok())
            .filter(|_| self.is_connected());
        self.heartbeat_at = period.and_then(|period| Instant::now().checked_add(period));
        if period.is_some() && self.backlog() < 2 * MAX_BACKLOG {
            self.post(UNANSWERED, &Request::Heartbeat);
        }
    }

    fn full_name(&self, name: &str) -> Result<String, Error> {
        match &self.process {
            Some(process) => Ok(format!("{process}.{name}")),
            None => Err(Error::Invalid(
                "only a process can publish: attach first".into(),
            )),
        }
    }

    fn hand_over(&mut self, kind: Kind, id: u16, bytes: &[u8]) -> Result<bool, Error> {
        let connection = self.connections;
        self.drain_to(MAX_BACKLOG)?;
        let taken = self.is_connected() && connection == self.connections;
        if taken {
            let kind = Byte(kind);
            self.post(UNANSWERED, &Request::Publish { kind, id, bytes });
        }
        Ok(taken)
    }
}

fn check_length(name: &str, bytes: &[u8]) -> Result<(), Error> {
    if bytes.len() > MAX_DATA {
        return Err(Error::Invalid(format!(
            "{name}: {} bytes are above the limit of {MAX_DATA}",
            bytes.len()
        )));
    }
    Ok(())
}
