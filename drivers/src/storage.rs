//! The one thread besides the loop. Linux has no write to a disk that does not block, so this one blocks instead.

use std::io;
use std::sync::{Arc, Condvar, Mutex, MutexGuard, PoisonError};

use mio::{Registry, Token, Waker};

use crate::StateFiles;

const STACK_BYTES: usize = 256 << 10;

/// What the two threads hand each other. The lock is never held over a system call.
#[derive(Debug)]
struct Mailbox {
    state: Vec<u8>,
    state_waits: bool,
    result: Option<Result<(), u16>>,
}

#[derive(Debug)]
struct Shared {
    mailbox: Mutex<Mailbox>,
    work: Condvar,
}

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Mailbox> {
        self.mailbox.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The loop's side of the storage thread.
#[derive(Debug)]
pub struct StorageThread(Arc<Shared>);

impl StorageThread {
    /// Starts the thread. It wakes the loop with `token` whenever it has a result.
    pub fn start(files: StateFiles, registry: &Registry, token: Token) -> io::Result<Self> {
        let mailbox = Mailbox {
            state: Vec::with_capacity(files.limit()),
            state_waits: false,
            result: None,
        };
        let shared = Arc::new(Shared {
            mailbox: Mutex::new(mailbox),
            work: Condvar::new(),
        });
        let (theirs, waker) = (shared.clone(), Waker::new(registry, token)?);
        let thread = std::thread::Builder::new()
            .name("storage".into())
            .stack_size(STACK_BYTES);
        thread.spawn(move || serve(&theirs, files, &waker))?;
        Ok(Self(shared))
    }

    /// Has `state` written.
    pub fn store(&self, state: &[u8]) {
        let mut mailbox = self.0.lock();
        state.clone_into(&mut mailbox.state);
        mailbox.state_waits = true;
        drop(mailbox);
        self.0.work.notify_one();
    }

    /// How the last [`store`](Self::store) went, once it has. A failure is an errno.
    pub fn take_result(&self) -> Option<Result<(), u16>> {
        self.0.lock().result.take()
    }
}

fn serve(shared: &Shared, mut files: StateFiles, waker: &Waker) {
    let (mut state, mut failing) = (Vec::with_capacity(files.limit()), false);
    loop {
        let waiting = shared
            .work
            .wait_while(shared.lock(), |mailbox| !mailbox.state_waits);
        let mut mailbox = waiting.unwrap_or_else(PoisonError::into_inner);
        std::mem::swap(&mut mailbox.state, &mut state);
        mailbox.state_waits = false;
        drop(mailbox);

        let result = files.write(&state);
        if let (Err(error), false) = (&result, std::mem::replace(&mut failing, result.is_err())) {
            log::error!(
                "cannot store the state in {:?}: {error} (the key state_dir sets the folder)",
                files.folder()
            );
        }
        shared.lock().result =
            Some(result.map_err(|error| error.raw_os_error().unwrap_or(nix::libc::EIO) as u16));
        let _ = waker.wake();
    }
}
