//! The storage thread. Linux has no write to a disk that does not block, so this thread
//! blocks instead: for the state, the recorder and `--record`, and for a look at the disk once a second.

use std::io;
use std::mem::{replace, swap, take};
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use mio::Waker;
use nix::errno::Errno;

use crate::host::free_bytes;
use crate::ring::{PLAY_CHUNK, Play, Ring};
use crate::{InputLog, Loaded, StateFiles};

const STACK_BYTES: usize = 256 << 10;
const ROUND: Duration = Duration::from_secs(1);
/// The most bytes of telemetry that wait for the thread. At half of that it is woken.
const RECORD_BYTES: usize = 64 << 10;
const GATHERED_BYTES: usize = 4096;
/// The same for the inputs of `--record`, which begin with the whole state.
const INPUT_LOG_BYTES: usize = 4 << 20;
const HUNG: Duration = Duration::from_secs(30);
const NAME: &str = "storage";

/// What the thread tells once a second.
#[derive(Clone, Copy, Debug, Default)]
pub struct DiskStatus {
    /// The room on the disk of the state, in bytes.
    pub free: Option<u64>,
    /// The bytes that the recorder's files take.
    pub recorded: u64,
    /// The packets that were not recorded so far.
    pub unrecorded: u32,
    /// The errno of the recorder's last write, if it failed.
    pub recorder_error: Option<u16>,
}

/// What the two threads hand each other. The lock is never held over a system call.
#[derive(Debug, Default)]
struct Mailbox {
    loaded: Option<Result<Loaded, Errno>>,
    /// Why the state on the disk was not taken up. It must then not be replaced either.
    unread: Option<Errno>,
    state: Vec<u8>,
    state_waits: bool,
    result: Option<Result<(), u16>>,
    records: Vec<u8>,
    record_count: u32,
    unrecorded: u32,
    inputs: Vec<u8>,
    play: Option<Play>,
    chunk: Vec<u8>,
    /// The number of the chunk's playback, and whether it is the last.
    played: Option<(u32, bool)>,
    status: Option<(Instant, DiskStatus)>,
    finishing: bool,
}

impl Mailbox {
    fn has_work(&self) -> bool {
        self.state_waits || self.finishing || self.play.is_some() || self.is_filling()
    }

    fn is_filling(&self) -> bool {
        self.records.len().max(self.inputs.len()) >= RECORD_BYTES / 2
    }
}

#[derive(Debug)]
struct Shared {
    mailbox: Mutex<Mailbox>,
    news: Condvar,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Mailbox> {
        self.mailbox.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wait(&self, at_most: Duration, until: fn(&Mailbox) -> bool) -> MutexGuard<'_, Mailbox> {
        let waited = self
            .news
            .wait_timeout_while(self.lock(), at_most, |it| !until(it));
        waited.unwrap_or_else(PoisonError::into_inner).0
    }

    fn post(&self, change: impl FnOnce(&mut Mailbox)) {
        change(&mut self.lock());
        self.news.notify_all();
    }
}

/// The loop's side of the storage thread.
#[derive(Clone, Debug)]
pub struct StorageThread {
    shared: Arc<Shared>,
    started: Instant,
    records: bool,
    gathered: Vec<u8>,
    gathered_count: u32,
    skipped: u32,
}

impl StorageThread {
    /// Starts the thread. It wakes the loop when it has stored or played something.
    pub fn start(
        files: StateFiles,
        ring: Option<Ring>,
        input_log: Option<InputLog>,
        waker: Arc<Waker>,
    ) -> io::Result<Self> {
        let buffers = || Mailbox {
            state: Vec::with_capacity(files.limit()),
            records: Vec::with_capacity(RECORD_BYTES),
            chunk: Vec::with_capacity(PLAY_CHUNK),
            inputs: Vec::with_capacity(if input_log.is_some() {
                INPUT_LOG_BYTES
            } else {
                0
            }),
            ..Mailbox::default()
        };
        let shared = Arc::new(Shared {
            mailbox: Mutex::new(buffers()),
            news: Condvar::new(),
        });
        let records = ring.is_some();
        let worker = Worker {
            shared: shared.clone(),
            waker,
            own: buffers(),
            state_failing: false,
            recorder_error: None,
            files,
            ring,
            input_log,
        };
        crate::spawn(NAME, STACK_BYTES, Box::new(|| worker.serve()))?;
        Ok(Self {
            shared,
            started: Instant::now(),
            records,
            gathered: Vec::with_capacity(GATHERED_BYTES),
            gathered_count: 0,
            skipped: 0,
        })
    }

