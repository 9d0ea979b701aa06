//! Reads an archive in constant memory, and goes on after damage.

use std::fs::File;
use std::io::{self, ErrorKind, Read};
use std::path::{Path, PathBuf};

use super::{FOLDER, MAGIC, Parsed, Record, VERSION, files};

const HEADER: usize = MAGIC.len() + 2;
const READ_BYTES: usize = 64 * 1024;

#[derive(Debug, PartialEq, Eq)]
pub enum Found<'a> {
    Record(Record<'a>),
    /// Bytes that are no record were skipped. The text says where.
    Damage(String),
}

pub struct Reader {
    /// The files that are still to be read, the newest first.
    waiting: Vec<PathBuf>,
    input: Option<Box<dyn Read>>,
    /// The start of a message about the present file.
    label: String,
    buffer: Vec<u8>,
    /// How much of `buffer` is used up.
    taken: usize,
    /// The position of `buffer` in its file.
    offset: u64,
}

impl Reader {
    /// Reads a station's folder, the archive's folder in it, or one file. `None` if `path` is none
    /// of these. A pipe is left unread: see [`new`](Self::new).
    pub fn open(path: &Path) -> io::Result<Option<Self>> {
        let mut waiting = Vec::new();
        if path.is_dir() {
            let inner = path.join(FOLDER);
            let found = files(if inner.is_dir() { &inner } else { path })?;
            waiting.extend(found.into_iter().rev().map(|(_, path)| path));
        } else if path.is_file() {
            let mut start = Vec::new();
            let mut file = File::open(path)?.take(MAGIC.len() as u64);
            file.read_to_end(&mut start)?;
            waiting.extend((start == MAGIC).then(|| path.into()));
        }
        Ok((!waiting.is_empty()).then(|| Self {
            waiting,
            ..Self::new(Box::new(io::empty()))
        }))
    }

    /// Reads a stream that starts with [`MAGIC`]: one file, or several back to back.
    pub fn new(input: Box<dyn Read>) -> Self {
        Self {
            waiting: Vec::new(),
            input: Some(input),
            label: String::new(),
            buffer: Vec::new(),
            taken: 0,
            offset: 0,
        }
    }

    /// The next record or damage, or `None` at the end.
    pub fn next(&mut self) -> io::Result<Option<Found<'_>>> {
        let mut skipped = 0;
        let length = loop {
            let rest = self.buffer.get(self.taken..).unwrap_or_default();
            let version = rest.strip_prefix(&MAGIC).and_then(<[u8]>::first_chunk);
            let version = version.map(|it| u16::from_be_bytes(*it));
            match (version, Record::parse(rest)) {
                (Some(_), _) | (_, Parsed::Record(..)) if skipped > 0 => break 0,
                (Some(VERSION), _) => self.taken += HEADER,
                (Some(version), _) => {
                    return Err(io::Error::other(format!(
                        "{}the archive's version is {version}, and this flightctl reads {VERSION} (use a newer flightctl)",
                        self.label
                    )));
                }
                (_, Parsed::Record(_, length)) => break length,
                (_, Parsed::Unfinished) if self.input.is_some() => self.fill()?,
                _ if !rest.is_empty() => (self.taken, skipped) = (self.taken + 1, skipped + 1),
                _ if skipped > 0 => break 0,
                _ if self.waiting.is_empty() => return Ok(None),
                _ => self.open_next()?,
            }
        };
        let start = self.taken;
        self.taken += length;
        let bytes = self.buffer.get(start..self.taken).unwrap_or_default();
        if let Parsed::Record(record, _) = Record::parse(bytes) {
            return Ok(Some(Found::Record(record)));
        }
        let (label, at) = (&self.label, self.offset + start as u64 - skipped);
        let what = match self.input.is_none() && start == self.buffer.len() {
            true => "the end of the file, where a record is cut or damaged",
            false => "they are not an intact record",
        };
        let damage = format!("{label}skipped {skipped} bytes at offset {at}: {what}");
        Ok(Some(Found::Damage(damage)))
    }

    fn fill(&mut self) -> io::Result<()> {
        self.buffer.drain(..self.taken);
        self.offset += std::mem::take(&mut self.taken) as u64;
        let kept = self.buffer.len();
        self.buffer.resize(kept + READ_BYTES, 0);
        let room = self.buffer.get_mut(kept..).unwrap_or_default();
        let read = self.input.as_mut().map_or(Ok(0), |input| input.read(room));
        self.buffer
            .truncate(kept + read.as_ref().map_or(0, |it| *it));
        match read {
            Ok(0) => self.input = None,
            Err(error) if error.kind() != ErrorKind::Interrupted => return Err(error),
            _ => {}
        }
        Ok(())
    }

    fn open_next(&mut self) -> io::Result<()> {
        let Some(path) = self.waiting.pop() else {
            return Ok(());
        };
        self.input = match File::open(&path) {
            // Old files may be moved away while a station runs.
            Err(error) if error.kind() == ErrorKind::NotFound => None,
            file => Some(Box::new(file?)),
        };
        let name = path.file_name().unwrap_or_default();
        self.label = format!("{}: ", name.to_string_lossy());
        self.buffer.clear();
        (self.taken, self.offset) = (0, 0);
        Ok(())
    }
}
