//! A thread that makes blocking calls for the loop, one job at a time.

use std::io;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, Thread};

use flightd_components::io::Errno;
use mio::Waker;

/// It goes to the thread and comes back, so its buffers are used again.
struct Job<Op> {
    op: Option<Op>,
    data: Vec<u8>,
    answer: Vec<u8>,
    result: Result<(), Errno>,
}

/// No thread holds its lock during a system call.
struct Mailbox<Op> {
    asked: Option<Job<Op>>,
    ended: Option<Job<Op>>,
    is_closed: bool,
}

pub(super) struct Worker<Op> {
    mailbox: Arc<Mutex<Mailbox<Op>>>,
    thread: Thread,
    /// The last job, unless the thread has one.
    idle: Option<Job<Op>>,
}

pub(super) fn lock<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

impl<Op: Send + 'static> Worker<Op> {
    /// `carry_out` gets each operation with its data, and an empty buffer for the answer. Both
    /// buffers begin with room for `capacity` bytes.
    pub(super) fn start(
        (name, stack_bytes): (&str, usize),
        capacity: usize,
        waker: Arc<Waker>,
        mut carry_out: impl FnMut(Op, &[u8], &mut Vec<u8>) -> Result<(), Errno> + Send + 'static,
    ) -> io::Result<Self> {
        let mailbox = Arc::new(Mutex::new(Mailbox {
            asked: None::<Job<Op>>,
            ended: None,
            is_closed: false,
        }));
        let shared = mailbox.clone();
        let serve = move || {
            while !lock(&shared).is_closed {
                let Some(mut job) = lock(&shared).asked.take() else {
                    thread::park();
                    continue;
                };
                job.answer.clear();
                if let Some(op) = job.op.take() {
                    job.result = carry_out(op, &job.data, &mut job.answer);
                }
                lock(&shared).ended = Some(job);
                let _ = waker.wake();
            }
        };
        Ok(Self {
            thread: flightd_drivers::spawn(name, stack_bytes, Box::new(serve))?,
            mailbox,
            idle: Some(Job {
                op: None,
                data: Vec::with_capacity(capacity),
                answer: Vec::with_capacity(capacity),
                result: Ok(()),
            }),
        })
    }

    /// Notes a job, unless the last has not ended. The thread hears of it in [`poll`](Self::poll).
    pub(super) fn submit(&mut self, op: Op, data: &[u8]) -> bool {
        let Some(job) = self.idle.as_mut().filter(|it| it.op.is_none()) else {
            return false;
        };
        job.op = Some(op);
        data.clone_into(&mut job.data);
        true
    }

    /// Begins the job that was submitted, or gives the result of the one that has ended.
    pub(super) fn poll(&mut self) -> Option<Result<&[u8], Errno>> {
        if let Some(job) = self.idle.take_if(|it| it.op.is_some()) {
            lock(&self.mailbox).asked = Some(job);
            self.thread.unpark();
            return None;
        }
        let ended = lock(&self.mailbox).ended.take()?;
        let job = self.idle.insert(ended);
        Some(job.result.map(|()| &job.answer[..]))
    }
}

impl<Op> Drop for Worker<Op> {
    fn drop(&mut self) {
        lock(&self.mailbox).is_closed = true;
        self.thread.unpark();
    }
}