    /// Blocks until the state of the last run is read, but not for longer than `timeout`.
    ///
    /// # Errors
    /// `ETIMEDOUT`, or `EBUSY` if another daemon has the folder. Every write then fails with that.
    pub fn load(&self, timeout: Duration) -> Result<Loaded, Errno> {
        let mut mailbox = self
            .shared
            .wait(timeout, |mailbox| mailbox.loaded.is_some());
        let loaded = mailbox.loaded.take().unwrap_or(Err(Errno::ETIMEDOUT));
        loaded.inspect_err(|errno| mailbox.unread = Some(*errno))
    }

    /// Has `state` written.
    pub fn store(&self, state: &[u8]) {
        self.shared.post(|mailbox| {
            state.clone_into(&mut mailbox.state);
            mailbox.state_waits = true;
        });
    }

    /// How the last [`store`](Self::store) went, once it has. A failure is an errno.
    pub fn take_result(&self) -> Option<Result<(), u16>> {
        self.shared.lock().result.take()
    }

    /// Has a telemetry packet recorded, or drops and counts it. It waits for [`flush`](Self::flush).
    pub fn record(&mut self, packet: &[u8]) {
        if self.gathered.len() + packet.len() > GATHERED_BYTES {
            self.flush();
        }
        if self.records {
            self.gathered.extend_from_slice(packet);
            self.gathered_count += 1;
        }
    }

    /// Counts a packet that is not to be recorded.
    pub fn skip(&mut self) {
        self.skipped = self.skipped.wrapping_add(1);
    }

    /// Hands the thread what was recorded, under one lock for many packets.
    #[inline(never)]
    pub fn flush(&mut self) {
        let count = take(&mut self.gathered_count);
        if count > 0 {
            self.append(|mailbox| {
                if mailbox.records.len() + self.gathered.len() > RECORD_BYTES {
                    mailbox.unrecorded = mailbox.unrecorded.wrapping_add(count);
                } else {
                    mailbox.records.extend_from_slice(&self.gathered);
                    mailbox.record_count += count;
                }
            });
            self.gathered.clear();
        }
    }

    /// Has bytes appended to the [`InputLog`], and tells whether there was room for them.
    pub fn input_log(&self, bytes: &[u8]) -> bool {
        self.append(|mailbox| {
            let fits = mailbox.inputs.len() + bytes.len() <= INPUT_LOG_BYTES;
            fits.then(|| mailbox.inputs.extend_from_slice(bytes))
                .is_some()
        })
    }

    /// Wakes the thread only once enough waits. It comes by itself once a second.
    fn append<T>(&self, change: impl FnOnce(&mut Mailbox) -> T) -> T {
        let mut mailbox = self.shared.lock();
        let (was_filling, result) = (mailbox.is_filling(), change(&mut mailbox));
        if mailbox.is_filling() && !was_filling {
            drop(mailbox);
            self.shared.news.notify_all();
        }
        result
    }

    /// Has the next packets of a playback read.
    pub fn play(&self, play: Play) {
        self.shared.post(|mailbox| mailbox.play = Some(play));
    }

    /// Copies them to `chunk` once they are, and tells their playback and whether they are its last.
    pub fn take_played(&self, chunk: &mut [u8]) -> Option<(u32, usize, bool)> {
        let mut mailbox = self.shared.lock();
        let ((number, is_last), length) = (mailbox.played.take()?, mailbox.chunk.len());
        chunk.get_mut(..length)?.copy_from_slice(&mailbox.chunk);
        Some((number, length, is_last))
    }

    /// The newest status. A thread that has been silent for long hangs, and records nothing.
    pub fn status(&self) -> DiskStatus {
        let mailbox = self.shared.lock();
        let (at, mut status) = mailbox
            .status
            .unwrap_or((self.started, DiskStatus::default()));
        status.unrecorded = status
            .unrecorded
            .wrapping_add(mailbox.unrecorded)
            .wrapping_add(self.skipped);
        if at.elapsed() > HUNG {
            status.free = None;
            status.recorder_error = self.records.then_some(Errno::ETIMEDOUT as u16);
        }
        status
    }

