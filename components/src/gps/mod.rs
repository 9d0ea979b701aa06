//! A GPS receiver: NMEA on a serial port, or the reports of gpsd.

mod clock;
mod gpsd;
mod items;
mod nmea;
mod report;
mod settings;
mod ublox;

use core::time::Duration;

use flightd_wire::ax25::aprs::Position;

use clock::Verdict;
pub use gpsd::Gpsd;
pub use items::{Event, Fault, Fix, Product};
pub use nmea::Nmea;
use report::FreezeCheck;
pub use report::{BadMessage, Report};
pub use settings::Settings;
use ublox::Airborne;

use crate::io::{Errno, Input, Tag};
use crate::model::outage::Outage;
use crate::{Command, Component, Data, Finding, Items, Nothing, Out, Outcome, Payload, ids};

const READ: Tag = Tag(0);
const WRITE: Tag = Tag(1);
/// The least time without a message before the receiver is called silent.
const SILENT_AFTER: Duration = Duration::from_secs(6);

/// How each value is published, in the order of their local ids.
const PRODUCTS: [fn(f64) -> Product; 7] = [
    Product::Latitude,
    Product::Longitude,
    |it| Product::Altitude(it as f32),
    |it| Product::Speed(it as f32),
    |it| Product::Climb(it as f32),
    |it| Product::Course(it as f32),
    |it| Product::Satellites(it as u8),
];

#[derive(Clone, Copy, Debug, Default)]
struct Value {
    /// With the uptime of its report.
    latest: Option<(f64, Duration)>,
    is_published: bool,
}

impl Value {
    fn clear(&mut self) {
        self.is_published &= self.latest.take().is_none();
    }
}

#[derive(Debug)]
enum Protocol {
    Nmea(Nmea),
    Gpsd(Gpsd, FreezeCheck),
}

/// The receiver as a component.
#[derive(Debug)]
pub struct Gps {
    settings: Settings,
    protocol: Protocol,
    airborne: Option<Airborne>,
    values: [Value; PRODUCTS.len()],
    published_fix: Fix,
    is_reading: bool,
    bad_messages: u32,
    /// When the last good message came, and how the last read ended.
    heard_at: Duration,
    last_error: Errno,
    /// When there last was a 3D fix. `None` while its lack is a fault.
    fixed_at: Option<Duration>,
    no_fix: Outage,
    silence: Outage,
}

/// Where the craft is, by the latest data products: each with its id, and no bytes if it is missing.
pub fn position<'a>(products: impl Iterator<Item = (u16, &'a [u8])>) -> Option<Position> {
    let (mut latitude, mut longitude, mut altitude, mut speed, mut course) = Default::default();
    for (id, bytes) in products.filter(|(id, _)| id >> 8 == ids::GPS.into()) {
        match Product::decode(id as u8, bytes) {
            Some(Product::Latitude(it)) => latitude = Some(it),
            Some(Product::Longitude(it)) => longitude = Some(it),
            Some(Product::Altitude(it)) => altitude = Some(it),
            Some(Product::Speed(it)) => speed = Some(it),
            Some(Product::Course(it)) => course = Some(it),
            _ => {}
        }
    }
    Some(Position {
        latitude: latitude?,
        longitude: longitude?,
        altitude,
        motion: Option::zip(course, speed),
    })
}

impl Gps {
    fn new(settings: Settings) -> Self {
        Self {
            protocol: match settings.is_gpsd {
                true => Protocol::Gpsd(Gpsd::default(), FreezeCheck::default()),
                false => Protocol::Nmea(Nmea::new(settings.timeout)),
            },
            airborne: settings.airborne.then(Airborne::new),
            values: Default::default(),
            published_fix: Fix::None,
            is_reading: false,
            bad_messages: 0,
            heard_at: Duration::ZERO,
            last_error: Errno::TIMED_OUT,
            fixed_at: Some(Duration::ZERO),
            no_fix: Outage::AT_START,
            silence: Outage::default(),
            settings,
        }
    }

