//! A component's file. It has a thread of its own, so one that hangs delays nothing else.

use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};

use flightd_components::io::{Errno, MAX_TRANSFER};
use mio::Waker;

use super::answers::{Answers, errno};
use super::jobs::{Jobs, Kind};
use super::worker::Worker;

const STACK_BYTES: usize = 64 << 10;
/// The pause after a failure, so that a component that asks again at once does not spin.
const PAUSE: Duration = Duration::from_millis(100);

pub(super) struct File(Worker<Kind>);

/// The file is cut only afterwards, so that no reader and no kill finds it empty.
fn replace(path: &Path, data: &[u8]) -> io::Result<()> {
    let mut file = fs::File::options()
        .write(true)
        .create(true)
        .truncate(false)
        .open(path)?;
    file.write_all(data)?;
    // A device has no length, and sysfs ignores it.
    match file.metadata()?.is_file() {
        true => file.set_len(data.len() as u64),
        false => Ok(()),
    }
}

fn carry_out(kind: Kind, path: &Path, data: &[u8], answer: &mut Vec<u8>) -> Result<(), Errno> {
    let result = match kind {
        Kind::Read => {
            fs::File::open(path).and_then(|it| it.take(MAX_TRANSFER as u64 + 1).read_to_end(answer))
        }
        Kind::Write => replace(path, data).map(|()| 0),
    };
    match result.map_err(|error| errno(&error))? {
        0..=MAX_TRANSFER => Ok(()),
        _ => Err(Errno::TOO_LARGE),
    }
}

impl File {
    pub(super) fn new(path: PathBuf, waker: Arc<Waker>) -> io::Result<Self> {
        let mut failed_at = None::<Instant>;
        let work = move |kind, data: &[u8], answer: &mut Vec<u8>| {
            if let Some(at) = failed_at {
                std::thread::sleep(PAUSE.saturating_sub(at.elapsed()));
            }
            let result = carry_out(kind, &path, data, answer);
            failed_at = result.is_err().then(Instant::now);
            result
        };
        Worker::start(("file", STACK_BYTES), MAX_TRANSFER + 1, waker, work).map(Self)
    }

    /// The jobs are carried out one at a time, in order.
    pub(super) fn work(&mut self, jobs: &mut Jobs, now: Duration, answers: &mut Answers) {
        if let Some(result) = self.0.poll() {
            // A job that has timed out has had its answer.
            if jobs.waiting.front().is_some_and(|job| job.is_begun) {
                jobs.end(0, result, answers);
            }
        }
        jobs.expire(now, answers);
        if let Some(job) = jobs.waiting.front_mut() {
            if self.0.submit(job.kind, &job.data) {
                job.is_begun = true;
                self.0.poll();
            }
        }
    }
}
