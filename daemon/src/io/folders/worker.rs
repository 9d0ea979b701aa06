//! The thread that works on the folders.

use std::io;
use std::sync::Arc;

use flightd_components::io::{Caller, FolderOp, Resources};
use mio::Waker;

use super::Folders;
use crate::io::answers::Answers;
use crate::io::worker::Worker;

const STACK_BYTES: usize = 128 << 10;

pub(crate) struct FolderThread {
    worker: Worker<FolderOp>,
    /// Who waits for the job that is under way.
    caller: Option<Caller>,
}

impl FolderThread {
    pub(crate) fn start(resources: &Resources, waker: &Arc<Waker>) -> io::Result<Option<Self>> {
        let Some(mut folders) = Folders::new(resources) else {
            return Ok(None);
        };
        let thread = ("folders", STACK_BYTES);
        let worker = Worker::start(thread, 0, waker.clone(), move |op, data, answer| {
            folders.carry_out(op, data, answer)
        })?;
        let caller = None;
        Ok(Some(Self { worker, caller }))
    }

    pub(crate) fn submit(
        &mut self,
        caller: Caller,
        op: FolderOp,
        data: &[u8],
        answers: &mut Answers,
    ) {
        match self.worker.submit(op, data) {
            true => self.caller = Some(caller),
            false => answers.fail(caller, nix::libc::EBUSY),
        }
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.caller.is_some()
    }

    pub(crate) fn work(&mut self, answers: &mut Answers) {
        if let (Some(result), Some(caller)) = (self.worker.poll(), self.caller) {
            answers.push(caller, result);
            self.caller = None;
        }
    }
}
