//! An engine with a disk in memory, which a power cut takes back to what was synced.

use std::collections::BTreeMap;
use std::time::Duration;

use flightd_components::cfdp::{
    Engine, Event, Job, Key, MAX_READ, MAX_WRITE, Op, Settings, Transfer,
};
use flightd_components::io::Errno;
use flightd_wire::cfdp::Checksum;

pub const NOT_FOUND: Errno = Errno(2);
pub const FULL: Errno = Errno(28);

#[derive(Default)]
pub struct Part {
    written: Vec<u8>,
    synced: Vec<u8>,
}

#[derive(Default)]
pub struct Disk {
    pub files: BTreeMap<String, Vec<u8>>,
    /// How often each file has been changed.
    pub stamps: BTreeMap<String, u64>,
    pub parts: BTreeMap<Key, Part>,
    pub record: Vec<u8>,
    /// The jobs that fail.
    pub fails: Option<fn(&Op) -> bool>,
}

impl Disk {
    pub fn run(&mut self, Job { key, name, op }: Job) -> Result<Vec<u8>, Errno> {
        if self.fails.is_some_and(|fails| fails(&op)) {
            return Err(FULL);
        }
        let file = self.files.get(&name).ok_or(NOT_FOUND);
        let part = self.parts.get_mut(&key).ok_or(NOT_FOUND);
        let changes = self.stamps.get(&name).copied().unwrap_or(0);
        match op {
            Op::Load => return Ok(self.record.clone()),
            Op::Save(record) => self.record = record,
            Op::Open => {
                return Ok([(file?.len() as u64).to_be_bytes(), changes.to_be_bytes()].concat());
            }
            Op::Read { stamp, .. } if stamp != changes => return Err(Errno::IO),
            Op::Read { offset, length, .. } => {
                assert!(length as usize <= MAX_READ);
                let bytes = file?.get(offset as usize..offset as usize + length as usize);
                return Ok(bytes.ok_or(Errno::IO)?.into());
            }
            Op::List if name == "/" => {
                return Ok(self
                    .files
                    .keys()
                    .flat_map(|it| format!("{it}\n").into_bytes())
                    .collect());
            }
            Op::List => return Err(NOT_FOUND),
            Op::Create { size } if name.contains("..") || size > 1 << 24 => {
                return Err(Errno::NOT_PERMITTED);
            }
            Op::Create { .. } => _ = self.parts.insert(key, Part::default()),
            Op::Write { offset, data } => {
                assert!(data.len() <= MAX_WRITE);
                let (written, end) = (&mut part?.written, offset as usize + data.len());
                written.resize(end.max(written.len()), 0);
                written[offset as usize..end].copy_from_slice(&data);
            }
            Op::Sync => part.map(|it| it.synced.clone_from(&it.written))?,
            Op::Verify { size, checksum } => {
                let (part, mut sum) = (part?, Checksum::new(checksum));
                assert_eq!(
                    part.written.len() as u64,
                    size,
                    "a part is verified before it is whole"
                );
                part.synced.clone_from(&part.written);
                sum.update(&part.written);
                return Ok(sum.value().to_be_bytes().into());
            }
            Op::Commit => self
                .files
                .extend(self.parts.remove(&key).map(|it| (name, it.synced))),
            Op::Discard => _ = self.parts.remove(&key),
        }
        Ok(Vec::new())
    }
}

pub struct Entity {
    pub engine: Engine,
    pub settings: Settings,
    pub disk: Disk,
    pub events: Vec<Event>,
    /// The power fails after so many more jobs, before the engine hears of the last.
    pub jobs_to_cut: Option<u32>,
}

impl Entity {
    pub fn new(settings: Settings) -> Self {
        let mut entity = Self {
            engine: Engine::new(settings.clone()),
            settings,
            disk: Disk::default(),
            events: Vec::new(),
            jobs_to_cut: None,
        };
        entity.work(Duration::ZERO);
        entity
    }

    /// Runs the timers and every job.
    pub fn work(&mut self, now: Duration) {
        self.engine.tick(now);
        for _ in 0..100_000 {
            self.events
                .extend(std::iter::from_fn(|| self.engine.next_event()));
            let Some(job) = self.engine.next_job(now) else {
                return;
            };
            let result = self.disk.run(job);
            let is_cut = self.jobs_to_cut == Some(0);
            self.jobs_to_cut = self.jobs_to_cut.and_then(|it| it.checked_sub(1));
            if is_cut {
                return self.cut_power(now);
            }
            self.engine.done(result.as_deref().map_err(|it| *it), now);
        }
        panic!("the jobs never end");
    }

    pub fn cut_power(&mut self, now: Duration) {
        for part in self.disk.parts.values_mut() {
            part.written.clone_from(&part.synced);
        }
        self.engine = Engine::new(self.settings.clone());
        self.work(now);
    }

    pub fn ended(&self) -> impl Iterator<Item = &Transfer> {
        self.events.iter().filter_map(|it| match it {
            Event::Ended(transfer) => Some(transfer),
            _ => None,
        })
    }
}
