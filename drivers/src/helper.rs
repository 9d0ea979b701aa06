//! The daemon's side of the root helper: a connection for each request, a line each way.

use std::io::{self, ErrorKind, Read, Write};
use std::path::Path;

use mio::net::UnixStream;
use mio::{Interest, Registry, Token};

const MAX_ANSWER: usize = 512;

#[derive(Debug)]
struct Call<T> {
    tag: T,
    stream: UnixStream,
    answer: Vec<u8>,
}

/// The requests that are under way.
#[derive(Debug)]
pub struct HelperCalls<T> {
    token: Token,
    calls: Vec<Call<T>>,
}

impl<T> HelperCalls<T> {
    /// Each answer wakes the loop with `token`.
    pub fn new(token: Token) -> Self {
        Self {
            token,
            calls: Vec::new(),
        }
    }

    /// Sends a line to the helper at `socket`. Its answer comes with `tag`.
    pub fn ask(
        &mut self,
        socket: &Path,
        line: &str,
        tag: T,

        registry: &Registry,
    ) -> io::Result<()> {
        let mut stream = UnixStream::connect(socket)?;
        stream.write_all(format!("{line}\n").as_bytes())?;
        registry.register(&mut stream, self.token, Interest::READABLE)?;
        let answer = Vec::new();
        self.calls.push(Call {
            tag,
            stream,
            answer,
        });
        Ok(())
    }

    /// The next answer that is whole, with its tag. It is empty if the helper ended without one.
    pub fn take_answer(&mut self) -> Option<(T, String)> {
        let index = self.calls.iter_mut().position(|call| {
            let room = MAX_ANSWER - call.answer.len();
            let read = (&call.stream)
                .take(room as u64)
                .read_to_end(&mut call.answer);
            call.answer.ends_with(b"\n")
                || !read.is_err_and(|it| it.kind() == ErrorKind::WouldBlock)
        })?;
        let Call { tag, answer, .. } = self.calls.remove(index);
        Some((tag, String::from_utf8_lossy(&answer).trim_end().into()))
    }

    /// Hangs up on those that are not `wanted`.
    pub fn retain(&mut self, mut wanted: impl FnMut(&T) -> bool) {
        self.calls.retain(|call| wanted(&call.tag));
    }
}
