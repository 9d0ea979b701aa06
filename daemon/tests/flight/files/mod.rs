//! File transfers: the assembly and the daemon's work on real folders, against a simulated ground.

mod disk;
mod folders;
mod links;

use std::fs;
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::time::Duration;

use flightd::Mission;
use flightd::components::Status;
use flightd::components::cfdp::{Condition, Put};
use flightd::components::dictionary::Kind;
use flightd_rig::{Craft, Disk, FileGround, HEALTHY, MS, S, Seen, parse};
use flightd_wire::SequenceCount;
use flightd_wire::cfdp::{APID, uplink_packet};
use flightd_wire::framing::SYNC_WORD;
use nix::errno::Errno;
use tempfile::TempDir;

const SLOW: &str = "downlink_bps = 9600\nuplink_bps = 9600\nperiodic_percent = 25";
const HOUR: Duration = Duration::from_secs(3600);

struct Pass {
    craft: Craft,
    ground: FileGround,
    folder: TempDir,
}

fn noise(seed: u64, length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::Rng::with_seed(seed).fill(&mut bytes);
    bytes
}

impl Pass {
    /// With the folders `inbox`, `logs` and `pictures`. The last has the keys `pictures` too.
    fn new(link: &str, pictures: &str) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let root = folder.path().display();
        let text = format!(
            "tick_hz = 2\nstate_dir = '{root}/state'
[[link]]\nname = 'radio'\ntype = 'uart'\ndevice = '/dev/null'\n{link}
[[files.folder]]\nname = 'inbox'\npath = '{root}/inbox'\nwritable = true\nsize_mib = 1
[[files.folder]]\nname = 'logs'\npath = '{root}/logs'
[[files.folder]]\nname = 'pictures'\npath = '{root}/pictures'\n{pictures}"
        );
        for name in ["logs", "pictures"] {
            fs::create_dir(folder.path().join(name)).unwrap();
        }
        let mut craft = Craft::unpowered(parse(&text).unwrap(), Mission::new);
        (craft.folders.is_real, craft.checks_replay) = (true, true);
        craft.crash();
        craft.run(100 * MS);
        let ground = FileGround::new(&craft, 1);
        Self {
            craft,
            ground,
            folder,
        }
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Writes a file that is so many seconds younger than the oldest.
    fn write(&self, name: &str, bytes: &[u8], second: u32) {
        fs::write(self.path(name), bytes).unwrap();
        let file = fs::File::open(self.path(name)).unwrap();
        file.set_modified(std::time::UNIX_EPOCH + S * second)
            .unwrap();
    }

    fn entries(&self, name: &str) -> Vec<String> {
        let entries = fs::read_dir(self.path(name)).into_iter().flatten();
        let mut names: Vec<_> = entries
            .map(|it| it.unwrap().file_name().into_string().unwrap())
            .collect();
        names.sort();
        names
    }

    fn run(&mut self, time: Duration) {
        self.ground.run(&mut self.craft, time);
    }

    #[track_caller]
    fn until(&mut self, is_done: impl Fn(&FileGround) -> bool) {
        assert!(self.ground.run_until(&mut self.craft, HOUR, is_done));
    }

    #[track_caller]
    fn await_file(&mut self, name: &str) -> Vec<u8> {
        self.until(|it| it.files.contains_key(name));
        self.run(10 * S);
        self.ground.files.remove(name).unwrap()
    }

    /// The errno with which the craft refuses the upload, if it does.
    fn upload(&mut self, name: &str, bytes: &[u8]) -> Result<(), Errno> {
        let key = self.ground.upload(name, bytes, self.craft.time);
        self.until(|it| it.end_of(key).is_some());
        self.run(S);
        match self.ground.end_of(key).unwrap() {
            end if end.condition == Condition::NoError => Ok(()),
            end => Err(Errno::from_raw(end.errno.unwrap().0.into())),
        }
    }

    fn list(&mut self, name: &str) -> Vec<String> {
        let put = Put::new(0, name, "listing");
        self.ground.engine.list(put, self.craft.time).unwrap();
        let text = String::from_utf8(self.await_file("listing")).unwrap();
        let mut lines: Vec<_> = text.lines().map(String::from).collect();
        lines.sort();
        lines
    }
}