    /// It follows from the values, so the two never disagree.
    fn fix(&self) -> Fix {
        let [latitude, _, altitude, ..] = self.values;
        match (latitude.latest, altitude.latest) {
            (None, _) => Fix::None,
            (_, None) => Fix::Fix2d,
            _ => Fix::Fix3d,
        }
    }

    /// Begins to read, at the start and after each failure. The port may have been opened anew.
    fn listen(&mut self, out: &mut Out<Self>) {
        self.is_reading = out.read(READ, self.settings.port).is_ok();
        if let Protocol::Gpsd(line, _) = &mut self.protocol {
            *line = Gpsd::default();
            let _ = out.write(WRITE, self.settings.port, gpsd::WATCH);
        }
    }

    fn receive(&mut self, bytes: &[u8], out: &mut Out<Self>) {
        let (now, bad_before) = (out.now().uptime, self.bad_messages);
        let mut time = None;
        for &byte in bytes {
            if (self.airborne.as_mut()).is_some_and(|it| it.push(byte, now)) {
                out.event(Event::AirborneConfirmed);
                out.product(Product::Airborne(true));
            }
            let message = match &mut self.protocol {
                Protocol::Nmea(nmea) => nmea.push(byte, now),
                Protocol::Gpsd(gpsd, freeze) => gpsd.push(byte).map(|report| {
                    freeze.check(report?.time, now)?;
                    report
                }),
            };
            match message {
                Some(Ok(report)) => {
                    self.take(&report, now);
                    time = report.time.or(time);
                }
                Some(Err(BadMessage)) => self.bad_messages = self.bad_messages.wrapping_add(1),
                None => {}
            }
        }
        if self.bad_messages != bad_before {
            out.product(Product::BadMessageCount(self.bad_messages));
        }
        // Once for all these bytes: of a backlog only the newest values count.
        self.publish(out);
        if let Some(time) = time {
            self.follow_time(time, out);
        }
    }

    fn take(&mut self, report: &Report, now: Duration) {
        let was_silent = now - core::mem::replace(&mut self.heard_at, now) > self.settings.timeout;
        if let Some(airborne) = self.airborne.as_mut().filter(|_| was_silent) {
            airborne.hurry();
        }
        let [all @ .., _satellites] = &mut self.values;
        match (report.fix, all) {
            (Some(Fix::None), all) => all.iter_mut().for_each(Value::clear),
            (Some(Fix::Fix2d), [_, _, altitude, _, climb, _]) => {
                altitude.clear();
                climb.clear();
            }
            _ => {}
        }
        let (latitude, longitude) = report.position.unzip();
        let numbers = [
            latitude,
            longitude,
            report.altitude,
            report.speed,
            report.climb,
            report.course,
            report.satellites,
        ];
        for (value, number) in self.values.iter_mut().zip(numbers) {
            if let Some(number) = number {
                (value.latest, value.is_published) = (Some((number, now)), false);
            }
        }
    }

    fn publish(&mut self, out: &mut Out<Self>) {
        let (now, fix) = (out.now().uptime, self.fix());
        let has_new_position = self.values.first().is_some_and(|it| !it.is_published);
        for ((value, product), local_id) in self.values.iter_mut().zip(PRODUCTS).zip(0..) {
            match (
                core::mem::replace(&mut value.is_published, true),
                value.latest,
            ) {
                (true, _) => {}
                (_, Some((number, _))) => out.product(product(number)),
                (_, None) => out.missing(local_id),
            }
        }
        if core::mem::replace(&mut self.published_fix, fix) != fix || has_new_position {
            out.product(Product::Fix(fix));
        }
        let is_3d = fix == Fix::Fix3d;
        if self.no_fix.is_news(!is_3d, now) {
            out.event(if is_3d {
                Event::FixAcquired
            } else {
                Event::NoFix
            });
        }
        if is_3d && self.fixed_at.replace(now).is_none() {
            out.cause_ended(Fault::FixLost);
        }
    }

