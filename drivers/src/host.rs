//! What Linux tells of the computer's health.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use nix::sys::statvfs::statvfs;

/// An older reading of a sensor is none.
const STALE: Duration = Duration::from_secs(10);

const PROCESSOR: &str = "/sys/class/thermal/thermal_zone0/temp";

type LastReading = Mutex<Option<(Instant, f32)>>;

/// One look at the host. What it does not tell is `None`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Health {
    /// The busy share of all processors since the last look, in percent.
    pub cpu_load: Option<f32>,
    /// `MemAvailable`, in MiB.
    pub memory_free: Option<f32>,
    /// In degrees Celsius.
    pub temperature: Option<f32>,
}

/// The sources of a [`Health`]. The kernel answers for `/proc` from memory. A sensor may be slow or
/// hang, so it gets a thread of its own.
#[derive(Debug)]
pub struct Host {
    sensor: Arc<LastReading>,
    /// The idle time and the whole time at the last look.
    times: Option<(u64, u64)>,
}

impl Host {
    /// `sensor` is a file with thousandths of a degree, to stand for the processor's.
    pub fn new(sensor: Option<PathBuf>) -> io::Result<Self> {
        let latest = Arc::new(Mutex::new(None));
        let host = Self {
            sensor: latest.clone(),
            times: None,
        };
        let work = move || {
            let path = sensor.as_deref().unwrap_or(Path::new(PROCESSOR));
            while Arc::strong_count(&latest) > 1 {
                let reading = read(path, degrees).map(|it| (Instant::now(), it));
                *latest.lock().unwrap_or_else(PoisonError::into_inner) = reading;
                // Many computers have no sensor, and then it is seldom looked for.
                let is_absent = sensor.is_none() && !path.exists();
                std::thread::sleep(if is_absent {
                    STALE
                } else {
                    Duration::from_secs(1)
                });
            }
        };
        crate::spawn("sensor", 64 << 10, Box::new(work))?;
        Ok(host)
    }

    fn temperature(&self) -> Option<f32> {
        let (at, degrees) = (*self.sensor.lock().ok()?)?;
        (at.elapsed() < STALE).then_some(degrees)
    }

    /// It never waits for a device.
    pub fn look(&mut self) -> Health {
        let times = read(Path::new("/proc/stat"), cpu_times);
        let before = std::mem::replace(&mut self.times, times);
        let cpu_load = times.zip(before).and_then(|(now, before)| {
            let whole = now.1.checked_sub(before.1).filter(|whole| *whole > 0)?;
            let idle = now.0.saturating_sub(before.0).min(whole);
            Some(100.0 * (whole - idle) as f32 / whole as f32)
        });

        Health {
            cpu_load,
            memory_free: read(Path::new("/proc/meminfo"), available_kib)
                .map(|it| it as f32 / 1024.0),
            temperature: self.temperature(),
        }
    }
}

/// A number that tells this boot from others (see random(4)), or 0.
pub fn boot_id() -> u64 {
    let last_digits = |uuid: &str| u64::from_str_radix(uuid.trim().rsplit('-').next()?, 16).ok();
    read(Path::new("/proc/sys/kernel/random/boot_id"), last_digits).unwrap_or(0)
}

/// Whether a time server has set the clock in this boot (see systemd-timesyncd.service(8)).
pub fn clock_is_synchronized() -> bool {
    Path::new("/run/systemd/timesync/synchronized").exists()
}

/// The room for an unprivileged user on the disk that has, or will have, `folder`.
pub(crate) fn free_bytes(folder: &Path) -> Option<u64> {
    let disk = folder.ancestors().find_map(|it| statvfs(it).ok())?;
    // Both are 32 bits wide on some machines.
    #[allow(clippy::useless_conversion)]
    Some(u64::from(disk.blocks_available()).saturating_mul(disk.fragment_size().into()))
}

fn read<T>(path: &Path, parse: fn(&str) -> Option<T>) -> Option<T> {
    let mut head = [0; 256];
    let count = File::open(path).ok()?.read(&mut head).ok()?;
    parse(std::str::from_utf8(head.get(..count)?).ok()?)
}

/// proc_stat(5): user, nice, system, idle, iowait, irq, softirq, steal. Guests are within user.
fn cpu_times(stat: &str) -> Option<(u64, u64)> {
    let numbers = stat
        .lines()
        .next()?
        .strip_prefix("cpu ")?
        .split_whitespace();
    let mut numbers = numbers.take(8).enumerate();
    numbers.try_fold((0_u64, 0_u64), |(idle, whole), (column, number)| {
        let time = number.parse().ok()?;
        let rest = if matches!(column, 3 | 4) { time } else { 0 };
        Some((idle.checked_add(rest)?, whole.checked_add(time)?))
    })
}

fn degrees(text: &str) -> Option<f32> {
    Some(text.trim().parse::<i32>().ok()? as f32 / 1000.0)
}

fn available_kib(meminfo: &str) -> Option<u64> {
    let line = meminfo
        .lines()
        .find_map(|it| it.strip_prefix("MemAvailable:"))?;
    line.split_whitespace().next()?.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waiting_for_the_disk_is_idle_and_guests_count_once() {
        let stat = "cpu  100 2 30 400 50 6 7 8 90 1\ncpu0 1 1 1 1 1 1 1 1 1 1\n";
        assert_eq!(cpu_times(stat), Some((450, 603)));
        assert_eq!(cpu_times("cpu  1 x"), None);
    }

    #[test]
    fn free_memory_is_what_the_kernel_calls_available() {
        let meminfo = "MemTotal: 900 kB\nMemFree: 10 kB\nMemAvailable:   512 kB\n";
        assert_eq!(available_kib(meminfo), Some(512));
    }
}
