//! The disk of file transfers: the daemon's own work on real folders, at a simulated speed.

use std::time::Duration;

use flightd::Folders;
use flightd_components::Data;
use flightd_components::io::{Backlog, Caller, Errno, FolderOp, Resources};

use crate::disk::Write;
use crate::{Disk, HEALTHY};

pub struct FolderDisk {
    /// Whether the folders of the configuration are the test's own. If not, all work on them fails.
    pub is_real: bool,
    pub condition: Disk,
    /// A test that sets this must call [`changed`](Self::changed) when it puts a file into a folder.
    /// A scan that has found nothing is then not repeated on the real disk, which would take most of a long flight.
    pub remembers_scans: bool,
    /// The data of each such scan, and its answer.
    empty_scans: Vec<(Vec<u8>, Vec<u8>)>,
    folders: Option<Folders>,
    open: Option<(Caller, FolderOp, Write)>,
    /// The writes that a power cut would lose, each with its request's data.
    unsynced: Vec<(FolderOp, Vec<u8>)>,
}

impl Default for FolderDisk {
    fn default() -> Self {
        Self {
            is_real: false,
            condition: HEALTHY,
            remembers_scans: false,
            empty_scans: Vec::new(),
            folders: None,
            open: None,
            unsynced: Vec::new(),
        }
    }
}

impl FolderDisk {
    pub fn changed(&mut self) {
        self.empty_scans.clear();
    }

    pub(crate) fn start(&mut self, resources: &Resources) {
        self.changed();
        // The old ones hold their locks until they are gone.
        (self.folders, self.open) = (None, None);
        self.folders = Folders::new(resources).filter(|_| self.is_real);
    }

    /// What was written and not synced reads as zeros.
    pub(crate) fn cut_power(&mut self) {
        for (op, mut data) in self.unsynced.drain(..) {
            let name_end = 1 + usize::from(data[0]);
            data[name_end..].fill(0);
            let _ = (self.folders.as_mut().unwrap()).carry_out(op, &data, &mut Vec::new());
        }
    }

    pub(crate) fn submit(&mut self, caller: Caller, op: FolderOp, data: &[u8], now: Duration) {
        let job = (caller, op, Write::new(data.into(), now, self.condition));
        assert!(self.open.replace(job).is_none(), "one request at a time");
    }

    pub(crate) fn deadline(&self) -> Option<Duration> {
        Some(self.open.as_ref()?.2.end(self.condition)?.0)
    }

    /// Carries out the request, if its time has come.
    pub(crate) fn finish(&mut self, now: Duration) -> Option<(Caller, Result<Vec<u8>, Errno>)> {
        self.deadline().filter(|at| *at <= now)?;
        let (caller, op, job) = self.open.take()?;
        let is_scan = matches!(op, FolderOp::Scan { .. });
        if !is_scan {
            self.changed();
        } else if let Some((_, answer)) = self.empty_scans.iter().find(|it| it.0 == job.state) {
            return Some((caller, Ok(answer.clone())));
        }
        let mut answer = Vec::new();
        let needs_room = matches!(
            op,
            FolderOp::Save | FolderOp::Create { .. } | FolderOp::Write { .. }
        );
        let result = match (&mut self.folders, job.end(self.condition)?.1) {
            (_, Err(error_number)) if needs_room => Err(Errno(error_number)),
            (Some(folders), _) => folders.carry_out(op, &job.state, &mut answer),
            (None, _) if op == FolderOp::Load => Ok(()),
            (None, _) => Err(Errno::IO),
        };
        let is_empty = || Backlog::take(&mut &answer[..]).is_none_or(|it| it.unsent == 0);
        match op {
            _ if is_scan && self.remembers_scans && result.is_ok() && is_empty() => {
                self.empty_scans.push((job.state, answer.clone()));
            }
            FolderOp::Write { .. } if result.is_ok() => self.unsynced.push((op, job.state)),
            FolderOp::Sync { key }
            | FolderOp::Verify { key, .. }
            | FolderOp::Create { key, .. } => {
                (self.unsynced).retain(
                    |it| !matches!(it.0, FolderOp::Write { key: other, .. } if other == key),
                );
            }
            _ => {}
        }
        Some((caller, result.map(|()| answer)))
    }
}
