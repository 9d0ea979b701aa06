//! Two stations and an event loop that wakes each only at its own deadlines.

use std::collections::VecDeque;
use std::time::Duration;

use flightd_drivers::sx127x::Settings;
use flightd_drivers::{Port, Report};
use sx127x_sim::{Air, Chip, ManualClock, Transmission};

pub const SECOND: Duration = Duration::from_secs(1);
pub const MILLISECOND: Duration = Duration::from_millis(1);

pub fn settings() -> Settings {
    Settings::new("/dev/spidev0.1".into(), 868_100_000)
}

pub fn with(change: impl FnOnce(&mut Settings)) -> Settings {
    let mut settings = settings();
    change(&mut settings);
    settings
}

pub struct Station {
    pub chip: Chip,
    pub port: Box<dyn Port>,
    pub queue: VecDeque<Vec<u8>>,
    /// Sent whenever the queue is empty.
    pub filler: Option<Vec<u8>>,
    pub frames: Vec<Vec<u8>>,
    pub arrivals: Vec<Duration>,
    pub signals: Vec<(f32, f32)>,
    pub corrupt: u32,
    pub missed: u32,
    pub ups: u32,
    pub downs: Vec<String>,
    /// The loop is late by up to this much.
    pub lateness: Duration,
    /// The loop does not run before this.
    pub stalled_until: Duration,
}

impl Station {
    fn new(air: &Air, settings: &Settings) -> Self {
        let chip = air.chip();
        Self {
            port: settings.attach(chip.spi(), Some(chip.reset_pin())).unwrap(),
            chip,
            queue: VecDeque::new(),
            filler: None,
            frames: Vec::new(),
            arrivals: Vec::new(),
            signals: Vec::new(),
            corrupt: 0,
            missed: 0,
            ups: 0,
            downs: Vec::new(),
            lateness: Duration::ZERO,
            stalled_until: Duration::ZERO,
        }
    }

    /// One pass of the loop. Gives the time of the next.
    fn pass(&mut self, now: Duration) -> Duration {
        if now < self.stalled_until {
            return self.stalled_until;
        }
        let mut buffer = [0; 300];
        while let Some(report) = self.port.receive(&mut buffer, now).unwrap() {
            match report {
                Report::Up => self.ups += 1,
                Report::Down(reason) => self.downs.push(reason.to_string()),
                Report::Bytes(length) => {
                    self.frames.push(buffer[..length].to_vec());
                    self.arrivals.push(now);
                }
                Report::Signal { rssi_dbm, snr_db } => self.signals.push((rssi_dbm, snr_db)),
                Report::Corrupt => self.corrupt += 1,
                Report::Missed(count) => self.missed += count,
                other => panic!("{other:?}"),
            }
        }
        if let Some(frame) = self.queue.front().or(self.filler.as_ref()) {
            if self.port.clear_to_send(now) && self.port.transmit(frame, now).is_ok() {
                self.queue.pop_front();
            }
        }
        let chance = (now.as_micros() as u64).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 56;
        self.port.deadline().unwrap().max(now) + self.lateness * chance as u32 / 255
    }
}

pub struct Bench {
    pub clock: ManualClock,
    pub air: Air,
    pub craft: Station,
    pub ground: Station,
}

impl Bench {
    /// Two stations whose loops have not run yet.
    pub fn cold(craft: &Settings, ground: &Settings) -> Self {
        let clock = ManualClock::default();
        let air = Air::new(clock.reader());
        Self {
            craft: Station::new(&air, craft),
            ground: Station::new(&air, ground),
            clock,
            air,
        }
    }

    /// Both are up, and free to send.
    pub fn new(settings: &Settings) -> Self {
        let mut bench = Self::cold(settings, settings);
        bench.run(settings.time_on_air(255) * 5 / 2 + SECOND);
        assert_eq!((bench.craft.ups, bench.ground.ups), (1, 1));
        bench
    }

    pub fn run(&mut self, span: Duration) {
        self.run_until(span, |_| false);
    }

    /// Tells whether `done` came true within `span`.
    pub fn run_until(&mut self, span: Duration, done: impl Fn(&Self) -> bool) -> bool {
        let end = self.clock.now() + span;
        let mut due = [Duration::ZERO; 2];
        let mut passes_in_no_time = 0;
        while self.clock.now() < end {
            let now = self.clock.now();
            for (station, due) in [&mut self.craft, &mut self.ground]
                .into_iter()
                .zip(&mut due)
            {
                if now >= *due {
                    *due = station.pass(now);
                }
            }
            if done(self) {
                return true;
            }
            let step = due[0].min(due[1]).min(end) - now;
            passes_in_no_time = if step.is_zero() {
                passes_in_no_time + 1
            } else {
                0
            };
            assert!(passes_in_no_time < 5, "a port spins at {now:?}");
            self.clock.advance(step);
        }
        false
    }

    pub fn sent_by(&self, station: &Station) -> Vec<Transmission> {
        let mut all = self.air.transmissions();
        all.retain(|frame| frame.sender == station.chip.id());
        all
    }

    #[track_caller]
    pub fn assert_frames_cross(&mut self, within: Duration) {
        self.craft.frames.clear();
        self.ground.frames.clear();
        self.ground.queue.push_back(b"up".to_vec());
        assert!(
            self.run_until(within, |bench| bench.craft.frames == [b"up"]),
            "no uplink"
        );
        self.craft.queue.push_back(b"down".to_vec());
        assert!(
            self.run_until(within, |bench| bench.ground.frames == [b"down"]),
            "no downlink"
        );
    }
}
