//! Reads a file of `recorder.export` in constant memory, and goes on after damage.

use std::io::{self, Read};

use flightd_wire::export::{Block, END, HEADER, VERSION};

use crate::capture::Found;

const READ_BYTES: u64 = 128 << 10;

pub struct Reader<R> {
    input: R,
    /// The file has every n-th packet.
    pub every: u16,
    buffer: Vec<u8>,
    /// The position of `buffer` in the file.
    offset: u64,
    is_read: bool,
    is_whole: bool,
    packets: std::vec::IntoIter<Vec<u8>>,
}

impl<R: Read> Reader<R> {
    pub fn new(mut input: R) -> io::Result<Self> {
        let mut header = [0; HEADER];
        input.read_exact(&mut header)?;
        let [.., a, b, c, d] = header;
        match u16::from_be_bytes([a, b]) {
            VERSION => Ok(Self {
                input,
                every: u16::from_be_bytes([c, d]),
                buffer: Vec::new(),
                offset: HEADER as u64,
                is_read: false,
                is_whole: false,
                packets: Vec::new().into_iter(),
            }),
            version => Err(io::Error::other(format!(
                "the export's version is {version}, and this flightctl reads {VERSION} (use a newer flightctl)"
            ))),
        }
    }

    /// The next packet or damage, or `None` at the end.
    pub fn next(&mut self) -> io::Result<Option<Found>> {
        let mut skipped = 0;
        loop {
            if let Some(packet) = self.packets.next() {
                return Ok(Some(Found::Packet(packet)));
            }
            let rest = self.buffer.get(skipped..).unwrap_or_default();
            let length = match Block::at(rest) {
                Block::Unfinished if !self.is_read && skipped == 0 => {
                    let mut input = self.input.by_ref().take(READ_BYTES);
                    self.is_read = input.read_to_end(&mut self.buffer)? == 0;
                    continue;
                }
                block @ (Block::Damage | Block::Unfinished)
                    if !rest.is_empty() && (self.is_read || block == Block::Damage) =>
                {
                    skipped += 1;
                    continue;
                }
                _ if skipped > 0 => skipped,
                Block::Packets(packets, length) => {
                    (self.packets, self.is_whole) = (packets.into_iter(), false);
                    length
                }
                Block::End => {
                    self.is_whole = true;
                    END.len()
                }
                _ if std::mem::replace(&mut self.is_whole, true) => return Ok(None),
                _ => return Ok(Some(Found::Damage("the export's end is missing".into()))),
            };
            let at = self.offset;
            self.buffer.drain(..length);
            self.offset += length as u64;
            if skipped > 0 {
                let damage = format!("skipped {skipped} bytes at offset {at}: no intact block");
                return Ok(Some(Found::Damage(damage)));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use flightd_wire::export::{Packer, header};
    use flightd_wire::{Apid, SequenceCount, TelemetryPacket, Timestamp};
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    /// The packets, and their file with a block for every three.
    fn export(contents: &[(u16, u32, Vec<u8>)]) -> (Vec<Found>, Vec<u8>) {
        let (mut packets, mut file, mut packer) = (Vec::new(), header(1), Packer::default());
        for three in contents.chunks(3) {
            for (apid, number, data) in three {
                let mut bytes = Vec::new();
                let packet = TelemetryPacket {
                    apid: Apid(*apid),
                    sequence: SequenceCount::new(*number as u16),
                    time: Timestamp::from_bytes((u64::from(*number) << 20).to_be_bytes()),
                    data,
                };
                packet.write(&mut bytes);
                packer.add(&bytes, &mut file);
                packets.push(Found::Packet(bytes));
            }
            packer.flush(&mut file);
        }
        (packets, [&file[..], &END].concat())
    }

    fn read(file: &[u8]) -> Vec<Found> {
        let mut reader = Reader::new(file).unwrap();
        std::iter::from_fn(|| reader.next().unwrap()).collect()
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, ..crate::seeded() })]

        #[test]
        fn packets_come_back_as_they_were_and_damage_costs_one_block(
            contents in vec((128..131_u16, any::<u32>(), vec(any::<u8>(), 0..40)), 1..12),
            at: prop::sample::Index,
            change in 1..=255_u8,
        ) {
            let (packets, mut file) = export(&contents);
            prop_assert_eq!(&read(&file), &packets);

            let at = HEADER + at.index(file.len() - HEADER);
            let cut = read(&file[..at]);
            prop_assert_eq!(cut.last(), Some(&Found::Damage("the export's end is missing".into())));
            file[at] ^= change;
            let (intact, damage): (Vec<_>, Vec<_>) = read(&file).into_iter().partition(|it| packets.contains(it));
            prop_assert!(damage.iter().all(|it| matches!(it, Found::Damage(_))));
            prop_assert!(intact.len() + 3 >= packets.len());
            prop_assert!(intact.len() == packets.len() || !damage.is_empty());
        }
    }

    #[test]
    fn a_later_version_is_refused() {
        let error = Reader::new(&b"FLTDEXPT\0\x02\0\x01"[..]).err().unwrap();
        assert!(error.to_string().contains("version is 2"));
    }
}
