//! The threads that make the calls which can block.

use std::io;
use std::thread::{Builder, Thread};

/// Starts a thread that nobody joins. The box keeps the code for that in the program only once.
pub fn spawn(name: &str, stack_bytes: usize, work: Box<dyn FnOnce() + Send>) -> io::Result<Thread> {
    let builder = Builder::new().name(name.into()).stack_size(stack_bytes);
    Ok(builder.spawn(work)?.thread().clone())
}
