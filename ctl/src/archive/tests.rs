use std::fs;

use proptest::prelude::*;

use super::writer::Disk;
use super::*;

type Owned = (Direction, SystemTime, Vec<u8>);

fn record(owned: &Owned) -> Record<'_> {
    Record {
        direction: owned.0,
        time: owned.1,
        packet: &owned.2,
    }
}

fn at(seconds: u64, packet: &[u8]) -> Owned {
    let time = SystemTime::UNIX_EPOCH + Duration::new(seconds, 123_456_789);
    (Direction::Downlink, time, packet.into())
}

fn read(mut reader: Reader) -> (Vec<Owned>, Vec<String>) {
    let (mut records, mut damage) = (Vec::new(), Vec::new());
    while let Some(found) = reader.next().unwrap() {
        match found {
            Found::Record(it) => records.push((it.direction, it.time, it.packet.into())),
            Found::Damage(text) => damage.push(text),
        }
    }
    (records, damage)
}

fn read_path(path: &Path) -> (Vec<Owned>, Vec<String>) {
    read(Reader::open(path).unwrap().unwrap())
}

fn read_bytes(bytes: Vec<u8>) -> (Vec<Owned>, Vec<String>) {
    read(Reader::new(Box::new(io::Cursor::new(bytes))))
}

fn file_of(records: &[Owned]) -> Vec<u8> {
    let records = records.iter().flat_map(|it| record(it).to_bytes());
    b"FLTDARCH\0\x01".iter().copied().chain(records).collect()
}

fn records() -> impl Strategy<Value = Vec<Owned>> {
    let packet = prop::collection::vec(any::<u8>(), 0..80);
    let one = (any::<bool>(), any::<u64>(), packet).prop_map(|(up, nanoseconds, packet)| {
        let direction = [Direction::Downlink, Direction::Uplink][usize::from(up)];
        let time = SystemTime::UNIX_EPOCH + Duration::from_nanos(nanoseconds);
        (direction, time, packet)
    });
    prop::collection::vec(one, 1..12)
}

#[test]
fn the_bytes_of_version_1_stay_readable() {
    let bytes = hex::decode("464c5444415243480001d73a010002000000003b9aca01abcd").unwrap();
    let bytes = [&bytes[..], &crc16(&bytes[10..]).to_be_bytes()].concat();
    let time = SystemTime::UNIX_EPOCH + Duration::new(1, 1);
    let expected = vec![(Direction::Uplink, time, vec![0xAB, 0xCD])];
    assert_eq!(file_of(&expected), bytes);
    assert_eq!(read_bytes(bytes), (expected, vec![]));
}

#[test]
fn a_later_version_is_refused_by_its_number() {
    let mut reader = Reader::new(Box::new(
        &b"FLTDARCH\0\x02 and more than a record's head"[..],
    ));
    let error = reader.next().unwrap_err().to_string();
    assert!(error.contains("version is 2"), "{error}");
}

#[test]
fn a_month_makes_a_file_a_day_and_keeps_its_order_when_the_clock_goes_back() {
    let folder = tempfile::tempdir().unwrap();
    let hours = (0..31 * 24).chain(0..24);
    let written: Vec<_> = hours.map(|it| at(3600 * it, &it.to_be_bytes())).collect();
    let mut disk = Disk::new(&folder.path().join(FOLDER), 1 << 20);
    for one in &written {
        disk.write(one.1, &record(one).to_bytes()).unwrap();
    }
    let found = files(&folder.path().join(FOLDER)).unwrap();
    assert_eq!(found.len(), 32);
    assert!(found[30].1.ends_with("000031-1970-01-31.pkt"));
    assert_eq!(read_path(&found[1].1).0, written[24..48]);
    assert_eq!(read_path(folder.path()), (written, vec![]));
}

#[test]
fn a_file_that_is_full_or_deleted_is_followed_by_a_new_one() {
    let folder = tempfile::tempdir().unwrap();
    let (mut disk, one) = (Disk::new(folder.path(), 100), at(0, &[7; 30]));
    let mut write = || disk.write(one.1, &record(&one).to_bytes()).unwrap();
    (0..3).for_each(|_| write());
    let found = files(folder.path()).unwrap();
    assert_eq!(found.len(), 2);
    fs::remove_file(&found[1].1).unwrap();
    write();
    assert_eq!(read_path(folder.path()).0.len(), 3);
}

#[test]
fn a_run_after_a_cut_record_loses_only_that_record() {
    let folder = tempfile::tempdir().unwrap();
    let written = [1, 2, 3].map(|it| (Direction::Uplink, SystemTime::now(), vec![it; 20]));
    let cut = file_of(&written[..2]);
    let old = folder.path().join("000009-2026-01-01.pkt");
    fs::write(old, &cut[..cut.len() - 5]).unwrap();
    Writer::open(folder.path())
        .unwrap()
        .append(record(&written[2]));

    let (records, damage) = read_path(folder.path());
    assert_eq!(records, [written[0].clone(), written[2].clone()]);
    let [damage] = &damage[..] else { panic!() };
    assert!(damage.starts_with("000009-2026-01-01.pkt: skipped 30 bytes at offset 45: the end"));
}

#[test]
fn other_files_and_folders_are_no_archive() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("1.tlm");
    fs::write(&file, b"FLTDTELE\0\x01").unwrap();
    assert!(Reader::open(folder.path()).unwrap().is_none());
    assert!(Reader::open(&file).unwrap().is_none());
}

proptest! {
    #![proptest_config(crate::seeded())]

    #[test]
    fn files_back_to_back_give_their_records(first in records(), second in records()) {
        let bytes = [file_of(&first), file_of(&second)].concat();
        prop_assert_eq!(read_bytes(bytes), ([first, second].concat(), vec![]));
    }

    #[test]
    fn a_cut_costs_only_the_records_behind_it(written in records(), cut in any::<prop::sample::Index>()) {
        let mut bytes = file_of(&written);
        bytes.truncate(cut.index(bytes.len()));
        let whole = (1..=written.len()).filter(|it| file_of(&written[..*it]).len() <= bytes.len());
        let whole = whole.count();
        prop_assert_eq!(&read_bytes(bytes).0, &written[..whole]);
    }

    #[test]
    fn a_wrong_byte_costs_one_record(written in records(), at in any::<prop::sample::Index>(), flip in 1..=255_u8) {
        let mut bytes = file_of(&written);
        let at = 10 + at.index(bytes.len() - 10);
        bytes[at] ^= flip;
        let (records, damage) = read_bytes(bytes);
        prop_assert_eq!((records.len(), damage.len()), (written.len() - 1, 1));
        prop_assert!(records.iter().all(|it| written.contains(it)));
    }
}