    /// Blocks until all that was recorded is on the disk, but not for longer than `timeout`.
    pub fn finish(&self, timeout: Duration) {
        if std::thread::current().name() != Some(NAME) {
            self.shared.post(|mailbox| mailbox.finishing = true);
            drop(self.shared.wait(timeout, |mailbox| !mailbox.finishing));
        }
    }
}

struct Worker {
    shared: Arc<Shared>,
    waker: Arc<Waker>,
    /// The work in hand. Its buffers change places with those of the mailbox.
    own: Mailbox,
    files: StateFiles,
    state_failing: bool,
    ring: Option<Ring>,
    input_log: Option<InputLog>,
    recorder_error: Option<u16>,
}

fn errno(error: &io::Error) -> u16 {
    error.raw_os_error().unwrap_or(nix::libc::EIO) as u16
}

impl Worker {
    fn serve(mut self) {
        let loaded = self.files.load();
        self.shared.post(|mailbox| mailbox.loaded = Some(loaded));
        let mut status_at = Instant::now();
        loop {
            self.fetch(status_at.saturating_duration_since(Instant::now()));
            if self.own.state_waits {
                self.store();
            }
            self.record();
            self.input_log
                .take_if(|input_log| !input_log.append(&self.own.inputs, self.own.finishing));
            self.play();
            if self.own.finishing {
                return self.shared.post(|mailbox| mailbox.finishing = false);
            }
            if status_at <= Instant::now() {
                status_at = Instant::now() + ROUND;
                self.status();
            }
        }
    }

    fn fetch(&mut self, timeout: Duration) {
        let (mut mailbox, own) = (self.shared.wait(timeout, Mailbox::has_work), &mut self.own);
        (own.state_waits, own.finishing) = (take(&mut mailbox.state_waits), mailbox.finishing);
        (own.record_count, own.play) = (take(&mut mailbox.record_count), mailbox.play.take());
        own.unread = mailbox.unread;
        swap(&mut mailbox.state, &mut own.state);
        own.records.clear();
        swap(&mut mailbox.records, &mut own.records);
        own.inputs.clear();
        swap(&mut mailbox.inputs, &mut own.inputs);
    }

    fn store(&mut self) {
        let result = match self.own.unread {
            None => self.files.write(&self.own.state),
            Some(errno) => Err(errno.into()),
        };
        if let (Err(error), false) = (&result, replace(&mut self.state_failing, result.is_err())) {
            let folder = self.files.folder();
            log::error!(
                "cannot store the state in {folder:?}: {error} (the key state_dir sets the folder)"
            );
        }
        self.shared.lock().result = Some(result.map_err(|error| errno(&error)));
        let _ = self.waker.wake();
    }

    fn record(&mut self) {
        let Some(ring) = &mut self.ring else { return };
        match ring.append(&self.own.records, self.own.finishing) {
            Ok(()) if self.own.records.is_empty() => {}
            Ok(()) => self.recorder_error = None,
            Err(error) => {
                if self.recorder_error.replace(errno(&error)).is_none() {
                    log::error!("cannot record telemetry in {:?}: {error}", ring.folder());
                }
                self.own.unrecorded = self.own.unrecorded.wrapping_add(self.own.record_count);
            }
        }
    }

    fn play(&mut self) {
        if let (Some(play), Some(ring)) = (&self.own.play, &mut self.ring) {
            self.own.chunk.clear();
            let is_last = ring.play(play, &mut self.own.chunk);
            let mut mailbox = self.shared.lock();
            swap(&mut mailbox.chunk, &mut self.own.chunk);
            mailbox.played = Some((play.number, is_last));
            drop(mailbox);
            let _ = self.waker.wake();
        }
    }

    fn status(&mut self) {
        let status = DiskStatus {
            free: free_bytes(self.files.folder()),
            recorded: self.ring.as_ref().map_or(0, Ring::size),
            unrecorded: self.own.unrecorded,
            recorder_error: self.recorder_error,
        };
        self.shared.lock().status = Some((Instant::now(), status));
    }
}
