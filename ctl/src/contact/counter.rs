//! The IVs of a secured uplink.
//!
//! An IV is [`CLOCK_IV_PREFIX`], a time in nanoseconds since 1970, and 16 random bits. The time is the
//! clock's, so IVs rise from run to run and from computer to computer. Where the clock is behind the
//! last IV, which a file remembers, IVs go on from that one.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Read};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::time::{Duration, SystemTime};

use flightd_wire::ccsds::{CLOCK_IV_PREFIX, Iv, Key};
use nix::fcntl::{Flock, FlockArg};

const SECOND: u64 = 1_000_000_000;
/// No counter is taken from beyond the year 2517. That leaves room for a thousand million frames.
pub const MAX_SECONDS: u64 = (u64::MAX - (1 << 60)) / SECOND;
const HEADER: &str = "flightctl counter 1\n";

pub struct Counter {
    fingerprint: [u8; 8],
    file: Option<PathBuf>,
    /// The time in the last IV.
    last: u64,
}

/// Where the counters are stored, by the XDG Base Directory Specification.
pub fn folder() -> Option<PathBuf> {
    let path = |name| Some(PathBuf::from(std::env::var_os(name)?)).filter(|it| it.is_absolute());
    let state = path("XDG_STATE_HOME").or_else(|| Some(path("HOME")?.join(".local/state")));
    // Unit tests share one environment, which is their user's.
    Some(state.filter(|_| !cfg!(test))?.join("flightctl"))
}

fn clock() -> Duration {
    SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default()
}

fn random() -> u64 {
    RandomState::new().hash_one(())
}

/// The time for the IV that follows `last`. Two computers may go on from one counter, so the step is
/// random. It is small beside the lead over the clock, so that a clock that is just behind catches up.
fn after(last: u64, now: u64) -> Option<u64> {
    match last.checked_sub(now) {
        None => Some(now),
        Some(lead) => last.checked_add(1 + random() % (lead >> 20).clamp(1 << 10, 1 << 30)),
    }
}

/// Replaces the number in the file with what `change` makes of it. A damaged file counts as 0.
pub fn update(path: &Path, change: impl FnOnce(u64) -> u64) -> io::Result<File> {
    path.parent().map_or(Ok(()), fs::create_dir_all)?;
    let mut options = File::options();
    let file = options.read(true).write(true).create(true).open(path)?;
    let mut file = Flock::lock(file, FlockArg::LockExclusive).map_err(|(_, errno)| errno)?;
    let mut text = String::new();
    let _ = (&mut *file).take(64).read_to_string(&mut text);
    let stored = text
        .strip_prefix(HEADER)
        .and_then(|it| it.get(..20)?.parse().ok());
    let text = format!("{HEADER}{:020}\n", change(stored.unwrap_or(0)));
    file.write_all_at(text.as_bytes(), 0)?;
    file.set_len(text.len() as u64)?;
    file.unlock().map_err(|(_, errno)| errno.into())
}

impl Counter {
    pub fn of(key: &Key) -> Self {
        let fingerprint = key.fingerprint();
        Self {
            fingerprint,
            file: folder().map(|it| it.join(format!("counter-{}", hex::encode(fingerprint)))),
            last: 0,
        }
    }

    pub fn is_of(&self, key: &Key) -> bool {
        self.fingerprint == key.fingerprint()
    }

    pub fn next_iv(&mut self) -> Result<Iv, String> {
        self.next_iv_at(clock())
    }

    fn next_iv_at(&mut self, now: Duration) -> Result<Iv, String> {
        if now.as_secs() > MAX_SECONDS {
            return Err("this computer's clock is centuries ahead (set it)".into());
        }
        let (now, last) = (now.as_nanos() as u64, self.last);
        let mut next = after(last, now);
        // Without the file the clock alone still serves.
        let _ = self.file.as_ref().map(|path| {
            update(path, |stored| {
                next = after(last.max(stored), now);
                next.unwrap_or(stored)
            })
        });
        self.last = next.ok_or("the key's counter is used up (change the key)")?;
        let [_, _, _, _, iv @ ..] = (u128::from(u16::from_be_bytes(CLOCK_IV_PREFIX)) << 80
            | u128::from(self.last) << 16
            | u128::from(random() as u16))
        .to_be_bytes();
        Ok(iv)
    }

    /// Makes all later IVs exceed this time, up to [`MAX_SECONDS`]. Returns the file that says so.
    pub fn raise(&mut self, since_1970: Duration) -> Result<&Path, String> {
        if since_1970.as_secs() > MAX_SECONDS {
            return Err("this value is too near the counter's maximum (change the key)".into());
        }
        self.last = self.last.max(since_1970.as_nanos() as u64);
        let path = self.file.as_ref();
        let path =
            path.ok_or("there is no folder to store the counter in (set HOME or XDG_STATE_HOME)")?;
        update(path, |stored| stored.max(self.last))
            .and_then(|file| file.sync_data())
            .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
        Ok(path)
    }

    /// What follows from the craft's counter, in words, if it is ahead of ours. Anybody can forge
    /// telemetry that is not authentic, so only the operator takes a counter from that.
    pub fn craft_reports(&mut self, nanoseconds: u64, is_authentic: bool) -> Option<String> {
        if nanoseconds <= self.last {
            return None;
        }
        let (counter, seconds) = (Duration::from_nanos(nanoseconds), nanoseconds / SECOND + 1);
        let date = humantime::format_rfc3339_seconds(SystemTime::UNIX_EPOCH + counter);
        let way_out = match is_authentic.then(|| self.raise(counter)) {
            Some(Ok(_)) => "flightctl has raised its counter, so the next command passes".into(),
            Some(Err(cause)) => format!("flightctl cannot keep that counter: {cause}"),
            None => format!(
                "that report is not authenticated: if you believe it, run `flightctl counter {seconds}` \
                 with the same --config and --link, and the next command passes"
            ),
        };
        Some(format!(
            "the craft refuses our frames as replays, because the key was last used with a clock at {date}; {way_out}"
        ))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn stored_in(folder: &Path) -> Counter {
        Counter {
            fingerprint: [0; 8],
            file: Some(folder.join("new/counter")),
            last: 0,
        }
    }

    #[test]
    fn a_counter_at_the_end_of_its_range_is_not_taken_and_a_damaged_file_is_replaced() {
        let folder = tempfile::tempdir().unwrap();
        let mut counter = stored_in(folder.path());
        let said = counter.craft_reports(u64::MAX - 5, true).unwrap();
        assert!(said.contains("change the key"), "{said}");
        assert!(counter.next_iv_at(Duration::MAX).is_err());
        assert_eq!(counter.last, 0);

        counter.next_iv().unwrap();
        let file = folder.path().join("new/counter");
        fs::write(&file, [0xFF; 100]).unwrap();
        counter.raise(Duration::from_secs(MAX_SECONDS)).unwrap();
        let mut later = stored_in(folder.path());
        later.next_iv().unwrap();
        assert!(later.last > MAX_SECONDS * SECOND);
    }

    proptest! {
        #![proptest_config(crate::seeded())]

        #[test]
        fn ivs_rise_from_run_to_run_whatever_the_clock_does(
            clocks in prop::collection::vec(prop_oneof![Just(0), 0..=MAX_SECONDS], 1..8),
        ) {
            let folder = tempfile::tempdir().unwrap();
            let iv = |at: &u64| stored_in(folder.path()).next_iv_at(Duration::from_secs(*at)).unwrap();
            let ivs: Vec<_> = clocks.iter().map(iv).collect();
            prop_assert!(ivs.is_sorted_by(|a, b| a < b));
        }
    }
}
