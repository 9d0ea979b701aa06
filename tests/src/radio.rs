//! Two serial radios with a rate on the air. The ground's can be unplugged.

use std::fs::{self, File};
use std::io::{Read, Write};
use std::os::unix::fs::{OpenOptionsExt, symlink};
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use nix::fcntl::{FcntlArg, OFlag, fcntl};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};

use crate::Pty;

const STEP: Duration = Duration::from_millis(10);

/// A pseudo-terminal in raw mode, which stays up while no program has it open.
struct End {
    pty: Pty,
    _held_open: File,
}

impl End {
    fn new() -> Self {
        let pty = Pty::new();
        fcntl(&pty.master, FcntlArg::F_SETFL(OFlag::O_NONBLOCK)).unwrap();
        let mut options = File::options();
        let options = options.read(true).custom_flags(nix::libc::O_NOCTTY);
        let _held_open = options.open(&pty.path).unwrap();
        let mut state = tcgetattr(&_held_open).unwrap();
        cfmakeraw(&mut state);
        tcsetattr(&_held_open, SetArg::TCSANOW, &state).unwrap();
        Self { pty, _held_open }
    }

    fn take(&self, most: usize) -> Vec<u8> {
        let mut bytes = vec![0; most];
        let count = (&self.pty.master).read(&mut bytes).unwrap_or(0);
        bytes.truncate(count);
        bytes
    }

    /// What finds no room is lost, as in a radio.
    fn give(&self, bytes: &[u8]) {
        let _ = (&self.pty.master).write(bytes);
    }
}

/// What is between the radios.
pub struct Air {
    craft: End,
    ground: Option<End>,
    /// Every byte that the ground has transmitted.
    pub uplink: Vec<u8>,
    /// Whether the craft hears the ground.
    pub carries_uplink: bool,
    /// Whether the ground hears the craft.
    pub carries_downlink: bool,
}

/// The pair. It runs until it is dropped.
pub struct Radios {
    air: Arc<Mutex<Air>>,
    /// The ground's device: a symbolic link, as udev makes one.
    pub device: PathBuf,
}

impl Radios {
    /// With this rate each way, at eight bits a byte.
    pub fn new(device: PathBuf, bits_per_second: u32) -> Self {
        let air = Arc::new(Mutex::new(Air {
            craft: End::new(),
            ground: None,
            uplink: Vec::new(),
            carries_uplink: true,
            carries_downlink: true,
        }));
        let (weak, start) = (Arc::downgrade(&air), Instant::now());
        std::thread::spawn(move || {
            let mut passed = 0;
            while let Some(air) = weak.upgrade() {
                let due =
                    (start.elapsed().as_secs_f64() * f64::from(bits_per_second) / 8.0) as usize;
                air.lock().unwrap().carry(due - passed);
                passed = due;
                std::thread::sleep(STEP);
            }
        });
        let radios = Self { air, device };
        radios.plug_in();
        radios
    }

    /// Stops the air while it is held.
    pub fn air(&self) -> MutexGuard<'_, Air> {
        self.air.lock().unwrap()
    }

    /// A `[[link]]` named `radio` on the craft's radio. More keys may follow.
    pub fn link(&self) -> String {
        self.air().craft.pty.link()
    }

    /// The ground's radio appears, as another pseudo-terminal each time.
    pub fn plug_in(&self) {
        let end = End::new();
        symlink(&end.pty.path, &self.device).unwrap();
        self.air().ground = Some(end);
    }

    /// It vanishes.
    pub fn unplug(&self) {
        fs::remove_file(&self.device).unwrap();
        self.air().ground = None;
    }
}

impl Air {
    fn carry(&mut self, bytes: usize) {
        let down = self.craft.take(bytes);
        let Some(ground) = &self.ground else { return };
        let up = ground.take(bytes);
        if self.carries_downlink {
            ground.give(&down);
        }
        if self.carries_uplink {
            self.craft.give(&up);
        }
        self.uplink.extend(up);
    }
}
