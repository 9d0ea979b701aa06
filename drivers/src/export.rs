//! Packs a part of the recorder's ring into a compressed file. It blocks, and shares nothing with
//! the storage thread but the ring's files, which it only reads.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::ops::RangeInclusive;
use std::path::PathBuf;

use flightd_wire::export::{END, Packer, header};
use flightd_wire::{EventRecord, TelemetryPacket, Timestamp};
use nix::errno::Errno;

use crate::host::free_bytes;
use crate::ring::{RESERVE, file_number, select};

/// The most bytes of all exports together.
const QUOTA: u64 = 32 << 20;
/// The most exports that wait for the downlink.
const MAX_FILES: usize = 64;
/// The file has this name until it is whole. The next export replaces one that a restart has left.
const UNFINISHED: &str = ".unfinished";
const READ_BYTES: u64 = 64 << 10;

/// What is to be exported.
#[derive(Debug)]
#[allow(missing_docs)]
pub struct Export {
    /// The folders of the ring and of the exports.
    pub ring: PathBuf,
    pub folder: PathBuf,
    pub time: RangeInclusive<Timestamp>,
    /// For each APID that is chosen, the number of its packets to skip before the next.
    pub apids: Vec<Option<u16>>,
    pub every: u16,
}

impl Export {
    /// Writes the file `STEM.tlz`, or `STEM-2.tlz` if that exists, unless no packet is chosen.
    /// Returns its name and the numbers of its packets and bytes.
    ///
    /// # Errors
    /// `EDQUOT` if the exports would exceed their quota, and `ENOSPC` if the state and the ring
    /// would lose their room.
    pub fn write(mut self, stem: &str) -> io::Result<(String, u32, u32)> {
        let unfinished = self.folder.join(UNFINISHED);
        let _ = fs::remove_file(&unfinished);
        let written = self.pack().and_then(|(packets, bytes)| {
            let numbered = (2..).map(|number| format!("{stem}-{number}.tlz"));
            let mut names = [format!("{stem}.tlz")].into_iter().chain(numbered);
            let name = names.find(|it| !self.folder.join(it).exists());
            let name = name.filter(|_| packets > 0).unwrap_or_default();
            if packets > 0 {
                fs::rename(&unfinished, self.folder.join(&name))?;
                File::open(&self.folder)?.sync_all()?;
            }
            Ok((name, packets, bytes))
        });
        let _ = fs::remove_file(unfinished);
        written
    }

    fn pack(&mut self) -> io::Result<(u32, u32)> {
        fs::create_dir_all(&self.folder)?;
        let (mut room, mut count) = (QUOTA, 0);
        for entry in fs::read_dir(&self.folder)?.flatten() {
            room = room.saturating_sub(entry.metadata().map_or(0, |it| it.len()));
            count += 1;
        }
        let (mut file, mut length) = (File::create(self.folder.join(UNFINISHED))?, 0);
        let folder = self.folder.clone();
        let mut write = |bytes: &mut Vec<u8>| {
            length += bytes.len() as u64;
            if length > room || count >= MAX_FILES {
                return Err(io::Error::from(Errno::EDQUOT));
            }
            if !bytes.is_empty() && free_bytes(&folder).is_some_and(|it| it < RESERVE * 3 / 4) {
                return Err(Errno::ENOSPC.into());
            }
            file.write_all(bytes.drain(..).as_slice())
        };

        let (mut packer, mut packed, mut packets) = (Packer::default(), header(self.every), 0_u32);
        for (_, path, size) in self.ring_files()? {
            let mut input = match File::open(path) {
                // The ring has turned since it was listed.
                Err(error) if error.kind() == io::ErrorKind::NotFound => continue,
                input => input?.take(size),
            };
            let (mut window, mut is_end) = (Vec::new(), false);
            while !is_end {
                is_end = input.by_ref().take(READ_BYTES).read_to_end(&mut window)? == 0;
                let done = select(&window, is_end, &mut |packet, bytes| {
                    if self.takes(packet) {
                        packer.add(bytes, &mut packed);
                        packets = packets.saturating_add(1);
                    }
                });
                window.drain(..done);
                write(&mut packed)?;
            }
        }
        packer.flush(&mut packed);
        packed.extend(END);
        write(&mut packed)?;
        file.sync_all()?;
        Ok((packets, length as u32))
    }

    /// The ring's files in the order of their numbers, each with its present size.
    fn ring_files(&self) -> io::Result<Vec<(u64, PathBuf, u64)>> {
        let mut files = Vec::<(u64, _, _)>::new();
        for entry in fs::read_dir(&self.ring)? {
            let entry = entry?;
            if let (Some(number), Ok(found)) = (file_number(&entry.file_name()), entry.metadata()) {
                let index = files.partition_point(|it| it.0 < number);
                files.insert(index, (number, entry.path(), found.len()));
            }
        }
        Ok(files)
    }

    fn takes(&mut self, packet: &TelemetryPacket) -> bool {
        match self.apids.get_mut(usize::from(packet.apid.0)) {
            Some(Some(skip)) if self.time.contains(&packet.time) => {
                let is_due = *skip == 0;
                *skip = if is_due { self.every } else { *skip }.saturating_sub(1);
                is_due || packet.apid == EventRecord::APID
            }
            _ => false,
        }
    }
}
