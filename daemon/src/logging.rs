//! The log. It drops and counts what it cannot write at once.

use std::fmt;
use std::io::{self, Write};
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::{Duration, SystemTime};

use env_logger::{Builder, Env, Target};
use flightd_components::Payload;
use flightd_components::dictionary::{Dictionary, Kind, Severity};
use flightd_drivers::Stderr;
use log::Level;

/// So many events of one level can be logged at once, and one more for each [`PACE`] after that.
const BURST: u32 = 200;
const PACE: Duration = Duration::from_millis(50);

const LONG_LINE: usize = 4096;

static DROPPED: AtomicU32 = AtomicU32::new(0);

/// The lines that were dropped so far.
pub(crate) fn dropped() -> u32 {
    DROPPED.load(Ordering::Relaxed)
}

struct Lossy(Stderr);

// env_logger hands over one whole line in each write.
impl Write for Lossy {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if !line.ends_with(b"\0\n") {
            DROPPED.fetch_add((!self.0.offer(line)).into(), Ordering::Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Sends the log to standard error, unless the program already has a logger.
pub fn start() -> io::Result<()> {
    let stderr = Stderr::open()?;
    let journal = stderr.is_journal();
    let installed = Builder::from_env(Env::default().default_filter_or("info"))
        .target(Target::Pipe(Box::new(Lossy(stderr))))
        .format(move |line, record| {
            if journal {
                // The priorities of sd-daemon(3).
                let priority = match record.level() {
                    Level::Error => 3,
                    Level::Warn => 4,
                    Level::Info => 6,
                    Level::Debug | Level::Trace => 7,
                };
                return writeln!(line, "<{priority}>{}", record.args());
            }
            let now =
                humantime::format_rfc3339_millis(SystemTime::now().max(SystemTime::UNIX_EPOCH));
            writeln!(line, "{now} {:5} {}", record.level(), record.args())
        })
        .try_init();
    if installed.is_ok() {
        // env_logger's buffer grows with the longest line. This one, which is not written, sizes it now.
        log::error!("{:\0<LONG_LINE$}", "");
    }
    Ok(())
}

/// Writes a time since 1970 in RFC 3339, to the microsecond.
#[doc(hidden)]
pub fn date(unix: Duration, f: &mut fmt::Formatter) -> fmt::Result {
    let date = humantime::format_rfc3339_micros(SystemTime::UNIX_EPOCH + unix);
    fmt::Display::fmt(&date, f)
}

/// Puts events into words, after the pass has sent its answers and at a rate that spares the disk.
pub(crate) struct EventLog {
    /// For each instance and local id, so that an event that is not logged costs no search.
    levels: Vec<Vec<Level>>,
    /// Each event's level and id, and where its fields are in `fields`.
    waiting: Vec<(Level, u16, Range<usize>)>,
    fields: Vec<u8>,
    /// A token bucket for each level, so that a flood of one hides none of another: when it is full
    /// again, and from when on it has a token.
    buckets: [(Duration, Duration); 6],
    skipped: u32,
    tell_at: Duration,
}

impl EventLog {
    pub(crate) fn new(dictionary: &Dictionary) -> Self {
        let mut levels = vec![Vec::new(); 128];
        for event in dictionary.items(Kind::Event) {
            if let Some(levels) = levels.get_mut(usize::from(event.id >> 8)) {
                levels.resize(usize::from(event.id & 0xFF), Level::Info);
                levels.push(match event.severity {
                    Some(Severity::Error) => Level::Error,
                    Some(Severity::Warning) => Level::Warn,
                    _ => Level::Info,
                });
            }
        }
        let waiting = Vec::with_capacity(3 * BURST as usize);
        Self {
            levels,
            fields: Vec::with_capacity(waiting.capacity() * size_of::<Payload>()),
            waiting,
            buckets: Default::default(),
            skipped: 0,
            tell_at: Duration::ZERO,
        }
    }

    pub(crate) fn note(&mut self, id: u16, fields: &[u8], now: Duration) {
        let level = self
            .levels
            .get(usize::from(id >> 8))
            .and_then(|levels| levels.get(usize::from(id & 0xFF)));
        let Some(&level) = level.filter(|level| **level <= log::max_level()) else {
            return;
        };
        match self.buckets.get(level as usize) {
            Some((_, open_at))
                if *open_at <= now && self.waiting.len() < self.waiting.capacity() =>
            {
                self.keep(level, id, fields, now);
            }
            _ => self.skipped = self.skipped.saturating_add(1),
        }
    }

    #[cold]
    fn keep(&mut self, level: Level, id: u16, fields: &[u8], now: Duration) {
        if let Some((full_at, open_at)) = self.buckets.get_mut(level as usize) {
            *full_at = now.max(*full_at) + PACE;
            *open_at = full_at.saturating_sub(PACE * (BURST - 1));
        }
        let start = self.fields.len();
        self.fields.extend_from_slice(&Payload::cut(fields));
        self.waiting.push((level, id, start..self.fields.len()));
    }

    pub(crate) fn write(&mut self, dictionary: &Dictionary, now: Duration) {
        for (level, id, range) in self.waiting.drain(..) {
            let fields = self.fields.get(range).unwrap_or_default();
            if let Some(event) = dictionary.item(Kind::Event, id) {
                let space = if event.fields.is_empty() { "" } else { " " };
                log::log!(
                    level,
                    "{}{space}{}",
                    event.name,
                    dictionary.words(event, fields).with_dates(date)
                );
            }
        }
        self.fields.clear();
        if self.skipped > 0 && self.tell_at <= now {
            log::warn!(
                "{} events were not logged, because they came too fast",
                self.skipped
            );
            DROPPED.fetch_add(std::mem::take(&mut self.skipped), Ordering::Relaxed);
            self.tell_at = now + Duration::from_secs(1);
        }
    }
}
