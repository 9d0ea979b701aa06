//! The disk of file transfers: the daemon's own work on real folders, at a simulated speed.

use std::time::Duration;

use flightd::Folders;
use flightd_components::io::{Caller, Errno, FolderOp, Resources};

use crate::disk::Write;
use crate::{Disk, HEALTHY};

pub struct FolderDisk {
    /// Whether the folders of the configuration are the test's own. If not, all work on them fails.
    pub is_real: bool,
    pub condition: Disk,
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
            folders: None,
            open: None,
            unsynced: Vec::new(),
        }
    }
}

impl FolderDisk {
    pub(crate) fn start(&mut self, resources: &Resources) {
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
        match op {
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
