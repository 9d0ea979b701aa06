//! SX1276 chips in LoRa mode, simulated at their registers, on a shared simulated air.
//!
//! ```
//! let clock = sx127x_sim::ManualClock::default();
//! let chip = sx127x_sim::Air::new(clock.reader()).chip();
//! let mut read_version = [0x42, 0];
//! chip.transfer(&mut read_version);
//! assert_eq!(read_version[1], 0x12);
//! ```
//!
//! Nothing runs by itself: each call reads the caller's clock and catches up with it.
//!
//! A chip receives a frame if it listens through five symbols of the preamble and on to the end, with
//! the same frequency, bandwidth, spreading factor, sync word and I/Q polarity. Frames that overlap
//! damage each other. Not simulated: FSK traffic, implicit headers, channel activity detection,
//! frequency hopping, DIO1 to DIO5, and anything analogue.
//!
//! It shares no code with flightd's driver, so that each checks the other.

mod air;
mod hal;
mod silicon;

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use air::World;
pub use hal::{ResetPin, Spi};

/// A clock that moves only when told to. Its clones show the same time.
#[derive(Clone, Default)]
pub struct ManualClock(Arc<AtomicU64>);

impl ManualClock {
    /// The time since the start.
    pub fn now(&self) -> Duration {
        Duration::from_nanos(self.0.load(Ordering::SeqCst))
    }

    /// Moves the clock on.
    pub fn advance(&self, by: Duration) {
        self.0.fetch_add(by.as_nanos() as u64, Ordering::SeqCst);
    }

    /// The clock as [`Air::new`] takes it.
    pub fn reader(&self) -> impl Fn() -> Duration + Send + 'static {
        let clock = self.clone();
        move || clock.now()
    }
}

/// Something wrong with a chip.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It has no power, and every byte on the bus reads as this. Lasts until [`Chip::repair`].
    Absent(u8),
    /// The `embedded-hal` SPI device returns errors. Lasts until [`Chip::repair`].
    BusError,
    /// Its registers fall back to their defaults, once.
    Brownout,
    /// It ignores writes and does nothing more. Lasts until a reset, as do the following.
    Hung,
    /// It stays in transmit mode after a frame, and raises no TxDone.
    NoTxDone,
    /// It says that a frame is coming in, and none does.
    StuckReceiving,
    /// It looks healthy and receives nothing.
    Deaf,
}

/// What becomes of a frame on its way.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fate {
    /// It arrives, unless it collides.
    Clear,
    /// It arrives with wrong bits.
    Damaged,
    /// Nobody notices it.
    Lost,
}

/// A frame that a chip sent.
#[derive(Clone, Debug)]
pub struct Transmission {
    /// The sender's [`Chip::id`].
    pub sender: usize,
    /// When the preamble began.
    pub start: Duration,
    /// When the frame ends, or was cut off.
    pub end: Duration,
    /// The frequency that the sender was tuned to.
    pub frequency_hz: u32,
    /// The payload.
    pub bytes: Vec<u8>,
    /// Whether another frame overlapped it on its channel.
    pub collided: bool,
}

/// The medium that chips share. Its clones are the same air.
#[derive(Clone)]
pub struct Air(Arc<Mutex<World>>);

impl Air {
    /// Empty air under a monotonic clock. For real time, pass `move || start.elapsed()`.
    pub fn new(clock: impl Fn() -> Duration + Send + 'static) -> Self {
        Self(Arc::new(Mutex::new(World::new(Box::new(clock)))))
    }

    /// Adds a chip, powered and ready.
    pub fn chip(&self) -> Chip {
        let mut world = self.world();
        world.chips.push(silicon::Silicon::new());
        Chip {
            air: self.clone(),
            id: world.chips.len() - 1,
        }
    }

    /// Lets `fate` decide on each frame from now on, as it starts. It must not call into this air.
    pub fn set_fate(&self, fate: impl FnMut(&Transmission) -> Fate + Send + 'static) {
        self.world().fate = Box::new(fate);
    }

    /// Sets the strength of the frames received from now on. It has no bearing on their fate.
    pub fn set_signal(&self, rssi_dbm: f32, snr_db: f32) {
        self.world().signal = (rssi_dbm, snr_db);
    }

    /// The last 4096 frames, oldest first.
    pub fn transmissions(&self) -> Vec<Transmission> {
        self.world()
            .frames
            .iter()
            .map(|frame| frame.sent.clone())
            .collect()
    }

    /// When a chip next changes by itself, so that a DIO0 may rise. Any call on a chip can change it.
    pub fn next_deadline(&self) -> Option<Duration> {
        self.world().next_event().map(|(at, ..)| at)
    }

    fn world(&self) -> MutexGuard<'_, World> {
        let mut world = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        world.catch_up();
        world
    }
}

/// One chip, by its pins. Its clones are the same chip.
#[derive(Clone)]
pub struct Chip {
    air: Air,
    id: usize,
}

impl Chip {
    /// Its number on the air, from 0.
    pub fn id(&self) -> usize {
        self.id
    }

    /// One SPI transaction, from chip select to its release: MOSI in, MISO out.
    pub fn transfer(&self, bytes: &mut [u8]) {
        self.change(|chip, now| chip.transfer(bytes, now));
    }

    /// Sets the level of NRESET. Low for 100 µs resets the chip, which answers 5 ms after the release.
    pub fn set_reset(&self, high: bool) {
        self.change(|chip, now| chip.set_reset(high, now));
    }

    /// The level of DIO0.
    pub fn dio0(&self) -> bool {
        self.air.world().chips[self.id].dio0()
    }

    /// The same as [`Air::next_deadline`].
    pub fn next_deadline(&self) -> Option<Duration> {
        self.air.next_deadline()
    }

    /// The chip as an `embedded-hal` SPI device.
    pub fn spi(&self) -> Spi {
        Spi(self.clone())
    }

    /// NRESET as an `embedded-hal` output.
    pub fn reset_pin(&self) -> ResetPin {
        ResetPin(self.clone())
    }

    /// Breaks the chip, in place of any earlier fault.
    pub fn inject(&self, fault: Fault) {
        self.change(|chip, _| chip.inject(fault));
    }

    /// Ends the fault.
    pub fn repair(&self) {
        self.change(|chip, now| {
            chip.fault = None;
            chip.listening_since = now;
        });
    }

    /// What a register of the LoRa page holds, without a transfer.
    pub fn register(&self, address: u8) -> u8 {
        self.air.world().chips[self.id].lora[usize::from(address)]
    }

    /// How many SPI transactions it has seen.
    pub fn transfers(&self) -> u64 {
        self.air.world().chips[self.id].transfers
    }

    /// How often NRESET has reset it.
    pub fn resets(&self) -> u64 {
        self.air.world().chips[self.id].resets
    }

    fn change(&self, change: impl FnOnce(&mut silicon::Silicon, Duration)) {
        let mut world = self.air.world();
        let now = world.now;
        change(&mut world.chips[self.id], now);
        world.follow_transmitter(self.id);
    }
}
