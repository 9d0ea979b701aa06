//! A component's file. It has a thread of its own, so one that hangs delays nothing else.

use std::fs;
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, sync_channel};
use std::time::Duration;

use flightd_components::io::{Errno, MAX_TRANSFER};
use mio::Waker;

use super::answers::{Answers, errno};
use super::jobs::{Jobs, Kind};

const STACK_BYTES: usize = 64 << 10;
/// The pause after a failure, so that a component that asks again at once does not spin.
const PAUSE: Duration = Duration::from_millis(100);

pub(super) struct File {
    requests: SyncSender<(Kind, Vec<u8>)>,
    results: Receiver<(Result<(), Errno>, Vec<u8>)>,
    /// It goes to the thread with each job, and comes back with the result.
    buffer: Option<Vec<u8>>,
}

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

/// Leaves what was read in `buffer`.
fn carry_out(kind: Kind, path: &Path, buffer: &mut Vec<u8>) -> Result<(), Errno> {
    let result = match kind {
        Kind::Read => {
            fs::File::open(path).and_then(|it| it.take(MAX_TRANSFER as u64 + 1).read_to_end(buffer))
        }
        Kind::Write => replace(path, buffer).map(|()| 0),
    };
    let length = result.map_err(|error| errno(&error))?;
    buffer.truncate(length);
    (length <= MAX_TRANSFER)
        .then_some(())
        .ok_or(Errno::TOO_LARGE)
}

impl File {
    pub(super) fn new(path: PathBuf, waker: Arc<Waker>) -> io::Result<Self> {
        let ((requests, work), (done, results)) = (sync_channel(1), sync_channel(1));
        let thread = std::thread::Builder::new().name("file".into());
        thread.stack_size(STACK_BYTES).spawn(move || {
            for (kind, mut buffer) in work {
                let result = carry_out(kind, &path, &mut buffer);
                let _ = done.send((result, buffer));
                let _ = waker.wake();
                if result.is_err() {
                    std::thread::sleep(PAUSE);
                }
            }
        })?;
        let buffer = Some(Vec::with_capacity(MAX_TRANSFER + 1));
        Ok(Self {
            requests,
            results,
            buffer,
        })
    }

    /// The jobs are carried out one at a time, in order.
    pub(super) fn work(&mut self, jobs: &mut Jobs, now: Duration, answers: &mut Answers) {
        if let Ok((result, buffer)) = self.results.try_recv() {
            // A job that has timed out has had its answer.
            if jobs.waiting.front().is_some_and(|job| job.is_begun) {
                jobs.end(0, result.map(|()| &buffer[..]), answers);
            }
            self.buffer = Some(buffer);
        }
        jobs.expire(now, answers);
        if let Some(job) = jobs.waiting.front_mut() {
            if let Some(mut buffer) = self.buffer.take() {
                job.data.clone_into(&mut buffer);
                job.is_begun = self.requests.try_send((job.kind, buffer)).is_ok();
            }
        }
    }
}