    fn follow_time(&mut self, time: Duration, out: &mut Out<Self>) {
        let Some((clock, set_time)) = &mut self.settings.clock else {
            return;
        };
        match clock.judge(time, out.now()) {
            Some(Verdict::Set(time)) => {
                let mut command = Command {
                    source_id: ids::source::COMPONENT,
                    id: *set_time,
                    arguments: Payload::EMPTY,
                };
                time.put(&mut command.arguments);
                // `system` reports a failure, and the clock's back-off tries again.
                let _ = out.command(Tag::default(), &command);
            }
            Some(Verdict::Implausible) => out.event(Event::DateImplausible(time.as_secs())),
            None => {}
        }
    }
}

impl Component for Gps {
    const DESCRIPTION: &'static str = "Reads a GPS receiver, and can set the clock from it.";
    type Command = Nothing;
    type Event = Event;
    type Product = Product;
    type Fault = Fault;
    type Packet = Nothing;

    fn set_up(&mut self, out: &mut Out<Self>) {
        self.publish(out);
        out.product(Product::BadMessageCount(0));
        if self.airborne.is_some() {
            out.product(Product::Airborne(false));
        }
        self.listen(out);
    }

    fn tick(&mut self, out: &mut Out<Self>) {
        let (
            now,
            Settings {
                timeout,
                lost,
                port,
                ..
            },
        ) = (out.now().uptime, &self.settings);
        let (timeout, lost, port) = (*timeout, *lost, *port);
        for value in &mut self.values {
            if value.latest.is_some_and(|(_, at)| now - at > timeout) {
                value.clear();
            }
        }
        self.publish(out);
        let is_lost = |at: &mut Duration| !lost.is_zero() && now - *at >= lost;
        if self.fixed_at.take_if(is_lost).is_some() {
            out.lasting_fault(Fault::FixLost);
        }
        let is_silent = now - self.heard_at > timeout.max(SILENT_AFTER);
        if self.silence.is_news(is_silent, now) && is_silent {
            out.event(Event::ReceiverSilent(self.last_error.0));
        }
        if !self.is_reading {
            self.listen(out);
        }
        if let Some(airborne) = &mut self.airborne {
            if airborne.is_due(now) {
                for request in ublox::REQUESTS {
                    let _ = out.write(WRITE, port, request);
                }
            }
            if airborne.has_lapsed(now) {
                out.event(Event::AirborneNotConfirmed);
                out.product(Product::Airborne(false));
            }
        }
    }

    fn execute(&mut self, command: Nothing, _: &mut Out<Self>) -> Outcome {
        match command {}
    }

    fn unreadiness(&self, report: &mut dyn FnMut(Finding)) {
        if self.fix() != Fix::Fix3d {
            let words = format_args!("the GPS has no 3D fix (give its antenna a view of the sky)");
            report(Finding::new(words));
        }
        if self.airborne.as_ref().is_some_and(|it| !it.is_confirmed()) {
            let words = format_args!(
                "the GPS has not confirmed its airborne mode (check the wire to its RX pin)"
            );
            report(Finding::new(words));
        }
    }

    fn handle(&mut self, input: Input, out: &mut Out<Self>) {
        match (input, &mut self.settings.clock) {
            (Input::Done(READ, Ok(bytes)), _) => {
                self.last_error = Errno(0);
                self.receive(bytes, out);
                self.is_reading = out.read(READ, self.settings.port).is_ok();
            }
            (Input::Done(READ, Err(errno)), _) => {
                (self.last_error, self.is_reading) = (errno, false)
            }
            // It watches only `system.clock_set`.
            (Input::Product(_, value), Some((clock, _))) => clock.is_set = value == [1],
            _ => {}
        }
    }
}
