//! Real-time scheduling and memory locking, so that other processes cannot delay the event loop.

use std::io;

use nix::errno::Errno;
use nix::libc;
use nix::sys::mman::{MlockAllFlags, mlockall};

/// Schedules the calling thread first in, first out, at a priority of 1 to 99. With 0 it is an
/// ordinary thread again.
#[allow(unsafe_code)]
pub fn set_priority(priority: u8) -> io::Result<()> {
    // SAFETY: nix has no such call. `sched_param` is integers, for which zeros are valid; it is only
    // read, during the call; and the thread is our own.
    let error = unsafe {
        let mut parameters: libc::sched_param = std::mem::zeroed();
        parameters.sched_priority = priority.into();
        libc::pthread_setschedparam(
            libc::pthread_self(),
            if priority == 0 {
                libc::SCHED_OTHER
            } else {
                libc::SCHED_FIFO
            },
            &raw const parameters,
        )
    };
    if error == 0 {
        Ok(())
    } else {
        Err(Errno::from_raw(error).into())
    }
}

/// Keeps all of the process in memory, so that no page of it is ever fetched from a disk again.
pub fn lock_memory() -> io::Result<()> {
    Ok(mlockall(
        MlockAllFlags::MCL_CURRENT | MlockAllFlags::MCL_FUTURE,
    )?)
}

/// Has all later threads use the one heap. glibc would reserve 64 MiB for each, and [`lock_memory`]
/// counts that against its limit.
#[allow(unsafe_code)]
pub fn share_heap() {
    // SAFETY: nix has no such call. It takes no pointer, and locks the heap like any allocation.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1)
    };
}

/// Gives the kernel the pages of the heap that are free. glibc keeps those below any allocation that
/// lives on, as the dictionary does above the parsed configuration.
#[allow(unsafe_code)]
pub fn release_free_memory() {
    // SAFETY: nix has no such call. It takes no pointer, and locks the heap like any allocation.
    #[cfg(target_env = "gnu")]
    unsafe {
        libc::malloc_trim(0)
    };
}
