//! Files go both ways through losses, silences, restarts of either end and a disk that fails.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::Path;
use std::time::Duration;

use fastrand::Rng;
use flightd::Mission;
use flightd::components::cfdp::{Condition, Key, Role};
use flightd_rig::{Craft, Disk, FileGround, HEALTHY, MS, S, parse};
use tempfile::TempDir;

use crate::sweep::Tally;

const ACTIONS: usize = 60;

#[derive(Default)]
pub struct Files {
    pub pictures: BTreeMap<String, Vec<u8>>,
    pub uploads: BTreeMap<String, (Key, Vec<u8>)>,
}

impl Files {
    /// What must hold at any moment, also right after a power cut.
    pub fn check(&self, root: &Path, ground: &FileGround) {
        for (name, bytes) in &self.pictures {
            match ground.files.get(name) {
                Some(received) => assert!(received == bytes, "{name} has arrived wrong"),
                None => assert!(root.join(name).exists(), "{name} is deleted too early"),
            }
        }
        for (name, (key, bytes)) in &self.uploads {
            let is_acknowledged =
                (ground.end_of(*key)).is_some_and(|it| it.condition == Condition::NoError);
            match fs::read(root.join(name)) {
                Ok(stored) => assert!(stored == *bytes, "{name} has its name too early"),
                Err(_) => assert!(!is_acknowledged, "{name} is acknowledged and missing"),
            }
        }
    }
}

/// The rig simulates what a power cut loses, so a real disk would only make each sync slow.
pub fn folder_in_memory() -> TempDir {
    let in_memory = tempfile::tempdir_in("/dev/shm");
    in_memory.or_else(|_| tempfile::tempdir()).unwrap()
}

pub fn fly(seed: u64, tally: &mut Tally) -> Duration {
    let (mut random, folder) = (Rng::with_seed(seed), folder_in_memory());
    let (root, rate) = (folder.path(), [2400, 9600, 115_200][random.usize(..3)]);
    let framing = ["sync", "raw", "kiss"][random.usize(..3)];
    let (order, deletes) = (
        ["oldest_first", "newest_first"][random.usize(..2)],
        random.bool(),
    );
    let text = format!(
        "tick_hz = 1\nstate_dir = {:?}
link = [{{ name = 'radio', type = 'uart', device = '/dev/null', framing = '{framing}', downlink_bps = {rate}, uplink_bps = {rate}, periodic_percent = 25 }}]
files.folder = [{{ name = 'inbox', path = {:?}, writable = true }},
  {{ name = 'pictures', path = {:?}, send = '{order}', delete = {deletes} }}]",
        root.join("state"),
        root.join("inbox"),
        root.join("pictures"),
    );
    fs::create_dir(root.join("pictures")).unwrap();
    let mut craft = Craft::unpowered(parse(&text).unwrap(), Mission::new);
    (craft.folders.is_real, craft.checks_replay) = (true, true);
    craft.crash();
    let (mut ground, mut files) = (FileGround::new(&craft, seed), Files::default());
    let (may_fill_up, bait) = (random.u8(..4) == 0, craft.framed(1, "router.noop_arg 7"));

    for number in 0..ACTIONS {
        let mut bytes = vec![0; random.usize(..3) * random.usize(..8000)];
        random.fill(&mut bytes);
        if random.bool() {
            let at = random.usize(..=bytes.len());
            bytes.splice(at..at, bait.iter().copied());
        }
        match random.u8(..12) {
            0 | 1 => {
                let name = format!("pictures/{number}");
                fs::write(root.join(&name), &bytes).unwrap();
                files.pictures.insert(name, bytes);
            }
            2 | 3 => {
                let name = format!("inbox/{number}");
                let key = ground.upload(&name, &bytes, craft.time);
                files.uploads.insert(name, (key, bytes));
            }
            4 | 5 => ground.loss = [0, 10, 30, 100][random.usize(..4)],
            6 => craft.crash(),
            7 => craft.cut_power(S * random.u32(..100), random.bool()),
            8 => craft.restart(),
            9 => ground.crash(craft.time),
            10 => {
                let conditions = [
                    HEALTHY,
                    HEALTHY,
                    Disk::Takes(700 * MS),
                    Disk::Hung,
                    Disk::Full,
                ];
                craft.folders.condition = conditions[random.usize(..4 + usize::from(may_fill_up))];
            }
            _ => {
                let before = craft.time;
                craft.ok("telemetry.set_packet_period files.housekeeping 20");
                assert!(craft.time - before < 50 * MS, "the folders delay the state");
            }
        }
        files.check(root, &ground);
        let longest = 1 << random.u32(4..16);
        ground.run(&mut craft, MS * random.u32(..longest));
        files.check(root, &ground);
    }

    (ground.loss, craft.folders.condition) = (0, HEALTHY);
    craft.uplink("router.noop");
    let is_done = |it: &FileGround| {
        files
            .pictures
            .keys()
            .all(|name| it.files.contains_key(name))
            && files
                .uploads
                .values()
                .all(|(key, _)| it.end_of(*key).is_some())
    };
    assert!(
        ground.run_until(&mut craft, 3600 * S, is_done),
        "a transfer never ends"
    );
    ground.run(&mut craft, 200 * S);
    files.check(root, &ground);
    assert_eq!(craft.noops(), [0; 0], "a command inside a file has run");
    assert_eq!(craft.get("files.sending"), "0");
    let count = |name| fs::read_dir(root.join(name)).map_or(0, Iterator::count);
    assert_eq!(
        count("pictures"),
        if deletes { 0 } else { files.pictures.len() }
    );
    // A full disk refuses uploads, and loses the progress that would keep a file from going twice.
    if !may_fill_up {
        assert!(
            ground
                .ended
                .iter()
                .all(|it| it.condition == Condition::NoError),
            "{:?}",
            ground.ended
        );
        // If both ends lose the end of a transaction, that same one may deliver again.
        let received = ground.ended.iter().filter(|it| it.role == Role::Receiving);
        let transactions: BTreeSet<_> = received.map(|it| it.id.sequence).collect();
        assert_eq!(transactions.len(), files.pictures.len());
        assert_eq!(count("inbox"), files.uploads.len());
    }
    craft.restart();
    tally.add("files", ground.arrivals.len() + count("inbox"));
    craft.flown
}
